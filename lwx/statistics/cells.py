"""Go through the cells of a selection, and gather their statistics into a Dataset."""

from collections.abc import Callable, Collection, Hashable, Iterable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.rules.definitions import RULES
from lwx.rules.reduction import FIELDS
from lwx.rules.reshaping import unstacked
from lwx.schema import CELL, State, Status
from lwx.store import factors

T = TypeVar("T")
Cell = dict[str, Array]  # each variable, and `present`, as (rule, seed, member of the pool)
Pool = str | Iterable[str]  # names of dimensions and factors
_LEVEL = "pooled level"  # the dimension along which labels lie that a pool merges
_MEASUREMENT = {"problem": "measurement", "delta": np.nan, "seed": 0}  # `solve` gives no labels


def computed(stops: xr.Dataset, keep: Collection[Hashable] = ()) -> xr.Dataset:
    """A selection in memory, along rule, problem, delta and seed, or the stacks to `keep`."""
    if not isinstance(stops, xr.Dataset) or not {"error_ratio", "status", "state"} <= {*stops}:
        raise InputError(
            f"stops is a {type(stops).__name__} with no selection in it; pass lwx.select(ds)"
        )
    # On threads, since the workers of a default client may not see the store.
    stops = unstacked(stops.compute(scheduler="threads"), keep)
    state = stops.state.where(stops.status.notnull()).fillna(State.NOT_PLANNED)
    stops = stops.assign(state=state.variable)
    named = {*stops.coords, *stops.dims}
    labels = _MEASUREMENT | {"problem": "unnamed problem"} if named & {*CELL} else _MEASUREMENT
    stops = stops.assign_coords({d: label for d, label in labels.items() if d not in named})
    order = ("rule", "problem", "delta", "seed")
    scalar = [dim for dim in order if dim not in stops.dims and stops[dim].ndim == 0]
    return stops.expand_dims(scalar).transpose(*order, ..., missing_dims="ignore")


def computed_for(stops: xr.Dataset, pool: Pool) -> xr.Dataset:
    """Like `computed`, but a stack stays if it holds no seeds, no rules and nothing to pool."""
    if not isinstance(stops, xr.Dataset):
        return computed(stops)
    index = stops.indexes.get("problem") if "problem" in stops.dims else None
    if isinstance(index, pd.MultiIndex) and {*index.names} & {*inputs.listed(pool)}:
        stops = stops.unstack("problem")
    needed = [name for name in ("rule", "seed", *inputs.listed(pool)) if name in stops.coords]
    to_unstack = {dim for name in needed for dim in stops[name].dims if dim != name}
    return computed(stops, keep=set(stops.dims) - to_unstack)


def split_off(stops: xr.Dataset, pool: Pool) -> tuple[xr.Dataset, list[str]]:
    """Turn the factors in a pool into a dimension. Returns the selection and the dims to pool.

    Labels that differ in these factors alone become one label, without them.
    """
    names, known = list(dict.fromkeys(inputs.listed(pool))), factors.names_in(stops)
    cell_dims = [str(dim) for dim in stops.status.dims if dim not in ("rule", *stops.seed.dims)]
    for name in names:
        inputs.one_of(f"dimension{' or factor' * bool(known)} to pool", name, cell_dims + known)
    dims = [name for name in names if name not in known]
    if dims == names or "problem" in dims:
        return stops, dims
    members: dict[str, list[int]] = {}
    kept: dict[str, factors.Levels] = {}
    for i, (label, levels) in enumerate(factors.levels_in(stops).items()):
        rest = {name: level for name, level in levels.items() if name not in names}
        merged = factors.label_of(factors.family_of(label, levels), rest)
        members.setdefault(merged, []).append(i)
        kept[merged] = rest
    index = np.full((len(members), max(map(len, members.values()), default=0)), -1)
    for row, places in zip(index, members.values(), strict=True):
        row[: len(places)] = places
    along_problem = [name for name, c in stops.coords.items() if "problem" in c.dims]
    at = xr.Variable(("problem", _LEVEL), index)
    # The configurations still hold for the labels that stay, unless others are merged into one.
    is_mixed = any(len(members.get(label, ())) > 1 for label in stops.problem.values)
    attrs = {} if is_mixed else stops.problem.attrs
    labels = xr.Variable("problem", np.array(list(members), object), attrs)
    stops = stops.drop_vars({*along_problem, *known}).isel(problem=at)
    stops["state"] = stops.state.where(at >= 0, State.NOT_PLANNED)
    coords = {"problem": labels, **factors.coordinates(kept.values())}
    return stops.assign_coords(coords), [_LEVEL, *dims]


def by_cell(
    stops: xr.Dataset,
    pooled: list[str],
    measure: Callable[[Cell], dict[str, Array]],
    long_names: dict[str, str],
    dims: tuple[str, ...] = ("rule",),
) -> xr.Dataset:
    """Apply `measure` to each cell with a finished run. Elsewhere its results are NaN."""
    along = "seed" if "seed" in stops.dims else str(stops.seed.dims[0])
    cell_dims = [str(dim) for dim in stops.status.dims if dim not in ("rule", along)]
    cell_dims = [dim for dim in cell_dims if dim not in pooled]
    shape = tuple(stops.sizes[dim] for dim in cell_dims)
    rules, members = stops.sizes["rule"], int(np.prod([stops.sizes[dim] for dim in pooled]))
    arrays = {
        name: stops[name]
        .transpose(*cell_dims, "rule", along, *pooled)
        .values.reshape(*shape, rules, stops.sizes[along], members)
        for name in FIELDS
        if name in stops
    }
    arrays["present"] = arrays["state"] >= State.DONE
    results = {name: np.full((rules,) * len(dims) + shape, np.nan) for name in long_names}
    # BLAS threads gain nothing on the bootstrap's small products, and stall on a busy machine.
    with threadpool_limits(1, "blas"):
        for index in np.ndindex(shape):
            if (seeds := arrays["present"][index].any(axis=(0, 2))).any():
                rows = slice(None) if seeds.all() else seeds
                cell = {name: array[index][:, rows] for name, array in arrays.items()}
                for name, values in measure(cell).items():
                    results[name][..., *index] = values
    coords = {name: c for name, c in stops.coords.items() if {*c.dims} <= {"rule", *cell_dims}}
    variables = {
        name: ((*dims, *cell_dims), results[name], {"long_name": text})
        for name, text in long_names.items()
    }
    return xr.Dataset(variables, coords, stops.attrs)


def is_informed(table: xr.Dataset) -> Array:
    """For each rule, whether it knows the noise level or the truth.

    A built-in rule may have another name, which the coordinate ``informed`` then accounts for.
    """
    if "informed" in table.coords:
        return table.informed.values
    return np.array([name in RULES and RULES[name].is_informed for name in table.rule.values])


def with_interval(name: str, estimate_low_high: Iterable[T]) -> dict[str, T]:
    """An estimate and the two ends of its interval, under three names."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate_low_high, strict=True))


def interval_names(name: str, text: str) -> dict[str, str]:
    """The long names that go with `with_interval`."""
    return with_interval(name, (text, f"lower end for the {text}", f"upper end for the {text}"))


def scores(values: Array, status: Array, present: Array) -> Array:
    """The values, with infinity where a rule found no k, and NaN where a run is absent."""
    failed = np.isnan(values) & (status == Status.MISSING)
    return np.where(present, np.where(failed, np.inf, values), np.nan)

"""Apply rules lazily: one task for each chunk of trajectories, whatever the number of rules."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import dask.array
import numpy as np
import xarray as xr

import lwx
from lwx import inputs
from lwx.arrays import Array
from lwx.curves import Curves
from lwx.errors import InputError
from lwx.rules.definitions import DEFAULT, PAPER
from lwx.rules.lost import PER_RUN, require_labels, straight_from_zarr
from lwx.rules.naming import Rules, name_rules, needed, require, sources
from lwx.rules.reduction import FIELDS, Reduction
from lwx.rules.reshaping import along_k
from lwx.rules.rule import Rule, Settings
from lwx.schema import CELL, TRAITS, UNNAMED, configurations, traits_in

Tau = float | Sequence[float] | Array | xr.DataArray


def functionals(ds: xr.Dataset, rules: Rules = PAPER) -> xr.DataArray:
    """The functionals that rules minimise.

    HD is ``sqrt(k) |r_k|``, HR is ``k <r_2k, r_k>``, QO is ``|x_2k - x_k|``, and LS is
    ``<x_k, x_2k - x_k>``.

    Parameters
    ----------
    ds
        A Dataset from `run` or `open`, or any part of one.
    rules
        Names (HD, HR, QO, LS, LC, Reginska, NCP, GCV), or your own functions from the Dataset to
        a functional along k. The other built-in rules have none.

    Returns
    -------
    xarray.DataArray
        With dims (rule, problem, delta, seed, k), as lazy as `ds`.

    Examples
    --------
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=2, deltas="5%", kmax=64, progress=False)
    >>> psi = lwx.functionals(ds, ["HD", "QO"])
    >>> psi.shape
    (2, 1, 1, 2, 65)
    >>> bool((psi.sel(rule="QO") == ds.gap).all())
    True
    """
    whole = along_k(ds)
    bound = name_rules(rules)
    variables, curves = needed(whole, bound), []
    for name, rule in bound.items():
        if rule.functional is None:
            raise InputError(f"the rule {name} has no functional; ask select for its k_stop")
        evaluate = partial(_evaluate, rule, whole.k.values)
        curves.append(
            _over_k(evaluate, [variables[need] for need in rule.needs], {"k": whole.k.size})
        )
    sizes = {dim: size for variable in curves for dim, size in variable.sizes.items()}
    stacked = xr.Variable.concat([variable.set_dims(sizes) for variable in curves], "rule")
    coords = {name: c for name, c in whole.coords.items() if {*c.dims} <= {*stacked.dims}}
    psi = xr.DataArray(stacked, {"rule": list(bound)} | coords, name="functional")
    psi = psi.assign_attrs(long_name="functional that the rule minimises")
    return psi.transpose("rule", *CELL, ..., missing_dims="ignore").isel(
        k=slice(None) if ds.k.ndim else 0
    )


def select(
    ds: xr.Dataset,
    rules: Rules = DEFAULT,
    discard: int = 10,
    tau: Tau | None = None,
    *,
    flank: bool = True,
) -> xr.Dataset:
    """Stop each trajectory by each rule.

    Parameters
    ----------
    ds
        A Dataset from `run` or `open`, also after ``sel``, ``where``, ``concat`` or ``stack``.
    rules
        Names (auto, HD, HR, QO, LS, DP, optimal; also LC, Reginska, NCP, GCV, Cp, valley) and
        your own rules. Yours is a function from the Dataset to a functional along k, a mapping
        from a name to one, or ``"file.py:name"``. It sees neither the error nor the noise level.
    discard
        A functional's minimum is sought from this k on. Rules without one ignore it.
    tau
        The factor of DP, which stops at the first k with residual <= tau * noise_norm. The
        default is each problem's own. A list adds the dimension tau, and a DataArray its own.
    flank
        Also drop the functional's rise up to its first decrease.

    Returns
    -------
    xarray.Dataset
        With dims (rule, problem, delta, seed), as lazy as `ds`: ``k_stop``, ``error``,
        ``error_ratio``, ``status`` and ``risk``, and the trajectory's ``k_optimal``,
        ``optimal_status`` and ``state``. ``risk`` is the chance that ``error_ratio`` is over 2, as
        the rule foretells it, and NaN for rules that do not. Where what a rule needs is masked or
        was never recorded, its status is ``missing`` and its state ``not_planned``, so that
        statistics leave the run out.

    Examples
    --------
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=2, deltas="5%", kmax=256, progress=False)
    >>> stops = lwx.select(ds, ["QO", "DP", {"mine": lambda ds: ds.gap * ds.residual}])
    >>> dict(stops.sizes)
    {'rule': 3, 'problem': 1, 'delta': 1, 'seed': 2}
    >>> bool((stops.error_ratio >= 1).all())
    True
    """
    ds, bound = along_k(ds), name_rules(rules)
    factor = None if tau is None else _aligned_tau(ds, tau)
    variables = needed(ds, bound) if factor is None else _with_factor(ds, bound, factor)
    settings = Settings(inputs.whole("discard", discard, low=0), bool(flank))
    if any(rule.functional for rule in bound.values()):
        _require_k_past_discard(ds, settings.discard)
    variables["error"] = require(ds, "error", "optimal")
    coords = {name: c for name, c in ds.coords.items() if "k" not in c.dims}
    if factor is not None and "tau" in variables:
        coords = dict(factor.coords) | coords
    rests_on = {name: sources(ds, rule) for name, rule in bound.items()}
    wanted = [*rests_on.values(), *(rule.may_read for rule in bound.values())]
    for name in ("state", "steps", "kmax", "residual", *chain.from_iterable(wanted)):
        if name in ds.variables:
            variables.setdefault(name, ds.variables[name])
    variables |= _traits(ds)
    # `lwx.open` has checked its chunks. Plain xarray reads a lost one as NaN.
    unchecked = [name for name in variables if straight_from_zarr(ds, name)]
    ledger = [name for name in PER_RUN if name in ds.variables and (name != "tau" or tau is None)]
    if unchecked:
        require_labels(ds)
        variables |= {name: ds.variables[name] for name in ledger}
        variables["problem"] = ds.variables["problem"].to_base_variable().astype(object).astype(str)
    reduction = Reduction(
        bound, rests_on, settings, ds.k.values, list(variables), unchecked, ledger
    )
    stops = _over_k(reduction, list(variables.values()), {"field": len(FIELDS), "rule": len(bound)})
    # The version is named since auto may improve between releases.
    attrs = {
        "discard": settings.discard,
        "flank": int(settings.flank),
        "chosen_by": f"lwx {lwx.__version__}",
    }
    return xr.Dataset(_fields(stops), {"rule": list(bound)} | coords, attrs)


def _traits(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """The `TRAITS` that the Dataset has, or else those of its configurations."""
    traits = {name: ds.variables[name] for name in TRAITS if name in ds.variables}
    if configs := configurations(ds):
        rows = [traits_in(configs.get(label, UNNAMED)) for label in np.ravel(ds.problem)]
        for name in rows[0]:
            values = np.reshape([row[name] for row in rows], ds.problem.shape)
            traits.setdefault(name, xr.Variable(ds.problem.dims, values))
    return traits


def _with_factor(
    ds: xr.Dataset, rules: dict[str, Rule], factor: xr.DataArray
) -> dict[str, xr.Variable]:
    """The variables that the rules need, with the user's tau in place of each problem's own."""
    variables = needed(ds.assign(tau=np.nan), rules)
    return variables | {"tau": factor.variable} if "tau" in variables else variables


def _evaluate(rule: Rule, k: Array, *arrays: Array) -> Array:
    assert rule.functional
    curves = dict(zip(rule.needs, np.broadcast_arrays(*arrays), strict=True))
    with np.errstate(all="ignore"):
        return rule.functional(Curves(k, **curves))


def _aligned_tau(ds: xr.Dataset, tau: Tau) -> xr.DataArray:
    """Put `tau` on the labels of `ds`, with NaN for those that it lacks."""
    values = inputs.listed(np.ravel(tau) if isinstance(tau, xr.DataArray) else tau)
    for value in values:
        inputs.positive("tau", value)
    if not isinstance(tau, xr.DataArray):
        return xr.DataArray(values, {"tau": values}) if np.ndim(tau) else xr.DataArray(tau)
    for dim in CELL:
        if dim in tau.indexes and dim in ds.coords and dim not in ds.dims:  # picked, or stacked
            labels = ds[dim].variable.to_base_variable()
            tau = tau.reindex({dim: np.unique(labels)}).sel({dim: labels}).drop_vars(dim)
    return xr.align(ds, tau, join="left")[1]


def _fields(stops: xr.Variable) -> dict[str, xr.Variable]:
    """A variable for each entry along the dimension field."""
    stops = stops.transpose("field", "rule", *CELL, ..., missing_dims="ignore")
    return {
        name: xr.Variable(
            stops.dims[1:], stops.data[i].astype("i1" if "flag_values" in attrs else "f8"), attrs
        )
        for i, (name, attrs) in enumerate(FIELDS.items())
    }


def _over_k(
    function: Callable[..., Array], variables: list[xr.Variable], out: dict[str, int]
) -> xr.Variable:
    """Call `function` on whole curves, which it turns into the dimensions `out`.

    A variable without k gets a last axis of length 1. `xr.apply_ufunc` would copy each chunk.
    """
    sizes = {dim: size for v in variables for dim, size in v.sizes.items() if dim != "k"}
    arrays = [v.to_base_variable().set_dims([*sizes, "k"]).data for v in variables]
    if not any(v.chunks for v in variables) or not all(v.size for v in variables):
        result = function(*dask.compute(*arrays, scheduler="threads"))
        return xr.Variable([*sizes, *out], result)
    outer = [f"axis{i}" for i in range(len(sizes))]
    pairs = [
        (dask.array.asarray(array, chunks=-1).rechunk({-1: -1}), [*outer, f"k{i}"])
        for i, array in enumerate(arrays)
    ]
    result = dask.array.blockwise(
        lambda *blocks: function(*(block for (block,) in blocks)),
        [*outer, *out],
        *chain.from_iterable(pairs),
        new_axes=out,
        name=f"rules-{uuid.uuid4().hex}",
        meta=np.empty([0] * (len(outer) + len(out))),
    )
    return xr.Variable([*sizes, *out], result)


def _require_k_past_discard(ds: xr.Dataset, discard: int) -> None:
    """Refuse a run that ends before `discard`. A mere slice of the k axis may end there."""
    stored = configurations(ds).values()
    kmax = max([int(ds.k.values.max(initial=0)), *(entry["kmax"] for entry in stored)])
    if discard > kmax:
        raise InputError(
            f"discard is {discard}, beyond kmax {kmax}, so no k is left; "
            "give a smaller discard, or run with a larger kmax"
        )

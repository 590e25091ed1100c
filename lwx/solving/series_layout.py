"""A series of measurements as rows, and their results back on its dims."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import lwx
from lwx.arrays import Array, mask_of, numbers
from lwx.errors import InputError
from lwx.parallel.tasks import Values
from lwx.problems.model import Linear
from lwx.problems.problem import Problem
from lwx.solving.from_file import plain_arrays
from lwx.solving.labels import aligned, as_data_array, grid_for, shape_for, sigma_on_grid, spread
from lwx.solving.measurement import space_of
from lwx.solving.series_job import FAILED
from lwx.store.truth_and_grid import reference

Row = tuple[Any, Any] | InputError  # a measurement's data and sigma, or why it has none
LONG_NAMES = {
    "iterate": "reconstruction",
    "k": "stopping index",
    "status": "how the search ended",
    "residual": "norm of the residual",
    "chi2": "mean squared misfit in units of sigma",
    "omega": "step size",
    "message": "what the status means",
}


@dataclass(frozen=True)
class Series:
    data: Array  # with a row for each measurement
    sigma: Array | None  # likewise
    template: xr.DataArray  # with the dims and coordinates that count the measurements
    unreadable: dict[int, str]  # a message for each row that holds no measurement

    def dataset(self, results: Values, problem: Problem, rule: str) -> xr.Dataset:
        for row, message in self.unreadable.items():
            results["status"][row], results["message"][row] = FAILED, message
        start, template = reference(problem.replace(truth=None)), self.template
        if clash := sorted(map(str, {*template.dims, *template.coords} & set(LONG_NAMES))):
            template = template.rename({name: f"{name}_axis" for name in clash})
        grid = start.rename(x0="iterate")  # kept for its dims; a series may have a dim x0
        in_both = {*template.dims, *template.coords} & {*grid.dims, *grid.variables}
        grid = grid.rename({name: f"{name}_axis" for name in in_both})
        ds = grid.drop_vars("iterate").assign_coords(template.coords)
        for name, long_name in LONG_NAMES.items():
            values = results[name].reshape(template.shape + results[name].shape[1:])
            dims = template.dims + (grid.iterate.dims if name == "iterate" else ())
            ds[name] = dims, values, {"long_name": long_name}
        return ds.assign_attrs(problem=problem.name, rule=rule, chosen_by=f"lwx {lwx.__version__}")


def read_series(problem: Problem, data: Any, sigma: Any, skip_nan: bool) -> Series:
    data = as_data_array(data, problem)
    if isinstance(data, pd.DataFrame):  # with a measurement in each row
        rows = data.index.name or "measurement"
        data = xr.DataArray(
            numbers("data", data), {rows: data.index.to_flat_index()}, (rows, "dim_1")
        )
    if isinstance(data, xr.DataArray):
        return _from_labelled(problem, data, sigma)
    if isinstance(data, str | os.PathLike):
        raise InputError(f"data is the one file {data}; give a list of files, or use lwx.solve")
    if isinstance(data, Sequence | Iterator):
        data = [as_data_array(item, problem) for item in data]
        if sigma is not None and any(isinstance(item, xr.DataArray) for item in data):
            return _from_labelled_items(problem, data, sigma, skip_nan)
        rows = [_attempt(problem, item, None, skip_nan) for item in data]
        series = from_rows(
            problem, rows, [os.fspath(f) for f in data if isinstance(f, str | os.PathLike)]
        )
    else:
        values = np.ma.array(numbers("data", data), mask=mask_of(data))
        _require_rows(values.shape, problem)
        series = Series(values, None, xr.DataArray(np.zeros(len(values)), dims="measurement"), {})
    if sigma is None:
        return series
    if isinstance(sigma := as_data_array(sigma, problem), xr.DataArray):
        sigma = sigma_on_grid(sigma, problem, series.data, leading=1)
    sigma = spread(sigma, xr.DataArray(series.data.data), {}).values
    return Series(series.data, sigma, series.template, series.unreadable)


def from_rows(problem: Problem, rows: Sequence[Row], files: Sequence[str]) -> Series:
    """Stack the rows. Those of another shape or kind than the problem's become unreadable."""
    if not rows:
        raise InputError("data is empty; give at least one measurement")
    if len({np.iscomplexobj(row[0]) for row in rows if not isinstance(row, InputError)}) > 1:
        # Stacking would make every row complex, so each is checked before that.
        rows = [_of_the_right_kind(problem, row) for row in rows]
    unreadable = {i: str(row) for i, row in enumerate(rows) if isinstance(row, InputError)}
    readable = {i: row for i, row in enumerate(rows) if not isinstance(row, InputError)}
    if not readable:
        raise InputError(f"no measurement can be read: {unreadable[0]}")
    shapes = [np.shape(values) for values, _ in readable.values()]
    shape = max(set(shapes), key=lambda shape: (_may_fit(shape, problem), shapes.count(shape)))
    dtype = np.result_type(float, *{np.asarray(values).dtype for values, _ in readable.values()})
    data = np.ma.masked_all((len(rows), *shape), dtype)
    sigmas = [sigma for _, sigma in readable.values() if sigma is not None]
    sigma = np.ones(data.shape, np.result_type(float, *sigmas[:1])) if sigmas else None
    for i, (values, deviations) in readable.items():
        if np.shape(values) != shape:
            unreadable[i] = f"it has shape {np.shape(values)}, and the others have {shape}"
            continue
        data[i] = values
        if sigma is not None:
            sigma[i] = np.ma.filled(deviations, np.inf)
    template = xr.DataArray(np.zeros(len(rows)), dims="measurement")
    if len(files) == len(rows):
        template = xr.DataArray(template.values, {"file": np.array(files, object)})
    return Series(data, sigma, template, unreadable)


def _attempt(problem: Problem, item: Any, sigma: Any, skip_nan: bool) -> Row:
    try:
        data, sigma = plain_arrays(problem, item, sigma, skip_nan)
        if adapter := problem.operator.adapter:
            data = adapter.data_array(data)
        data = np.ma.array(numbers("data", data), mask=mask_of(data))
        return data, None if sigma is None else spread(sigma, xr.DataArray(data.data), {}).values
    except InputError as error:
        return error


def _of_the_right_kind(problem: Problem, row: Row) -> Row:
    try:
        if not isinstance(row, InputError):
            space_of(row[0], problem)
    except InputError as error:
        return error
    return row


def _from_labelled_items(problem: Problem, items: list[Any], sigma: Any, skip_nan: bool) -> Series:
    """Each item may have its own order, so its sigma is aligned together with it."""
    item_ndim = next(item.ndim for item in items if isinstance(item, xr.DataArray))
    sigmas = list(sigma) if np.ndim(sigma) > item_ndim else [sigma]
    if len(sigmas) not in (1, len(items)):
        raise InputError(
            f"sigma has {len(sigmas)} rows, and there are {len(items)} measurements; give one "
            "row for all, or one for each"
        )
    pairs = zip(items, cycle(sigmas))
    return from_rows(problem, [_attempt(problem, item, own, skip_nan) for item, own in pairs], [])


def _from_labelled(problem: Problem, data: xr.DataArray, sigma: Any) -> Series:
    grid = grid_for(problem, data)
    if sigma is not None:
        sigma = aligned(spread(as_data_array(sigma, problem), data, grid), grid, warn=False)
    data = aligned(data, grid)
    kept = data.dims[: data.ndim - _axes_of_one(data, problem)]
    template = xr.DataArray(
        np.zeros(data.shape[: len(kept)]),
        {name: c for name, c in data.coords.items() if set(c.dims) <= set(kept)},
        kept,
    )
    rows = (template.size, *data.shape[len(kept) :])
    values = numbers("data", data.values).reshape(rows)
    return Series(values, None if sigma is None else sigma.values.reshape(rows), template, {})


def _axes_of_one(data: xr.DataArray, problem: Problem) -> int:
    """How many of the last axes belong to one measurement."""
    shape, wanted = data.shape, shape_for(problem, data)
    counts = [n for n in range(len(shape) + 1) if prod(shape[len(shape) - n :]) == prod(wanted)]
    if counts and isinstance(problem.operator.model, Linear) and not problem.data_grid:
        return counts[0]
    return min(len(wanted), len(shape))


def _may_fit(shape: tuple[int, ...], problem: Problem) -> bool:
    """Whether one measurement has the right size, as it is or with complex parts stacked."""
    size = prod(problem.y_shape)
    return prod(shape) in (size, 2 * size, size / 2)


def _require_rows(shape: tuple[int, ...], problem: Problem) -> None:
    if not shape or not _may_fit(shape[1:], problem):
        remedy = (
            "for one measurement use lwx.solve"
            if shape == problem.y_shape
            else "transpose or reshape them"
        )
        raise InputError(
            f"the data have shape {shape}, and one measurement has {problem.y_shape}; their first "
            f"axis must count the measurements, so {remedy}"
        )

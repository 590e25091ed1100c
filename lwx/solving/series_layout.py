"""A series of measurements as rows, and their results back on its dims."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod
from statistics import mode
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

import lwx
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.parallel.tasks import Values
from lwx.problems.alignment import Axis, HasLabels, Labelled, is_count, with_dims
from lwx.problems.model import Linear
from lwx.problems.problem import Problem
from lwx.solving.from_file import on_grid
from lwx.solving.labels import OnGrid, labelled, labelled_sigma, shape_for
from lwx.solving.measurement import space_of
from lwx.solving.series_job import FAILED
from lwx.store.truth_and_grid import apart, names_in, reference

Row = tuple[Array, Array | None] | InputError  # data and sigma, or why there are none
Result = TypeVar("Result")
LONG_NAMES = {
    "iterate": "reconstruction",
    "k": "stopping index",
    "status": "how the search ended",
    "risk": "chance of an error over twice the least on the path",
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
        template = apart(self.template, LONG_NAMES)
        start = reference(problem.replace(truth=None))
        grid = apart(start, {*LONG_NAMES, *names_in(template)} - {"x0"})
        ds = grid.drop_vars("x0").assign_coords(template.coords)
        for name, long_name in LONG_NAMES.items():
            values = results[name].reshape(template.shape + results[name].shape[1:])
            dims = template.dims + (grid.x0.dims if name == "iterate" else ())
            ds[name] = dims, values, {"long_name": long_name}
        return ds.assign_attrs(problem=problem.name, rule=rule, chosen_by=f"lwx {lwx.__version__}")


def read_series(problem: Problem, data: object, sigma: object, skip_nan: bool) -> Series:
    if isinstance(data, str | os.PathLike):
        raise InputError(f"data is the one file {data}; give a list of files, or use lwx.solve")
    if isinstance(data, Sequence | Iterator):
        return _from_items(problem, list(data), sigma, skip_nan)
    data = with_dims("data", data, problem.data_grid or ())
    placed = OnGrid(problem, labelled(problem, "data", data))
    shape = placed.data.shape
    count = 1
    if isinstance(data, xr.DataArray | pd.DataFrame):
        count = len(shape) - _axes_of_one(placed.data, problem)
    else:
        _require_rows(shape, problem)
    template, rows = _template(data, placed.dims[:count], shape[:count]), (-1, *shape[count:])
    values, sigmas = placed.with_sigma(labelled_sigma(problem, sigma))
    sigmas = None if sigmas is None else sigmas.reshape(rows)
    return Series(values.reshape(rows), sigmas, template, {})


def _template(data: object, kept: list[int], shape: tuple[int, ...]) -> xr.DataArray:
    """The dims and coordinates that the data have along these axes."""
    if isinstance(data, xr.DataArray):
        dims = [data.dims[i] for i in kept]
        coords = {name: c for name, c in data.coords.items() if set(c.dims) <= set(dims)}
        return xr.DataArray(np.zeros(shape), coords, dims)
    if isinstance(data, HasLabels):
        indexes = [data.axes[i].to_flat_index() for i in kept]
        return xr.DataArray(np.zeros(shape), [(str(i.name or "measurement"), i) for i in indexes])
    return xr.DataArray(np.zeros(shape), dims="measurement")


def _from_items(problem: Problem, items: list[object], sigma: object, skip_nan: bool) -> Series:
    """Each item may have its own order, so its sigma is aligned together with it."""
    placed = [_attempt(on_grid, problem, item, sigma, skip_nan) for item in items]
    readable = [one for one in placed if isinstance(one, OnGrid)]
    if not problem.data_grid and any(_is_rearranged(one, readable[0]) for one in readable):
        raise InputError(
            "the measurements have the same labels in different orders, and the problem has no "
            "data_grid to tell which is its own; give it one, or sort them alike"
        )
    files = [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]
    sigmas: list[Labelled | None] = [None] * len(items)
    if readable and sigma is not None:
        sigmas[:] = _one_for_each(problem, sigma, _axis_of(items, files), readable[0].axes)
    rows = [
        _attempt(OnGrid.with_sigma, one, own) if isinstance(one, OnGrid) else one
        for one, own in zip(placed, sigmas, strict=True)
    ]
    return from_rows(problem, rows, files)


def _is_rearranged(one: OnGrid, first: OnGrid) -> bool:
    for own, other in zip(one.axes, first.axes, strict=False):
        order = own.positions_of(other) if own.size == other.size else None
        is_elsewhere = not own.shares_a_name(other) and any(map(own.shares_a_name, first.axes))
        if is_elsewhere or not (order is None or is_count(order)):
            return True
    return False


def _attempt(function: Callable[..., Result], *arguments: object) -> Result | InputError:
    try:
        return function(*arguments)
    except InputError as error:
        return error


def _axis_of(items: list[object], files: list[str]) -> Axis:
    """A list's labels are its files, or what is left of the axis from which its items were cut."""
    names = [item.name for item in items if isinstance(item, pd.Series)]
    known: dict[Hashable, list[Hashable]] = {"file": list(files), None: names}
    for item in items:
        for name, label in item.coords.items() if isinstance(item, xr.DataArray) else ():
            known.setdefault(name, []).extend([] if label.ndim else [label.values[()]])
    for name, labels in known.items():
        if len(set(labels) - {None}) == len(items):
            return Axis.of(pd.Index(labels, name=name))
    return Axis(len(items))


def _one_for_each(problem: Problem, sigma: object, along: Axis, axes: list[Axis]) -> list[Labelled]:
    """Cut sigma along the list. `axes` are those of one item."""
    if isinstance(sigma, list | tuple) and np.ndim(sigma[:1]) > len(axes):
        rows = [labelled(problem, "sigma", row) for row in sigma]
    else:
        whole = labelled_sigma(problem, sigma)
        assert whole
        rows = [whole]
        for dim, target in whole.pairs([along, *axes], "the list").items():
            if target == 0:
                values = np.moveaxis(whole.values, dim, 0)[whole.order(dim, along, "the list")]
                others = whole.axes[:dim] + whole.axes[dim + 1 :]
                rows = [replace(whole, values=np.ma.array(row), axes=others) for row in values]
    if len(rows) not in (1, along.size):
        raise InputError(
            f"sigma has {len(rows)} rows, and there are {along.size} measurements; give one "
            "row for all, or one for each"
        )
    return rows * (along.size // len(rows))


def from_rows(problem: Problem, rows: Sequence[Row], files: Sequence[str]) -> Series:
    """Stack the rows. Those of another shape or kind than the problem's become unreadable."""
    if not rows:
        raise InputError("data is empty; give at least one measurement")
    rows = list(rows)
    for i, row in enumerate(rows):  # before stacking, which would make all complex if one is
        if isinstance(row, tuple):
            space = _attempt(space_of, row[0], problem)
            rows[i] = space if isinstance(space, InputError) else row
    unreadable = {i: str(row) for i, row in enumerate(rows) if isinstance(row, InputError)}
    readable = {i: row for i, row in enumerate(rows) if not isinstance(row, InputError)}
    if not readable:
        raise InputError(f"no measurement can be read: {unreadable[0]}")
    shape = mode(values.shape for values, _ in readable.values())
    dtype = np.result_type(float, *{values.dtype for values, _ in readable.values()})
    data = np.ma.masked_all((len(rows), *shape), dtype)
    sigmas = [sigma for _, sigma in readable.values() if sigma is not None]
    sigma = np.ones(data.shape, np.result_type(float, *sigmas[:1])) if sigmas else None
    for i, (values, deviations) in readable.items():
        if values.shape != shape:
            unreadable[i] = f"it has shape {values.shape}, and the others have {shape}"
            continue
        data[i] = values
        if sigma is not None and deviations is not None:
            sigma[i] = np.ma.filled(deviations, np.inf)
    template = xr.DataArray(np.zeros(len(rows)), dims="measurement")
    if len(files) == len(rows):
        template = xr.DataArray(template.values, {"file": np.array(files, object)})
    return Series(data, sigma, template, unreadable)


def _axes_of_one(data: Array, problem: Problem) -> int:
    """How many of the last axes belong to one measurement."""
    shape, wanted = data.shape, shape_for(problem, data)
    counts = [n for n in range(len(shape) + 1) if prod(shape[len(shape) - n :]) == prod(wanted)]
    if counts and isinstance(problem.operator.model, Linear) and not problem.data_grid:
        return counts[0]
    return min(len(wanted), len(shape))


def _require_rows(shape: tuple[int, ...], problem: Problem) -> None:
    size = prod(problem.y_shape)
    if not shape or prod(shape[1:]) not in (size, 2 * size, size / 2):  # parts may be stacked
        is_one = shape == problem.y_shape
        remedy = "for one measurement use lwx.solve" if is_one else "transpose or reshape them"
        raise InputError(
            f"the data have shape {shape}, and one measurement has {problem.y_shape}; their first "
            f"axis must count the measurements, so {remedy}"
        )

"""Read a problem's measurement from a file."""

import os
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from lwx.arrays import Array
from lwx.errors import InputError, LwxWarning
from lwx.files.layout import is_monotonic
from lwx.files.measurement import read_measurement
from lwx.files.tables import read_table
from lwx.files.wanted import Wanted
from lwx.problems.alignment import Axis, grid_axes, has_labels, is_count
from lwx.problems.model import Linear
from lwx.problems.points import positions, span
from lwx.problems.problem import Problem
from lwx.solving.labels import OnGrid, labelled, labelled_sigma

File = str | os.PathLike[str]


def plain_arrays(
    problem: Problem, data: object, sigma: ArrayLike | None, skip_nan: bool
) -> tuple[Array, Array | None]:
    """The data and sigma that were given to `solve`, in the order of `data_grid`."""
    return on_grid(problem, data, sigma, skip_nan).with_sigma(labelled_sigma(problem, sigma))


def on_grid(problem: Problem, data: object, sigma: ArrayLike | None, skip_nan: bool) -> OnGrid:
    """One measurement from Python, where there are no keywords for reading a file."""
    if isinstance(data, str | os.PathLike):
        may_sort = sigma is None or has_labels(sigma) or np.ndim(sigma) == 0
        try:
            data = read_for(problem, data, may_sort, skip_nan=skip_nan)[0]
        except InputError as error:
            how = ". In Python, these flags are arguments of lwx.read_data" * ("--" in str(error))
            raise InputError(f"{error}{how}") from None
    return OnGrid(problem, labelled(problem, "data", data))


def read_for(
    problem: Problem, path: File, may_sort: bool = True, **reading: Any
) -> tuple[Array, Array | None]:
    """The data and their sigma, or None, as plain arrays in the order of `data_grid`."""
    shape = problem.y_shape
    grid = [axis for axis in grid_axes(problem.data_grid, shape) if axis.names and axis.size > 1]
    wanted = Wanted(
        shape,
        is_complex=np.iscomplexobj(problem.operator.value_at_start),
        takes_any_shape=isinstance(problem.operator.model, Linear) and len(shape) == 1,
        dims=tuple(axis.title for axis in grid),
        **reading,
    )
    found = read_measurement(path, wanted)
    # Counted from the end, since complex data lack the first axis of a stacked problem.
    for dim in range(-min(len(grid), found.values.ndim), 0):
        columns, labels = found.axes[dim] if -dim <= len(found.axes) else {}, grid[dim].labels
        is_told_apart = found.is_labelled or found.values.shape.count(grid[dim].size) == 1
        if labels is not None and labels.dtype.kind not in "iufc" and is_told_apart:
            columns = columns | _dates_and_text(path, wanted, grid[dim].size)
        if (order := _order(columns, grid[dim], path)) is None:
            continue
        if not may_sort:
            raise InputError(
                f"{path} has {grid[dim].title} in another order than the problem, and a plain "
                "sigma could follow either; give it as a DataArray or a Series with these labels"
            )
        found = found.apply(partial(np.take, indices=order, axis=dim))
    if found.values.shape == wanted.shape:
        found = found.apply(lambda values: values.reshape(shape))
    return found.values, found.sigma


def _dates_and_text(path: File, wanted: Wanted, size: int) -> dict[str, Array]:
    """The columns or coordinates of this size that are no numbers, which a measurement lacks."""
    first, last = wanted.rows or (1, None)
    columns = {}
    with warnings.catch_warnings(action="ignore"), suppress(OSError, ValueError):
        try:
            columns = dict(read_table(path, wanted.table, decimal=wanted.decimal).items())
        except InputError:
            with xr.open_dataset(path, engine="netcdf4") as ds:
                columns = dict(ds.indexes)
    found = {str(title): np.asarray(values)[first - 1 : last] for title, values in columns.items()}
    return {t: v for t, v in found.items() if v.size == size and v.dtype.kind not in "iufc"}


def _order(columns: Mapping[str, Array], axis: Axis, path: File) -> Array | None:
    """How to sort by the column that has the axis's name. None keeps the file's order."""
    if axis.labels is None:
        return None
    named = [t for t in columns if re.split(r"\s*[/(\[]", t)[0].casefold() == axis.title.casefold()]
    orders = {title: positions(pd.Index(columns[title]), axis.labels) for title in named or columns}
    if any(is_count(order) for order in orders.values() if order is not None):
        return None
    for title, order in orders.items():
        if named and order is not None and np.unique(order).size == axis.size:
            return order
        if named or order is not None or _may_be_a_coordinate(columns[title]):
            message = (
                f"{title} in {path} runs {span(pd.Index(columns[title]))}, and the problem's "
                f"{axis.title} {span(axis.labels)}; the values are taken in the file's order"
            )
            warnings.warn(message, LwxWarning, stacklevel=6)
            break
    return None


def _may_be_a_coordinate(values: Array) -> bool:
    """Whether it is text that never repeats, or monotonic numbers that do not count the rows."""
    if values.dtype.kind != "f":
        return pd.Index(values).is_unique
    return is_monotonic(values) and not (values[0].is_integer() and is_count(values - values[0]))

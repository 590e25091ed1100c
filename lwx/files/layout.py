"""Tell the values in a table from its coordinates, and hold them against the wanted shape."""

import logging
import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError, LwxWarning

_UNCERTAINTY = re.compile(r"sigma|err|std|uncert|^sd$", re.I)


class Wanted(NamedTuple):
    """What the problem expects, and what the user has said about the file."""

    shape: tuple[int, ...]  # without axes of length 1
    column: str | None
    transpose: bool

    @property
    def stored(self) -> tuple[int, ...]:
        """The shape that the values should have in the file."""
        return self.shape[::-1] if self.transpose else self.shape


@dataclass(frozen=True)
class Table:
    """Rows and columns as a file has them, with NaN where it has no number."""

    name: str
    values: Array
    columns: Sequence[int]  # those still in play
    fault: Callable[[int, int], str]  # the message for a cell that is not finite
    header: Sequence[str] = ()  # the name of each column
    labels: Sequence[str] = ()  # the name of each row, if the first column holds them
    extent: str = ""  # where the values lie, for a message about their count
    noun: str = "column"

    def finite(self, columns: Sequence[int]) -> Array:
        """The values of some columns, unless one of them is not finite."""
        values = self.values[:, columns]
        if not np.isfinite(values).all():
            i, j = np.argwhere(~np.isfinite(values))[0]
            raise InputError(self.fault(i, columns[j]))
        return values

    def flipped(self) -> "Table":
        """The table with its rows as columns."""
        return replace(
            self,
            values=self.values[:, self.columns].T,
            columns=range(len(self.values)),
            fault=lambda i, j: self.fault(j, self.columns[i]),
            header=self.labels,
            noun="row",
        )


def from_array(name: str, array: Array, wanted: Wanted) -> Array:
    """The wanted values of a binary file."""

    def fault(*index: int) -> str:
        found = "a gap (NaN or fill value)" if np.isnan(array[index]) else array[index]
        return f"{name} has {found} at index {[int(i) for i in index]}; every value must be finite"

    shape = tuple(n for n in array.shape if n > 1) or (1,)
    if len(wanted.shape) == 1 and array.ndim == 2 and wanted.shape[0] in array.shape:
        return from_table(Table(name, array, range(array.shape[1]), fault), wanted)
    _require_shape(f"{name} has shape {array.shape}", shape, wanted)
    if wanted.column is not None:
        raise InputError(f"{name} has no columns to choose from; leave out --column")
    if not np.isfinite(array).all():
        raise InputError(fault(*np.argwhere(~np.isfinite(array))[0]))
    return array.T if wanted.transpose else array


def from_table(table: Table, wanted: Wanted) -> Array:
    """The wanted values of a table, without its index, labels and coordinates."""
    first = table.columns[0]
    has_corner = any(table.header) and not table.header[first]
    is_index = has_corner and _rises(table.values[:, first])
    if len(table.columns) > 1 and (table.labels or is_index):
        table = replace(table, columns=table.columns[1:])
    ndim = len(wanted.shape)
    if ndim == 1:
        return _vector(table, wanted)
    if len(table.values) == math.prod(wanted.shape) and len(table.columns) > ndim:
        return _listed(table, wanted)
    if ndim == 2:
        return _matrix(table, wanted)
    raise InputError(
        f"{table.name} has {len(table.values):,} rows of {len(table.columns):,}, and the problem "
        f"needs shape {wanted.shape}; save a .npy, or a row for each value with its {ndim} "
        "coordinates in front"
    )


def _vector(table: Table, wanted: Wanted) -> Array:
    rows, width, length = len(table.values), len(table.columns), wanted.shape[0]
    if wanted.transpose if rows == width else rows != length and (rows < width or width == length):
        table = table.flipped()
    if len(table.values) != length:
        table.finite(table.columns[-1:] if wanted.column is None else [_named(table, wanted)])
        each = f" per {table.noun}" * (len(table.columns) > 1)
        found = f"{table.name} has {len(table.values):,} values{each}{table.extent}"
        raise InputError(f"{found}, and the problem needs {length:,}; check the file")
    return table.finite([_unnamed(table) if wanted.column is None else _named(table, wanted)])


def _named(table: Table, wanted: Wanted) -> int:
    """The column that --column names."""
    column, width = str(wanted.column), table.values.shape[1]
    if column.isdecimal() and 1 <= int(column) <= width:
        if column in table.header and (other := table.header.index(column) + 1) != int(column):
            message = f"--column {column} counts from 1; the one named {column!r} is number {other}"
            warnings.warn(message, LwxWarning, stacklevel=2)
        return int(column) - 1
    names = [name for name in table.header if name]
    hint = f"give a number from 1 to {width}"
    if not names:
        raise InputError(f"--column is {column!r}, and {table.name} has no header; {hint}")
    if names.count(inputs.one_of("--column", column, names, f", or {hint}")) > 1:
        raise InputError(f"{table.name} has several {table.noun}s {column!r}; {hint}")
    return table.header.index(column)


def _unnamed(table: Table) -> int:
    """The column of values, if the others can only be its coordinate."""
    if len(table.columns) == 1:
        return table.columns[0]
    first, last, noun = table.columns[0], table.columns[-1], table.noun
    axis, values = table.values[:, first], table.values[:, last]
    if len(table.columns) == 3:
        is_count = axis[0] in (0, 1) and np.array_equal(axis, axis[0] + np.arange(len(axis)))
        if is_count and _is_grid(table.values[:, table.columns[1]]):
            return last
    if len(table.columns) == 2 and np.isfinite(axis).any():
        is_error_bar = any(table.header) and _UNCERTAINTY.search(table.header[last])
        if _is_grid(axis):
            return last
        if _rises(axis) and not _is_even(values) and not is_error_bar:
            logging.getLogger("lwx").warning(
                f"{table.name}: taking {noun} {last + 1} for the values, and {noun} {first + 1} "
                "for an uneven coordinate; say which is meant with --column"
            )
            return last
        if not _rises(table.finite([first])[:, 0]):
            if _is_grid(values) and not _rises(-axis) and not _is_even(np.sort(axis)):
                return first
            at = int(np.argmax(axis[1:] <= axis[:-1]))
            raise InputError(
                f"{table.name} has two {noun}s, and the first is no rising coordinate: value "
                f"{at + 2} is {axis[at + 1]:g} after {axis[at]:g}; sort by the coordinate, or give "
                f"--column {last + 1} (or {first + 1}) to take that {noun} in the order of the file"
            )
    names = ", ".join(name for name in table.header[:20] if name and not name.isdecimal())
    raise InputError(
        f"{table.name} has {len(table.columns):,} {noun}s{f' ({names})' * bool(names)}; choose the "
        "values with --column, by name or by number from 1"
    )


def _listed(table: Table, wanted: Wanted) -> Array:
    """A row for each value, behind its coordinates: what `DataArray.to_dataframe` gives."""
    ndim = len(wanted.shape)
    for dim, column in enumerate(table.columns[:ndim]):
        axis = np.moveaxis(table.finite([column]).reshape(wanted.stored), dim, -1)
        line = axis[(0,) * (ndim - 1)]
        if not (_rises(line) and np.all(axis == line)):
            raise InputError(
                f"{table.name} has a row for each value, but column {column + 1} is no rising "
                f"coordinate of a grid of shape {wanted.stored}; sort the rows by the first {ndim} "
                "columns, and give --transpose only if these are in reverse order"
            )
    rest = table.columns[ndim:]
    if wanted.column is None and len(rest) > 1:
        raise InputError(f"{table.name} has several columns of values; choose one with --column")
    values = table.finite(rest if wanted.column is None else [_named(table, wanted)])
    return values.reshape(wanted.stored).T if wanted.transpose else values.reshape(wanted.stored)


def _matrix(table: Table, wanted: Wanted) -> Array:
    columns, (rows, width) = table.columns, wanted.stored
    has_top = len(table.values) in (rows + 1, width + 1) and _is_grid(table.values[0, columns[1:]])
    top = int(has_top and len(table.values) != rows)
    if wanted.column is not None:
        columns = range(_named(table, wanted), columns[-1] + 1)
    elif len(columns) not in (1, width) and _is_grid(table.values[top:, columns[0]]):
        columns = columns[len(columns) in (width + 1, rows + 1) :]
    body = replace(table, values=table.values[top:], fault=lambda i, j: table.fault(i + top, j))
    shape = (len(body.values), len(columns))
    found = f"{table.name} has {shape[0]:,} rows of {shape[1]:,}{table.extent}"
    if shape == (rows, width + 1):
        found += f" (if the first column is a coordinate, give --column {columns[1] + 1})"
    else:
        body.finite(columns)  # a bad cell says more than the wrong count that it may cause
    _require_shape(found, shape, wanted)
    values = body.finite(columns)
    return values.T if wanted.transpose else values


def _require_shape(found: str, shape: tuple[int, ...], wanted: Wanted) -> None:
    if shape == wanted.stored:
        return
    if shape == wanted.stored[::-1]:
        remedy = "leave out --transpose" if wanted.transpose else "give --transpose"
    elif math.prod(shape) == math.prod(wanted.shape):
        remedy = "save it in that shape, since the order of its values cannot be told"
    else:
        remedy = "check the file"
    raise InputError(f"{found}, and the problem needs shape {wanted.shape}; {remedy}")


def _rises(axis: Array) -> bool:
    return bool(np.isfinite(axis).all() and np.all(axis[1:] > axis[:-1]))


def _is_even(axis: Array) -> bool:
    """Is it evenly spaced, up to the rounding of a printed coordinate?"""
    with np.errstate(all="ignore"):
        line = np.linspace(axis[0], axis[-1], len(axis))
        return bool(np.abs(axis - line).max() <= 1e-3 * abs(axis[-1] - axis[0]))


def _is_grid(axis: Array) -> bool:
    if len(axis) <= 2:  # any two numbers are evenly spaced, so only a count will do
        return axis.tolist() in ([0, 1], [1, 2])
    return _rises(axis) and _is_even(axis)

"""Tell the values in a table from its coordinates, and hold them against the wanted shape."""

import logging
import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError, LwxWarning
from lwx.files.wanted import Wanted

_UNCERTAINTY = re.compile(r"sigma|err|std|uncert|^sd$", re.I)


class Reading(NamedTuple):
    """A measurement from a file, in the file's order of axes, with NaN in the gaps."""

    values: Array
    sigma: Array | None = None
    axes: Sequence[dict[str, Array]] = ()  # for each axis, what may be its coordinate, by name
    is_labelled: bool = False  # whether the file names its dims as the problem does

    def apply(self, change: Callable[[Array], Array]) -> "Reading":
        """Change the values and their sigma alike."""
        sigma = None if self.sigma is None else change(self.sigma)
        return self._replace(values=change(self.values), sigma=sigma)


@dataclass(frozen=True)
class Table:
    """Rows and columns as a file has them, with NaN where it has no number."""

    name: str
    values: Array
    columns: Sequence[int]  # those still in play
    fault: Callable[[int, int], str]  # the message for a cell that is not finite
    gaps: Array  # where a NaN is a missing value, and not a mistyped one
    header: Sequence[str] = ()  # the name of each column
    units: Sequence[str] = ()
    labels: Sequence[str] = ()  # the name of each row, if the first column holds them
    place: str = ""  # where the values lie, for a message about their count
    noun: str = "column"

    def finite(self, columns: Sequence[int], gaps: bool = False, inf: bool = False) -> Array:
        """The values of some columns. `gaps` and `inf` allow what is otherwise refused."""
        values = self.values[:, columns]
        allowed = np.isfinite(values) | (gaps & self.gaps[:, columns]) | (inf & np.isinf(values))
        if not allowed.all():
            i, j = np.argwhere(~allowed)[0]
            raise InputError(self.fault(i, columns[j]))
        return values if values.imag.any() else values.real

    def title(self, column: int) -> str:
        return (self.header[column] if self.header else "") or f"{self.noun} {column + 1}"

    def flipped(self) -> "Table":
        """The table with its rows as columns."""
        return replace(
            self,
            values=self.values[:, self.columns].T,
            columns=range(len(self.values)),
            fault=lambda i, j: self.fault(j, self.columns[i]),
            gaps=self.gaps[:, self.columns].T,
            header=self.labels,
            units=(),
            noun="row",
        )


def from_table(table: Table, wanted: Wanted) -> Reading:
    """The wanted values of a table, without its index, labels and coordinates."""
    first = table.columns[0]
    has_corner = any(table.header) and not table.header[first]
    is_index = has_corner and _rises(table.values[:, first])
    if len(table.columns) > 1 and (table.labels or is_index):
        table = replace(table, columns=table.columns[1:])
    if np.iscomplexobj(table.values) and not wanted.column:
        wanted = wanted.as_complex(f"{table.name} is complex")
    ndim, count = len(wanted.shape), len(table.values) * len(table.columns)
    if wanted.takes_any_shape and count == wanted.shape[0] and 1 < len(table.values) < count:
        is_coordinate = len(table.columns) <= 3 and is_monotonic(table.values[:, table.columns[0]])
        if not (is_coordinate or wanted.column or wanted.sigma):
            return Reading(table.finite(table.columns, wanted.skip_nan))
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


def _vector(table: Table, wanted: Wanted) -> Reading:
    rows, width, length = len(table.values), len(table.columns), wanted.shape[0]
    is_clean = (np.isfinite(table.values) | (table.gaps & wanted.skip_nan))[:, table.columns].all()
    lies_flat = rows == 1 if wanted.rows else rows < width or (width == length and is_clean)
    if wanted.transpose if rows == width else rows != length and lies_flat:
        table = table.flipped()
    columns = [_named(table, name) for name in wanted.column]
    if len(table.values) != length:
        table.finite(columns or table.columns[-1:], gaps=wanted.skip_nan)
        each = f" per {table.noun}" * (len(table.columns) > 1)
        has = f"{table.name} has {len(table.values):,} values{each}{table.place}"
        remedy = ", or choose some with --rows" * (rows > length)
        raise InputError(f"{has}, and the problem needs {length:,}; check the file{remedy}")
    sigma = [_named(table, name, "--sigma") for name in wanted.sigma]
    table = replace(table, columns=[j for j in table.columns if j not in sigma] or sigma)
    lacks_a_part = wanted.is_complex and len(columns) == 1 and len(table.columns) > 2
    if lacks_a_part and not table.values[:, columns].imag.any():
        raise _two_columns_needed(table)
    columns = columns or [_unnamed(table, wanted)]
    others = [j for j in table.columns if j not in columns]
    # A coordinate stands before the values, or is the only other column.
    is_axis = [j < columns[0] or len(others) == 1 or table.title(j) in wanted.dims for j in others]
    axes = {table.title(j): table.values[:, j].real for j in compress(others, is_axis)}
    return _measured(table, columns, sigma, wanted)._replace(axes=[axes])


def _measured(table: Table, columns: list[int], sigma: list[int], wanted: Wanted) -> Reading:
    """The values and their sigma. Two columns are the parts of a complex number."""

    def joined(parts: Array) -> Array:
        is_pair = parts.shape[1] == 2
        return (np.ascontiguousarray(parts.real).view(complex) if is_pair else parts)[:, 0]

    if len({*columns, *sigma}) < len(columns + sigma):
        names = ", ".join(map(table.title, columns + sigma))
        raise InputError(f"--column and --sigma take {names} of {table.name}; use each only once")
    if len(columns) == 2 and table.title(columns[1])[0] == "-" and not wanted.conjugate:
        message = (
            f"{table.title(columns[1])!r} in {table.name} is taken as the imaginary part; if it is "
            "its negative, give --conjugate"
        )
        warnings.warn(message, LwxWarning, stacklevel=2)
    return Reading(
        joined(table.finite(columns, wanted.skip_nan)),
        joined(table.finite(sigma, wanted.skip_nan, inf=True)) if sigma else None,
    )


def _named(table: Table, column: str, flag: str = "--column") -> int:
    """The column with a name, or with a number from 1."""
    width = table.values.shape[1]
    if column.isdecimal() and len(column) < 10 and 1 <= (number := int(column)) <= width:
        if column in table.header and (other := table.header.index(column) + 1) != number:
            message = f"{flag} {column} counts from 1; the one named {column!r} is number {other}"
            warnings.warn(message, LwxWarning, stacklevel=2)
        elif 0 < table.columns[0] < number and any(table.header):  # a margin is easily overlooked
            logging.getLogger("lwx").warning(
                f"{table.name}: {flag} {column} is {table.title(number - 1)}, since the "
                f"{table.noun}s are {_numbered(table)}"
            )
        return number - 1
    header = table.units if column in table.units and column not in table.header else table.header
    names = [name for name in header if name]
    hint = f"give a number from 1 to {width}"
    if flag == "--sigma":  # which would take a number for sigma itself
        hint += ", on the command line as --sigma-column"
    if not names:
        raise InputError(f"{flag} is {column!r}, and {table.name} has no header; {hint}")
    if names.count(inputs.one_of(flag, column, names, f", or {hint}")) > 1:
        raise InputError(f"{table.name} has several {table.noun}s {column!r}; {hint}")
    return header.index(column)


def _numbered(table: Table) -> str:
    named = [j for j in table.columns[:20] if table.header and table.header[j]]
    return ", ".join(f"{j + 1} {table.header[j]}" for j in named if not table.header[j].isdecimal())


def _two_columns_needed(table: Table) -> InputError:
    names = _numbered(table) or f"1 to {table.columns[-1] + 1}"
    return InputError(
        "the problem's data are complex; give --column twice, for the real and the imaginary "
        f"part among the {table.noun}s of {table.name}: {names}"
    )


def _unnamed(table: Table, wanted: Wanted) -> int:
    """The column of values, if the others can only be its coordinate."""
    if len(table.columns) == 1:
        if len(table.values) > 10 and is_grid(table.values[:, table.columns[0]].real):
            message = "has only evenly spaced values; is the column beside this coordinate missing?"
            logging.getLogger("lwx").warning(f"{table.name} {message}")
        return table.columns[0]
    first, last, noun = table.columns[0], table.columns[-1], table.noun
    axis, values = table.values[:, first].real, table.values[:, last].real
    if wanted.is_complex and not np.iscomplexobj(table.values):
        raise _two_columns_needed(table)
    if len(table.columns) == 2 and table.title(first) in wanted.dims:
        return last
    is_count = axis[0] in (0, 1) and np.array_equal(axis, axis[0] + np.arange(len(axis)))
    if len(table.columns) == 3 and is_count and is_grid(table.values[:, table.columns[1]]):
        return last
    if len(table.columns) == 2 and np.isfinite(axis).any():
        is_error_bar = any(table.header) and _UNCERTAINTY.search(table.header[last])
        if is_grid(axis):
            return last
        if _rises(axis) and not _is_even(values) and not is_error_bar:
            logging.getLogger("lwx").warning(
                f"{table.name}: taking {noun} {last + 1} for the values, and {noun} {first + 1} "
                "for an uneven coordinate; say which is meant with --column"
            )
            return last
        if not _rises(table.finite([first])[:, 0]):
            if is_grid(values) and not _rises(-axis) and not _is_even(np.sort(axis)):
                return first
            at = int(np.argmax(axis[1:] <= axis[:-1]))
            raise InputError(
                f"{table.name} has two {noun}s, and the first is no rising coordinate: value "
                f"{at + 2} is {axis[at + 1]:g} after {axis[at]:g}; sort by the coordinate, or give "
                f"--column {last + 1} (or {first + 1}) to take that {noun} in the order of the file"
            )
    names = _numbered(table)
    raise InputError(
        f"{table.name} has {len(table.columns):,} {noun}s{f' ({names})' * bool(names)}; choose the "
        "values with --column, by name or by number from 1"
    )


def _listed(table: Table, wanted: Wanted) -> Reading:
    """A row for each value, behind its coordinates: what `DataArray.to_dataframe` gives."""
    ndim, axes = len(wanted.shape), []
    for dim, column in enumerate(table.columns[:ndim]):
        axis = np.moveaxis(table.finite([column]).reshape(wanted.stored), dim, -1)
        line = axis[(0,) * (ndim - 1)]
        if not (_rises(line) and np.all(axis == line)):
            raise InputError(
                f"{table.name} has a row for each value, but column {column + 1} is no rising "
                f"coordinate of a grid of shape {wanted.stored}; sort the rows by the first {ndim} "
                "columns, and give --transpose only if these are in reverse order"
            )
        axes.append({table.title(column): line})
    sigma = [_named(table, name, "--sigma") for name in wanted.sigma]
    rest = [j for j in table.columns[ndim:] if j not in sigma]
    if not wanted.column and len(rest) != 1:
        raise InputError(f"{table.name} has {len(rest)} columns of values; choose with --column")
    flat = _measured(table, [_named(table, name) for name in wanted.column] or rest, sigma, wanted)
    return flat.apply(lambda values: values.reshape(wanted.stored))._replace(axes=axes)


def _matrix(table: Table, wanted: Wanted) -> Reading:
    if len(wanted.column) == 2 or wanted.sigma:
        raise InputError(
            f"{table.name} is read as a matrix of shape {wanted.shape}, which has no column of "
            "sigma or of imaginary parts; save a row for each value, behind its coordinates"
        )
    columns, (rows, width) = table.columns, wanted.stored
    has_top = len(table.values) in (rows + 1, width + 1) and is_grid(table.values[0, columns[1:]])
    top = int(has_top and len(table.values) != rows)
    if wanted.column:
        columns = range(_named(table, wanted.column[0]), columns[-1] + 1)
    elif len(columns) not in (1, width) and is_grid(table.values[top:, columns[0]]):
        columns = columns[len(columns) in (width + 1, rows + 1) :]
    body = replace(table, values=table.values[top:], gaps=table.gaps[top:])
    body = replace(body, fault=lambda i, j: table.fault(i + top, j))
    shape = (len(body.values), len(columns))
    has = f"{table.name} has {shape[0]:,} rows of {shape[1]:,}{table.place}"
    if shape == (rows, width + 1):
        has += f" (if the first column is a coordinate, give --column {columns[1] + 1})"
    else:
        body.finite(columns, wanted.skip_nan)  # a bad cell says more than a wrong count
    wanted.require_shape(shape, has)
    axes = [
        {table.title(j): body.values[:, j].real for j in table.columns if j < columns[0]},
        {"first row": table.values[0, columns].real} if top else {},
    ]
    return Reading(body.finite(columns, wanted.skip_nan), axes=axes)


def _rises(axis: Array) -> bool:
    return bool(np.isfinite(axis).all() and np.all(axis[1:] > axis[:-1]))


def is_monotonic(axis: Array) -> bool:
    return _rises(axis) or _rises(-axis)


def _is_even(axis: Array) -> bool:
    """Is it evenly spaced, up to the rounding of a printed coordinate?"""
    with np.errstate(all="ignore"):
        line = np.linspace(axis[0], axis[-1], len(axis))
        return bool(np.abs(axis - line).max() <= 1e-3 * abs(axis[-1] - axis[0]))


def is_grid(axis: Array) -> bool:
    if len(axis) <= 2:  # any two numbers are evenly spaced, so only a count will do
        return axis.tolist() in ([0, 1], [1, 2])
    return _rises(axis) and _is_even(axis)

"""Read one measurement, in the shape that its problem expects."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files import arrays, layout, skipped
from lwx.files.encoding import Source
from lwx.files.layout import Reading
from lwx.files.own_shape import own_shape
from lwx.files.tables import File
from lwx.files.text import TextTable, choose_table, which_table
from lwx.files.wanted import Wanted

Columns = int | str | Sequence[int | str] | None


def read_data(
    path: Source,
    shape: int | Sequence[int] | None = None,
    *,
    variable: str | None = None,
    table: int | str | None = None,
    rows: tuple[int, int | None] | str | None = None,
    column: Columns = None,
    conjugate: bool = False,
    sigma: Columns = None,
    skip_nan: bool = False,
    decimal: str | None = None,
    transpose: bool = False,
) -> Array | tuple[Array, Array]:
    """Read measured data from a text, .xlsx, .npy, .npz, .mat, NetCDF, HDF5 or picture file.

    Each keyword settles something that a file can leave open, and is also a flag of ``lwx solve``.

    Parameters
    ----------
    path
        A path or an open file. Its content tells its format, compression, encoding and delimiter.
    shape
        The shape of the problem's data, ``problem.y_shape``. The default is the file's own,
        as for an image or a stack in TIFF, PNG or FITS.
    variable
        The name of the array, if several fit. A field of a Matlab struct is ``"scan/sinogram"``,
        and a channel of a picture is ``"green"`` or ``"channel2"``.
    table
        The table, if several fit: its number from 1, or its title or sheet.
    rows
        The first and the last row of values to take, from 1: ``(4, 8)``, ``"4-8"`` or ``"4-"``.
    column
        The column of values: its name in the header, or its number from 1. Two columns are the
        real and the imaginary part. For a matrix in a text file, the first column of values.
    conjugate
        The file holds the imaginary parts with the opposite sign.
    sigma
        The column or the variable that holds the standard deviations. For complex data, two
        columns give those of the real and the imaginary part, as one complex array.
    skip_nan
        Return masked arrays, with gaps and NaN masked. Otherwise these are refused.
    decimal
        The decimal mark of a text file: ``"point"`` or ``"comma"`` (also ``"."`` or ``","``).
    transpose
        The file holds the data with the axes in reverse order.

    Returns
    -------
    numpy.ndarray
        Finite float64 or complex128 values of exactly that shape, in the order of the file.
        With ``sigma``, the pair ``(data, sigma)``.

    Raises
    ------
    InputError
        If the file is ambiguous, too large, of another shape, or has a gap or a non-number.

    Examples
    --------
    >>> from pathlib import Path
    >>> import lwx
    >>> _ = Path("z.csv").write_text("f,Re,Im,sd\\n100,1.5,-2,0.1\\n10,2.5,-1,0.2\\n")
    >>> lwx.read_data("z.csv", 2, column=("Re", "Im"), sigma="sd")
    (array([1.5-2.j, 2.5-1.j]), array([0.1, 0.2]))
    """
    given = [] if shape is None else np.atleast_1d(shape).tolist()
    lengths = tuple(inputs.whole("a length in shape", n) for n in given)
    wanted = Wanted(
        lengths, variable=variable, table=table, rows=rows, column=column, conjugate=conjugate,
        sigma=sigma, skip_nan=skip_nan, decimal=decimal, transpose=transpose,
    )  # fmt: skip
    file = File.read(path, math.prod(lengths))
    if shape is None:
        lengths = own_shape(file, wanted)
        wanted = replace(wanted, shape=lengths)
    reading = _read(file, wanted).apply(lambda values: values.reshape(lengths))
    return reading.values if reading.sigma is None else (reading.values, reading.sigma)


def read_measurement(path: Source, wanted: Wanted) -> Reading:
    """The work of `read_data`. `wanted` may say more about the problem than its shape."""
    return _read(File.read(path, math.prod(wanted.shape)), wanted)


def _read(file: File, wanted: Wanted) -> Reading:
    if len(wanted.column) == 2:
        flags = f"--column {' --column '.join(wanted.column)}"
        wanted = wanted.as_complex(f"{flags} is one complex value")
    if file.opener and wanted.table is not None:
        raise InputError(f"{file.name} holds arrays and no tables; use --variable, not --table")
    reading = arrays.read_array(file, wanted) if file.opener else _read_text(file, wanted)
    if not np.iscomplexobj(reading.values) and (wanted.conjugate or len(wanted.sigma) == 2):
        flag = "--conjugate" if wanted.conjugate else "a second column of sigma"
        raise InputError(f"{flag} is for complex data; give --column twice, or leave it out")
    if wanted.conjugate:
        reading = reading._replace(values=reading.values.conj())
    if wanted.transpose:
        reading = reading.apply(np.transpose)._replace(axes=reading.axes[::-1])
    reading = reading.apply(lambda values: np.array(values, order="C"))
    return reading.apply(lambda a: np.ma.array(a, mask=np.isnan(a))) if wanted.skip_nan else reading


def _read_text(file: File, wanted: Wanted) -> Reading:
    tables = file.tables(wanted.decimal, pairs=wanted.stored[1:] == (2,) or len(wanted.column) == 2)
    if wanted.variable is not None:
        raise InputError(f"{file.name} is text and has no variables; use --column, not --variable")
    if wanted.table is None:
        chosen = _fitting(tables, wanted)
    else:
        chosen = choose_table(tables, wanted.table, file.name)
    skipped.warn_of_meaning(chosen)
    if wanted.rows:  # else the count of the values shows that none is lost
        skipped.warn_of_rows(chosen, tables)
    return layout.from_table(chosen.without_pandas_header(wanted).for_measurement(wanted), wanted)


def _fitting(tables: list[TextTable], wanted: Wanted) -> TextTable:
    """The one table with the right number of rows, or else of columns, and the named columns."""
    if len(tables) == 1:
        return tables[0]
    names = {name for name in wanted.column + wanted.sigma if not name.isdecimal()}
    named = [t for t in tables if names <= {*t.header.names, *t.header.units}]
    wholes = list({id(t.whole): t.whole for t in named if t.whole}.values())
    length, size = wanted.stored[0], math.prod(wanted.shape)
    lengths = {size, length, length + (len(wanted.shape) > 1)}
    if wanted.rows:
        fits = [t for t in named if len(t) >= wanted.rows[0] - 1 + length]
    else:
        fits = [t for t in named + wholes if len(t) in lengths or (len(t) == 1 and t.width >= size)]
        fits = fits or [t for t in named if t.width - size in (0, 1)]
    if names and len(named) == 1:
        return named[0]
    if len(fits) != 1:
        count = f"{len(fits) or 'none'} of them with {size:,} values"
        columns = f" and the column {', '.join(sorted(names))}" * bool(names)
        raise which_table(tables, f"{tables[0].name} has {len(tables):,} tables, {count}{columns}")
    logging.getLogger("lwx").warning(
        f"{fits[0].name}: taking the one table that fits, {fits[0].describe()}; --table chooses"
    )
    return fits[0]

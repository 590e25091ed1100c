"""Read one measurement, in the shape that its problem expects."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files import binary, layout
from lwx.files.encoding import decode, read_bytes, require_size
from lwx.files.text import read_table

# Each limit is an allowance, plus a share for every value that the problem expects.
TEXT_MIB = 8
BINARY_MIB = 256
VALUES_PER_MIB = 4096
LINES = 200_000
LINES_PER_VALUE = 2

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def read_data(
    path: str | PathLike[str],
    shape: int | Sequence[int],
    *,
    variable: str | None = None,
    column: int | str | None = None,
    decimal: str | None = None,
    transpose: bool = False,
) -> Array:
    """Read measured data from a text, .npy, .npz, .mat or NetCDF file.

    Each keyword settles something that a file can leave open, and is also a flag of ``lwx solve``.

    Parameters
    ----------
    path
        The file. Its content tells its format, encoding and delimiter.
    shape
        The shape of the problem's data, ``problem.y_shape``.
    variable
        The name of the array, in a file that holds several.
    column
        The column of values: its name in the header, or its number from 1. For a matrix in a text
        file, the first column of values.
    decimal
        The decimal mark of a text file: ``"point"`` or ``"comma"`` (also ``"."`` or ``","``).
    transpose
        The file holds the data with the axes in reverse order.

    Returns
    -------
    numpy.ndarray
        Finite float64 values of exactly that shape, in the order of the file.

    Raises
    ------
    InputError
        If the file is ambiguous, too large, of another shape, or has a gap or a non-number.
    """
    shape = tuple(inputs.whole("a length in shape", n) for n in np.atleast_1d(shape).tolist())
    mark = None if decimal is None else _DECIMALS[inputs.one_of("--decimal", decimal, _DECIMALS)]
    wanted = layout.Wanted(
        shape=tuple(n for n in shape if n > 1) or (1,),
        column=None if column is None else str(column).strip(),
        transpose=transpose,
    )
    name, size, suffix = str(path), math.prod(shape), Path(path).suffix.lower()
    text_limit, limit = ((mib + size // VALUES_PER_MIB) * 2**20 for mib in (TEXT_MIB, BINARY_MIB))
    raw = read_bytes(path, limit=limit if suffix in binary.SUFFIXES else text_limit)

    if opener := binary.opener_for(raw, name):
        label, array = binary.read_array(opener, raw, name, variable, len(wanted.shape), limit)
        values = layout.from_array(label, array, wanted)
    else:
        require_size(name, len(raw), text_limit)
        text = decode(raw, name)
        if variable is not None:
            raise InputError(f"{name} is text and has no variables; use --column, not --variable")
        if (lines := text.count("\n")) > (most := LINES + LINES_PER_VALUE * size):
            raise InputError(
                f"{name} has {lines:,} lines, over the limit of {most:,} for data of shape "
                f"{shape}; check that it is the right file"
            )
        values = layout.from_table(read_table(text, name, mark, wanted), wanted)
    return np.array(values, dtype=np.float64, order="C").reshape(shape)

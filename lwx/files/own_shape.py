"""The shape of a file's values, for a reader who names none."""

import math

from lwx.errors import InputError
from lwx.files import arrays, pictures
from lwx.files.encoding import damage_reported
from lwx.files.tables import File
from lwx.files.text import choose_table, which_table
from lwx.files.wanted import Wanted


def own_shape(file: File, wanted: Wanted) -> tuple[int, ...]:
    """The shape of the rows and columns that are asked for. `wanted.shape` is not read."""
    shape = _of_array(file, wanted) if file.opener else _of_table(file, wanted)
    if wanted.rows:
        shape = (len(range(shape[0])[wanted.rows_among(shape[0], file.name)]), *shape[1:])
    shape = shape[:1] if wanted.column else shape
    return shape[::-1] if wanted.transpose else shape


def _of_array(file: File, wanted: Wanted) -> tuple[int, ...]:
    assert file.opener
    with damage_reported(file.name), file.opener(file.raw, file.name, file.most_bytes) as entries:
        if wanted.variable is not None:
            key = arrays.named("--variable", wanted.variable, entries, file.name)
            return entries[key].shape or (1,)
        pictures.require_grey(entries, file.name)
    shapes = {key: entry.shape for key, entry in entries.items() if key not in wanted.sigma}
    large = {k: s for k, s in shapes.items() if math.prod(s) > 1 and entries[k].kind != "text"}
    if len(shapes := large or shapes) > 1:
        listed = ", ".join(f"{key} {shape}" for key, shape in list(shapes.items())[:20])
        raise InputError(
            f"{file.name} holds {len(shapes)} arrays: {listed}; name one with --variable"
        )
    return next(iter(shapes.values()), ()) or (1,)


def _of_table(file: File, wanted: Wanted) -> tuple[int, ...]:
    tables = file.tables(wanted.decimal)
    if wanted.table is None and len(tables) > 1:
        raise which_table(tables, f"{file.name} has {len(tables):,} tables")
    table = choose_table(tables, 1 if wanted.table is None else wanted.table, file.name)
    if wanted.column or table.width == 1:
        return (len(table),)
    if any(table.header.names):
        raise InputError(f"{file.name} has {table.describe()}; give --column, or the shape")
    return len(table), table.width

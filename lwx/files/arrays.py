"""Choose the array of a binary file, and hold it against the wanted shape."""

import logging
import math
from dataclasses import replace

import numpy as np

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files import layout, pictures
from lwx.files.binary import Entries, Entry
from lwx.files.encoding import damage_reported, require_size
from lwx.files.layout import Reading, Table
from lwx.files.tables import File
from lwx.files.wanted import Wanted, squeezed


def read_array(file: File, wanted: Wanted) -> Reading:
    """The wanted values, and their sigma from another variable or from a column."""
    assert file.opener
    with damage_reported(file.name), file.opener(file.raw, file.name, file.most_bytes) as entries:
        sigma_key = sigma = None
        if wanted.sigma and not wanted.sigma[0].isdecimal():
            sigma_key = named("--sigma", wanted.sigma[0], entries, file.name)
            wanted = replace(wanted, sigma=wanted.sigma[1:])
        if wanted.variable is None:
            key = _fitting({k: e for k, e in entries.items() if k != sigma_key}, file, wanted)
        else:
            key = named("--variable", wanted.variable, entries, file.name)
        entry = entries[key]
        (label, array), coordinates = _load(file, key, entry), entry.coordinates()
        if sigma_key is not None:
            sigma = _load(file, sigma_key, entries[sigma_key])[1]
            sigma = _beside(sigma, entries[sigma_key].dims, entry, label)
    stored = Reading(array, sigma)
    dims = [dim for dim, n in zip(entry.dims, array.shape, strict=False) if n > 1]
    if is_labelled := bool(dims) and sorted(dims) == sorted(wanted.dims):
        order = [dims.index(dim) for dim in wanted.dims][:: -1 if wanted.transpose else 1]
        stored = stored.apply(lambda a: a.squeeze().transpose(order))
        dims = [dims[i] for i in order]
    for dim, axis in coordinates.items():
        if wanted.variable is None and not is_labelled and np.any(axis[1:] <= axis[:-1]):
            raise InputError(
                f"the coordinate {dim!r} of {label} does not rise; sort by it, or give "
                f"--variable {key} to take the values in the order of the file"
            )
    if np.iscomplexobj(array):
        wanted = wanted.as_complex(f"{label} is complex")
    reading = _values(label, stored.values, wanted)
    if stored.sigma is not None:
        sigma = _values(f"the sigma of {label}", stored.sigma, wanted, is_sigma=True).values
        reading = reading._replace(sigma=sigma)
    if len(dims) != len(wanted.shape):
        return reading
    if wanted.rows and dims[0] in coordinates:
        coordinates[dims[0]] = coordinates[dims[0]][wanted.rows[0] - 1 : wanted.rows[1]]
    axes = [{dim: coordinates[dim]} if dim in coordinates else {} for dim in dims]
    return reading._replace(axes=axes, is_labelled=is_labelled)


def _load(file: File, key: str, entry: Entry) -> tuple[str, Array]:
    """What to call an array in messages, and its values, with NaN in the gaps."""
    label = f"{key!r} in {file.name}" if key else file.name
    if entry.kind != "numbers":
        raise InputError(f"{label} holds {entry.kind}; save a plain array of numbers")
    if 0 in entry.shape:
        raise InputError(f"{label} is empty (shape {entry.shape}); save the values in it")
    require_size(f"{label}, of shape {entry.shape},", 8 * math.prod(entry.shape), file.most_bytes)
    array = entry.load()
    array = array.toarray() if hasattr(array, "toarray") else array  # if it is sparse
    return label, np.ma.filled(array.astype(complex if np.iscomplexobj(array) else float), np.nan)


def _beside(sigma: Array, dims: tuple[str, ...], data: Entry, label: str) -> Array:
    """sigma, which has `dims`, in the shape of the data."""
    if dims and sorted(dims) == sorted(data.dims):
        sigma = sigma.transpose([dims.index(dim) for dim in data.dims])
    if squeezed(sigma.shape) not in ((1,), squeezed(data.shape)):
        raise InputError(
            f"--sigma has shape {sigma.shape}, and {label} {data.shape}; give one for each value"
        )
    return np.resize(sigma, data.shape)


def named(flag: str, given: str, entries: Entries, name: str) -> str:
    if "" in entries:
        raise InputError(f"{name} holds one array, without a name; leave out {flag} {given}")
    path = given if given in entries else str(given).replace(".", "/").strip("/")
    if fields := [key for key in entries if key.startswith(f"{path}/")]:
        raise InputError(
            f"{given!r} in {name} is a struct or a group; name one of {', '.join(fields[:20])}"
        )
    return inputs.one_of(flag, path, entries)


def _fitting(entries: Entries, file: File, wanted: Wanted) -> str:
    """The one array that may hold the data."""
    if not entries:
        raise InputError(f"{file.name} holds no array; save the values in it")
    pictures.require_grey(entries, file.name)
    size, ndim = math.prod(wanted.shape), len(wanted.shape)

    def fits(shape: tuple[int, ...]) -> bool:
        is_table = ndim == 1 and len(shape) == 2 and size in shape
        is_part = wanted.is_stacked and squeezed(shape) == wanted.shape[1:]
        is_flat = wanted.takes_any_shape and math.prod(shape) == size
        return sorted(squeezed(shape)) == sorted(wanted.shape) or is_table or is_part or is_flat

    def is_rival(entry: Entry) -> bool:
        """A note, a scalar or a lesser array beside the data raises no doubt."""
        has_the_axes = fits(entry.shape) or sum(n != 1 for n in entry.shape) >= ndim
        return has_the_axes if entry.kind == "numbers" else entry.kind != "text"

    rivals = [key for key in entries if is_rival(entries[key])] or list(entries)
    if len(rivals) == 1:
        return rivals[0]
    fitting = [key for key in rivals if entries[key].kind == "numbers" and fits(entries[key].shape)]
    if len(fitting) == 1 and not wanted.rows:
        key = fitting[0]
        # If the data are a value short, their grid must not pass for them.
        has_near_miss = any(abs(math.prod(entries[other].shape) - size) == 1 for other in rivals)
        if not (has_near_miss and layout.is_grid(_load(file, key, entries[key])[1].ravel())):
            logging.getLogger("lwx").warning(
                f"{file.name}: taking the one array that fits, {key}; --variable chooses"
            )
            return key
    rivals.sort(key=lambda key: key not in fitting)
    listed = ", ".join(f"{key} {entries[key].shape}" for key in rivals[:20])
    raise InputError(
        f"{file.name} holds {len(rivals)} arrays: {listed}. The problem needs shape "
        f"{wanted.shape}; name one with --variable"
    )


def _values(name: str, array: Array, wanted: Wanted, is_sigma: bool = False) -> Reading:
    array = array.reshape(squeezed(array.shape)) if wanted.rows else np.atleast_1d(array)
    rows = wanted.rows_among(len(array), name)
    array = array[rows]
    shape, has_columns = squeezed(array.shape), bool(wanted.column or wanted.sigma)
    is_table = len(wanted.shape) == 1 and array.ndim == 2 and wanted.shape[0] in array.shape
    is_table &= len(shape) == 2 or has_columns
    cells = array if is_table else array.reshape(-1, 1)

    def fault(i: int, j: int) -> str:
        first, *others = map(int, np.unravel_index(i * cells.shape[1] + j, array.shape))
        place = f"at index {[first + rows.start, *others]}"
        if np.isnan(cells[i, j]):
            return f"{name} has a gap (NaN or fill value) {place}; fill it, or give --skip-nan"
        return f"{name} has {cells[i, j]} {place}; every value must be finite"

    table = Table(name, cells, range(cells.shape[1]), fault, np.isnan(cells))
    if is_table:
        return layout.from_table(table, wanted)
    if not (wanted.takes_any_shape and array.size == wanted.shape[0]):
        wanted.require_shape(shape, f"{name} has shape {array.shape}")
    if has_columns:
        raise InputError(f"{name} has no columns to choose from; leave out --column")
    table.finite([0], wanted.skip_nan, inf=is_sigma)
    return Reading(array.reshape(shape))

"""Take one array out of a .npy, .npz, .mat or NetCDF file, checking its size before loading it."""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from io import BytesIO
from typing import IO, Any, NamedTuple
from zipfile import ZipFile

import numpy as np

from lwx import inputs
from lwx.arrays import Array, real_array
from lwx.errors import InputError
from lwx.files.encoding import require_size

SUFFIXES = (".npy", ".npz", ".mat", ".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")
_SPREADSHEET = "is a spreadsheet or an archive; save the values as CSV, or unpack the file"
_MI_COMPRESSED = 15  # the type of a zlib stream in a .mat file


class Entry(NamedTuple):
    """An array as its header describes it."""

    shape: tuple[int, ...]
    kind: str  # "numbers", or what it holds in their place
    load: Callable[[], Any]
    disorder: Callable[[], str | None] = lambda: None  # names a coordinate that does not rise


Entries = dict[str, Entry]
Opener = Callable[[bytes, str, int], AbstractContextManager[Entries]]


def opener_for(raw: bytes, name: str) -> Opener | None:
    """Tell the format from the first bytes. None means that it can only be text."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} {_SPREADSHEET}")
    if raw[124:128] in (b"\0\2IM", b"\2\0MI"):
        return _mat73
    if raw.startswith(b"\x93NUMPY"):
        return _npy
    if raw.startswith((b"PK\3\4", b"PK\5\6")):
        return _npz
    if raw.startswith((b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")):
        return _netcdf
    is_v4 = name.lower().endswith(".mat") and b"\0\0" in raw[:4]  # it has no signature
    return _mat if is_v4 or raw[124:128] in (b"\0\1IM", b"\1\0MI") else None


def read_array(
    opener: Opener, raw: bytes, name: str, variable: str | None, ndim: int, limit: int
) -> tuple[str, Array]:
    """Return what to call the chosen array in messages, and its values, with NaN in the gaps."""
    try:
        with opener(raw, name, limit) as entries:
            key = _choose(entries, name, variable, ndim)
            label, entry = f"{key!r} in {name}" if key else name, entries[key]
            if entry.kind != "numbers":
                raise InputError(f"{label} holds {entry.kind}; save a plain array of real numbers")
            if 0 in entry.shape:
                raise InputError(f"{label} is empty (shape {entry.shape}); save the values in it")
            require_size(f"{label}, of shape {entry.shape},", 8 * math.prod(entry.shape), limit)
            if variable is None and (axis := entry.disorder()):
                raise InputError(
                    f"the coordinate {axis!r} of {label} does not rise; sort by it, or give "
                    f"--variable {key} to take the values in the order of the file"
                )
            array = entry.load()
    except InputError:
        raise
    except Exception as error:  # each library has its own dozen ways to fail on a broken file
        raise InputError(f"{name} is damaged or cut short ({error}); save it again") from None
    if np.iscomplexobj(array):
        real_array(label, array)  # refuses, with the way to stack the parts
    return label, np.ma.filled(array.astype(np.float64), np.nan)


def _choose(entries: Entries, name: str, variable: str | None, ndim: int) -> str:
    if variable is not None:
        if "" in entries:
            raise InputError(f"{name} holds one array, without a name; leave out --variable")
        return inputs.one_of("--variable", variable, entries)
    if not entries:
        raise InputError(f"{name} holds no array; save the values in it")
    # Only text, scalars and axes are ruled out. To go by length would pass off a grid as the data
    # whenever the data are a value short; and a struct of any shape may have the data inside.
    rivals = [
        key
        for key, entry in entries.items()
        if entry.kind != "text"
        and (entry.kind != "numbers" or sum(n != 1 for n in entry.shape) >= ndim)
    ] or list(entries)
    if len(rivals) > 1:
        listed = ", ".join(f"{key} {entries[key].shape}" for key in rivals[:20])
        raise InputError(f"{name} holds {len(rivals)} arrays: {listed}; name one with --variable")
    return rivals[0]


def _kind(dtype: Any) -> str:
    others = {"O": "Python objects, which lwx never unpickles", "S": "text", "U": "text"}
    kind = np.dtype(dtype).kind
    return "numbers" if kind in "biufc" else others.get(kind, f"values of type {dtype}")


def _matlab_kind(matlab_class: str) -> str:
    if re.fullmatch(r"double|single|logical|sparse|u?int\d+", matlab_class):
        return "numbers"
    return "text" if matlab_class == "char" else f"a Matlab {matlab_class}"


def _npy_entry(stream: IO[bytes]) -> Entry:
    npy = np.lib.format
    is_v1 = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_v1 else npy.read_array_header_2_0)(stream)
    stream.seek(0)
    return Entry(shape, _kind(dtype), partial(npy.read_array, stream, allow_pickle=False))


@contextmanager
def _npy(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    yield {"": _npy_entry(BytesIO(raw))}


@contextmanager
def _npz(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    with ZipFile(BytesIO(raw)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if archive.infolist() and not members:
            raise InputError(f"{name} {_SPREADSHEET}")
        require_size(f"{name}, unpacked,", sum(member.file_size for member in members), limit)
        yield {m.filename.removesuffix(".npy"): _npy_entry(archive.open(m)) for m in members}


@contextmanager
def _mat(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    from scipy.io import loadmat, whosmat

    def load(key: str) -> Any:
        array = loadmat(BytesIO(raw), variable_names=[key])[key]
        return array.toarray() if hasattr(array, "toarray") else array

    for unpacked in _unpacked_so_far(raw):
        require_size(f"the start of {name}, unpacked,", unpacked, limit)
    yield {
        key: Entry(shape, _matlab_kind(kind), partial(load, key))
        for key, shape, kind in whosmat(BytesIO(raw))
        if not key.startswith("__")
    }


def _unpacked_so_far(raw: bytes) -> Iterator[int]:
    """Unpack a .mat file piece by piece and count: SciPy trusts the sizes that it declares."""
    order = {b"IM": "<", b"MI": ">"}.get(raw[126:128])
    start, total, piece = 128, 0, 2**14
    while order and start + 8 <= len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, start)
        packed, start = memoryview(raw)[start + 8 : start + 8 + size], start + 8 + size
        if size == 0:
            return
        if kind == _MI_COMPRESSED:
            stream = zlib.decompressobj()
            for at in range(0, len(packed), piece):
                total += len(stream.decompress(packed[at : at + piece]))
                yield total


def _load_chunked(variable: Any, name: str, limit: int) -> Any:
    if isinstance(chunk := variable.chunking(), list):  # may far exceed the variable itself
        require_size(f"a chunk of {variable.name!r} in {name}", 8 * math.prod(chunk), limit)
    return variable[...]


@contextmanager
def _mat73(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    """Matlab's v7.3 is HDF5, which the NetCDF library reads, with the axes in reverse order."""
    from netCDF4 import Dataset

    def load(variable: Any) -> Any:
        array = _load_chunked(variable, name, limit).T
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def entry(variable: Any) -> Entry:
        shape = (0, 0) if hasattr(variable, "MATLAB_empty") else variable.shape[::-1]
        return Entry(shape, _matlab_kind(variable.MATLAB_class), partial(load, variable))

    with Dataset("measurement", memory=raw) as root:
        root.set_auto_mask(False)  # Matlab has no fill values: 65535 is a uint16 like any other
        nested = Entry((1, 1), "a Matlab struct, cell or sparse matrix", lambda: None)
        yield {key: entry(v) for key, v in root.variables.items()} | dict.fromkeys(
            root.groups, nested
        )


@contextmanager
def _netcdf(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    from netCDF4 import Dataset

    load = partial(_load_chunked, name=name, limit=limit)

    def disorder(variable: Any) -> str | None:
        for dim, length in zip(variable.dimensions, variable.shape, strict=True):
            axis = variable.group().variables.get(dim)
            is_axis = axis is not None and axis.shape == (length,)
            if is_axis and _kind(axis.dtype) == "numbers" and any((s := load(axis))[1:] <= s[:-1]):
                return dim
        return None

    def walk(group: Any) -> Iterator[tuple[str, Entry]]:
        variables = group.variables
        axes = {*group.dimensions}.union(
            *(getattr(v, "coordinates", "").split() for v in variables.values())
        )
        for key in [key for key in variables if key not in axes] or variables:
            v = variables[key]
            entry = Entry(v.shape, _kind(v.dtype), partial(load, v), partial(disorder, v))
            yield f"{group.path}/{key}".lstrip("/"), entry
        for child in group.groups.values():
            yield from walk(child)

    with Dataset("measurement", memory=raw) as root:
        yield dict(walk(root))

"""List the arrays of a .npy, .npz, .mat or NetCDF file, with a way to load each."""

import math
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from io import BytesIO
from typing import IO, TYPE_CHECKING, NamedTuple
from zipfile import ZipFile

import numpy as np
from numpy.typing import DTypeLike

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files.encoding import require_size

if TYPE_CHECKING:
    from netCDF4 import Variable
    from scipy.sparse import spmatrix

SUFFIXES = (".npy", ".npz", ".mat", ".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")
_ARCHIVE = "is an archive or a spreadsheet of another kind; unpack it, or save it as .xlsx or CSV"
_ELEMENTS = 10_000  # of a Matlab cell or struct array, that are listed
_MI_COMPRESSED = 15  # the type of a zlib stream in a .mat file


class Entry(NamedTuple):
    """An array as its header describes it."""

    shape: tuple[int, ...]
    kind: str  # "numbers", or what it holds in their place
    load: Callable[[], "Array | spmatrix"]
    dims: tuple[str, ...] = ()
    coordinates: Callable[[], dict[str, Array]] = dict  # of those dims that have numeric ones


Entries = dict[str, Entry]
Opener = Callable[[bytes, str, int], AbstractContextManager[Entries]]


def opener_for(raw: bytes, name: str) -> Opener | None:
    """Tell the format from the first bytes. None means that it can only be text."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} {_ARCHIVE}")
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


def _kind(dtype: DTypeLike) -> str:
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
            raise InputError(f"{name} {_ARCHIVE}")
        require_size(f"{name}, unpacked,", sum(member.file_size for member in members), limit)
        yield {m.filename.removesuffix(".npy"): _npy_entry(archive.open(m)) for m in members}


@contextmanager
def _mat(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    from scipy.io import loadmat, whosmat

    def load(key: str) -> "Array | spmatrix":
        with warnings.catch_warnings(action="ignore"):  # about objects beside the arrays
            return loadmat(BytesIO(raw), variable_names=[key])[key]

    _require_unpacked_size(raw, name, limit)
    entries = {}
    for key, shape, kind in whosmat(BytesIO(raw)):
        entries[key] = Entry(shape, _matlab_kind(kind), partial(load, key))
        if kind in ("struct", "cell") and math.prod(shape) <= _ELEMENTS:
            with suppress(Exception):  # one that SciPy cannot read must not hide the other arrays
                entries |= dict(_fields(key, load(key)))
                del entries[key]
    yield {key: entry for key, entry in entries.items() if not key.startswith("__")}


def _fields(path: str, value: "Array | spmatrix") -> Iterator[tuple[str, Entry]]:
    """The arrays inside a struct or a cell. Elements are numbered from 1, as in Matlab."""
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{path}/{field}", value.flat[0][field])
    elif value.dtype.kind in "OV":
        elements = value.ravel(order="F")[:_ELEMENTS]
        for i in range(len(elements)):
            element = elements[i : i + 1] if value.dtype.names else elements[i]
            yield from _fields(f"{path}/{i + 1}", element) if element is not None else ()
    else:
        yield path, Entry(value.shape, _kind(value.dtype), lambda: value)


def _require_unpacked_size(raw: bytes, name: str, limit: int) -> None:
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
                require_size(f"the start of {name}, unpacked,", total, limit)


def _load_chunked(variable: "Variable", name: str, limit: int) -> Array:
    if isinstance(chunk := variable.chunking(), list):  # may far exceed the variable itself
        require_size(f"a chunk of {variable.name!r} in {name}", 8 * math.prod(chunk), limit)
    return variable[...]


@contextmanager
def _mat73(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    """Matlab's v7.3 is HDF5, which the NetCDF library reads, with the axes in reverse order."""
    from netCDF4 import Dataset

    def load(variable: "Variable") -> Array:
        array = _load_chunked(variable, name, limit).T
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def walk(group: Dataset) -> Iterator[tuple[str, Entry]]:
        for key, v in group.variables.items():
            shape = (0, 0) if hasattr(v, "MATLAB_empty") else v.shape[::-1]
            kind = _matlab_kind(getattr(v, "MATLAB_class", "object"))
            yield f"{group.path}/{key}".lstrip("/"), Entry(shape, kind, partial(load, v))
        for key, child in group.groups.items():
            if hasattr(child, "MATLAB_sparse"):
                yield child.path.lstrip("/"), Entry((1, 1), "a sparse matrix of v7.3", list)
            elif not key.startswith("#"):  # Matlab's own records
                yield from walk(child)

    with Dataset("measurement", memory=raw) as root:
        root.set_auto_mask(False)  # Matlab has no fill values: 65535 is a uint16 like any other
        yield dict(walk(root))


@contextmanager
def _netcdf(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    from netCDF4 import Dataset
    from scipy.io import netcdf_file

    load = partial(_load_chunked, name=name, limit=limit)

    def coordinates(variable: "Variable") -> dict[str, Array]:
        known = variable.group().variables
        lengths = zip(variable.dimensions, variable.shape, strict=True)
        dims = [dim for dim, length in lengths if dim in known and known[dim].shape == (length,)]
        numeric = [dim for dim in dims if _kind(known[dim].dtype) == "numbers"]
        return {dim: np.ma.filled(load(known[dim]).astype(float), np.nan) for dim in numeric}

    def walk(group: Dataset) -> Iterator[tuple[str, Entry]]:
        variables = group.variables
        named = [getattr(v, "coordinates", "") for v in variables.values()]
        axes = {*group.dimensions, *" ".join(named).split()}
        for key in [key for key in variables if key not in axes] or variables:
            v, path = variables[key], f"{group.path}/{key}".lstrip("/")
            values, labels = partial(load, v), partial(coordinates, v)
            yield path, Entry(v.shape, _kind(v.dtype), values, v.dimensions, labels)
        for child in group.groups.values():
            yield from walk(child)

    # From memory, the library reads a version 3 header in blocks that may pass the file's end.
    padding = b""
    if raw.startswith((b"CDF\1", b"CDF\2")):
        netcdf_file(BytesIO(raw)).close()  # fails if the file is cut short, which padding hides
        padding = bytes(min(len(raw), 2**24) + 2**13)
    with Dataset("measurement", memory=raw + padding) as root:
        yield dict(walk(root))

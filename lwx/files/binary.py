"""List the arrays of a .npy, .npz, .mat, NetCDF or HDF5 file, with a way to load each."""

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
from lwx.files.encoding import require_size

if TYPE_CHECKING:
    import h5py
    from netCDF4 import Variable
    from scipy.sparse import spmatrix

_NETCDF_ATTRIBUTES = re.compile(
    r"DIMENSION_LIST|_FillValue|missing_value|scale_factor|add_offset|valid_(min|max|range)"
)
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


def _is_pair(dtype: DTypeLike) -> bool:
    """Whether it is a record of a real and an imaginary part, as HDF5 stores complex numbers."""
    return bool(re.fullmatch("r(e|eal)? i(m|mag)?", " ".join(np.dtype(dtype).names or ()), re.I))


def _joined(array: Array) -> Array:
    names = array.dtype.names
    return array[names[0]] + 1j * array[names[1]] if names else array


def _kind(dtype: DTypeLike) -> str:
    others = {"O": "Python objects, which lwx never unpickles", "S": "text", "U": "text"}
    kind = np.dtype(dtype).kind
    return (
        "numbers"
        if kind in "biufc" or _is_pair(dtype)
        else others.get(kind, f"values of type {dtype}")
    )


def _matlab_kind(matlab_class: str) -> str:
    if re.fullmatch(r"double|single|logical|sparse|u?int\d+", matlab_class):
        return "numbers"
    return "text" if matlab_class == "char" else f"a Matlab {matlab_class}"


def _npy_entry(stream: IO[bytes]) -> Entry:
    npy = np.lib.format
    is_v1 = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_v1 else npy.read_array_header_2_0)(stream)
    stream.seek(0)
    return Entry(shape, _kind(dtype), lambda: _joined(npy.read_array(stream, allow_pickle=False)))


@contextmanager
def open_npy(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    yield {"": _npy_entry(BytesIO(raw))}


@contextmanager
def open_npz(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    with ZipFile(BytesIO(raw)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        require_size(f"{name}, unpacked,", sum(member.file_size for member in members), limit)
        yield {m.filename.removesuffix(".npy"): _npy_entry(archive.open(m)) for m in members}


@contextmanager
def open_mat(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    from scipy.io import loadmat, whosmat

    def load(part: bytes, key: str) -> "Array | spmatrix":
        with warnings.catch_warnings(action="ignore"):  # about objects among the fields
            return loadmat(BytesIO(part), variable_names=[key])[key]

    entries = {}
    for number, part in enumerate(_mat_parts(raw, name, limit), 1):
        try:
            listed = whosmat(BytesIO(part))
        except TypeError:  # an object has no shape
            listed = [(f"object {number}", (1, 1), "object, such as a string or a table")]
        for key, shape, kind in listed:
            entries[key] = Entry(shape, _matlab_kind(kind), partial(load, part, key))
            if kind in ("struct", "cell") and math.prod(shape) <= _ELEMENTS:
                with suppress(Exception):  # one that SciPy cannot read must not hide the others
                    entries |= dict(_fields(key, load(part, key)))
                    del entries[key]
    yield {key: entry for key, entry in entries.items() if not key.startswith("__")}


def _fields(path: str, value: "Array | spmatrix") -> Iterator[tuple[str, Entry]]:
    """The arrays inside a struct or a cell. Elements are numbered from 1, as in Matlab."""
    if type(value).__name__ == "MatlabOpaque":
        yield path, Entry((1, 1), _matlab_kind("object"), lambda: value)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{path}/{field}", value.flat[0][field])
    elif value.dtype.kind in "OV":
        elements = value.ravel(order="F")[:_ELEMENTS]
        for i in range(len(elements)):
            element = elements[i : i + 1] if value.dtype.names else elements[i]
            yield from _fields(f"{path}/{i + 1}", element) if element is not None else ()
    else:
        yield path, Entry(value.shape, _kind(value.dtype), lambda: value)


def _mat_parts(raw: bytes, name: str, limit: int) -> Iterator[bytes]:
    """Each variable as a file of its own. Its size is counted: SciPy trusts what it declares."""
    if not (order := {b"IM": "<", b"MI": ">"}.get(raw[126:128])):
        yield raw  # version 4
    start, total, piece = 128, 0, 2**14
    while order and start + 8 <= len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, start)
        element, start = memoryview(raw)[start : start + 8 + size], start + 8 + size
        if size == 0:
            return
        if kind == _MI_COMPRESSED:
            stream = zlib.decompressobj()
            for at in range(8, len(element), piece):
                total += len(stream.decompress(element[at : at + piece]))
                require_size(f"the start of {name}, unpacked,", total, limit)
        yield raw[:128] + element


@contextmanager
def open_hdf5(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    """Plain HDF5, and Matlab's v7.3, which has its axes in reverse order."""
    import h5py

    is_matlab, entries, needs_netcdf = raw.startswith(b"MATLAB"), {}, []

    def load(item: "h5py.Dataset") -> Array:
        require_size(f"a chunk in {name}", 8 * math.prod(item.chunks or ()), limit)
        return _joined(item[...].T if is_matlab else item[...])

    def visit(path: str, item: "h5py.Dataset | h5py.Group") -> None:
        if "MATLAB_sparse" in item.attrs:
            entries[path] = Entry((1, 1), "a sparse matrix of v7.3", list)
        # Matlab keeps records of its own under #refs#, and the parts of a sparse matrix below it.
        is_internal = is_matlab and (path[0] == "#" or "MATLAB_sparse" in item.parent.attrs)
        if is_internal or not isinstance(item, h5py.Dataset):
            return
        shape, kind = item.shape or (), _kind(item.dtype)
        if is_matlab:
            shape = (0, 0) if "MATLAB_empty" in item.attrs else shape[::-1]
            kind = _matlab_kind(np.bytes_(item.attrs.get("MATLAB_class", "object")).decode())
        elif h5py.check_string_dtype(item.dtype):
            kind = "text"
        if item.external or item.is_virtual:
            kind = "links to other files, which lwx does not follow"
        entries[path] = Entry(shape, kind, partial(load, item))
        options = item.id.get_create_plist()
        filters = [options.get_filter(i)[0] for i in range(options.get_nfilters())]
        has_conventions = any(map(_NETCDF_ATTRIBUTES.fullmatch, item.attrs))
        needs_netcdf.append(has_conventions or not all(map(h5py.h5z.filter_avail, filters)))

    with h5py.File(BytesIO(raw)) as root:
        root.visititems(visit)
        if not any(needs_netcdf):
            yield entries
            return
    with open_netcdf(raw, name, limit) as entries:
        yield entries


@contextmanager
def open_netcdf(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    from netCDF4 import Dataset

    # From memory, the library reads a version 3 header in blocks that may pass the file's end.
    padding = min(len(raw), 2**24) + 2**13 if raw.startswith(b"CDF") else 0
    opened = partial(Dataset, "measurement", auto_complex=bool(padding) and b"_pfnc_complex" in raw)

    def load(variable: "Variable") -> Array:
        if isinstance(chunk := variable.chunking(), list):  # may far exceed the variable itself
            require_size(f"a chunk of {variable.name!r} in {name}", 8 * math.prod(chunk), limit)
        values = variable[...]
        if padding:
            with opened(memory=raw + b"\1" * padding) as twin:
                if twin[variable.name][...].tobytes() != values.tobytes():
                    raise EOFError(f"{variable.name!r} reaches beyond the end")
        return _joined(values)

    def coordinates(variable: "Variable") -> dict[str, Array]:
        known = variable.group().variables
        lengths = zip(variable.dimensions, variable.shape, strict=True)
        dims = [dim for dim, length in lengths if dim in known and known[dim].shape == (length,)]
        numeric = [dim for dim in dims if np.dtype(known[dim].dtype).kind in "biuf"]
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

    with opened(memory=raw + bytes(padding)) as root:
        yield dict(walk(root))

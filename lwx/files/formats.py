"""Tell the format of a file from its first bytes, and unpack it."""

import bz2
import gzip
import lzma
import re
from io import BytesIO
from zipfile import ZipFile

from lwx.errors import InputError
from lwx.files import binary, pictures
from lwx.files.encoding import damage_reported, require_size

SUFFIXES = (".npy", ".npz", ".mat", ".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")
_PACKERS = {rb"\x1f\x8b": gzip, rb"BZh\d(1AY&SY|\x17rE8P)": bz2, rb"\xfd7zXZ\0": lzma}
_AS_ARRAY, _AS_TABLE = "save its values as .npy", "save it as .xlsx or CSV"

# Each format's name, its first bytes, and its reader, or else what to do without one.
_FORMATS: list[tuple[str, bytes, binary.Opener | str]] = [
    ("NumPy", rb"\x93NUMPY", binary.open_npy),
    ("OpenDocument", rb"PK\x03\x04.{26}(mimetype|content\.xml)", _AS_TABLE),
    ("NumPy", rb"PK(\x03\x04|\x05\x06)", binary.open_npz),
    ("NetCDF 3", rb"CDF[\x01\x02\x05]", binary.open_netcdf),
    ("HDF5", rb"(|.{512}|.{1024}|.{2048})\x89HDF", binary.open_hdf5),
    ("Matlab", rb".{124}(\x00\x01IM|\x01\x00MI)", binary.open_mat),
    ("PNG image", rb"\x89PNG", pictures.open_png),
    ("TIFF image", rb"II[*+]\0|MM\0[*+]", pictures.open_tiff),
    ("FITS image", rb"SIMPLE  = {20}T", pictures.open_fits),
    ("JPEG image", rb"\xff\xd8\xff", _AS_ARRAY),
    ("GIF or BMP image", rb"GIF8[79]a|BM.{4}\0{4}", _AS_ARRAY),
    ("DICOM image", rb".{128}DICM", _AS_ARRAY),
    ("HDF4", rb"\x0e\x03\x13\x01", _AS_ARRAY),
    ("binary pickle", rb"\x80[\x02-\x05]", _AS_ARRAY),
    ("Parquet or Arrow", rb"PAR1\x15|ARROW1\0", _AS_TABLE),
    ("old or encrypted Office (.xls)", rb"\xd0\xcf\x11\xe0", _AS_TABLE),
    ("JCAMP-DX (X++(Y..Y))", rb"\s*##TITLE.*\(X\+\+\(", "export it as two columns of text"),
    ("tar, 7z, RAR or Zstandard", rb".{257}ustar|7z\xbc\xaf|Rar!\x1a|\(\xb5/\xfd", "unpack it"),
]


def is_workbook(raw: bytes) -> bool:
    return raw.startswith(b"PK\3\4") and b"xl/workbook.xml" in raw


def opener_for(raw: bytes, name: str) -> binary.Opener | None:
    """The reader of a file of arrays. None means that it can only be text or a workbook."""
    for kind, start, reader in () if is_workbook(raw) else _FORMATS:
        if re.match(start, raw[: 2**16], re.S):
            if isinstance(reader, str):
                raise InputError(f"{name} has the {kind} format, which is not supported; {reader}")
            return reader
    is_v4 = name.lower().endswith(".mat") and b"\0\0" in raw[:4]  # it has no signature
    return binary.open_mat if is_v4 else None


def unpacked(raw: bytes, name: str, limit: int) -> bytes:
    """Undo gzip, bzip2, xz or a zip of one file, and stop once the content passes `limit` bytes."""
    with damage_reported(name):
        if packer := next((p for start, p in _PACKERS.items() if re.match(start, raw)), None):
            raw = packer.open(BytesIO(raw)).read(limit + 1)
        elif not is_workbook(raw) and opener_for(raw, name) is binary.open_npz:
            archive = ZipFile(BytesIO(raw))
            files = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|DS_Store", n)]
            if not files or any(file.endswith(".npy") for file in files):
                return raw
            if len(files) > 1:
                listed = f"{len(files)} files ({', '.join(files[:5])})"
                raise InputError(f"{name} is an archive of {listed}; unpack it, or {_AS_TABLE}")
            raw = archive.open(files[0]).read(limit + 1)
    require_size(f"the start of {name}, unpacked,", len(raw), limit)
    return raw

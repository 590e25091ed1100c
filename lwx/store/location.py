"""Find a store, whether it is a folder, a zip, a NetCDF file or a URL, and open its groups."""

import atexit
import json
import os
import uuid
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import fsspec
import xarray as xr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.utils import get_protocol
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, StorePath, ZipStore

from lwx.errors import InputError, StoreError
from lwx.store.layout import FORMAT

Location = str | os.PathLike[str]
Opener = Callable[[str], xr.Dataset]  # from the name of a group, "" for the root
_RAW: dict[str, Any] = {
    "chunks": None,
    "cache": False,
    "mask_and_scale": False,
    "create_default_indexes": False,
}


def local_path(where: Location) -> Path | None:
    """The absolute path of a path or a file:// URL, and None for any other URL."""
    if not isinstance(where, str | os.PathLike) or not os.fspath(where):
        raise InputError(f"a store is {where!r}; give its path or URL")
    text = os.fspath(where)
    if "://" in text and get_protocol(text) not in ("file", "local"):
        return None
    path = fsspec.url_to_fs(text)[1] if "://" in text else text
    return Path(path).expanduser().resolve()


def is_vacant(path: Path) -> bool:
    """Whether a new store may go here."""
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def require_writable(path: Path) -> Path:
    """Refuse, before any work, a place to which nothing can be written."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if folder.is_file():
        raise InputError(f"{folder} is a file, so it cannot hold {path.name}; name another path")
    if not os.access(path if path.is_dir() else folder, os.W_OK):
        raise InputError(f"you may not write to {path}; name another path")
    return path


def locate(
    where: Location, storage_options: dict[str, Any] | None = None
) -> tuple[Opener, xr.Dataset]:
    """An opener for the groups of a store, and its root. No value has been read."""
    path = local_path(where)
    if path is not None and not path.exists():
        raise InputError(f"there is no store at {where}; make one with `lwx run -o {where}`")
    try:
        opener, attrs = _remote(str(where), storage_options or {}) if path is None else _local(path)
        if (found := attrs.get("lwx_format")) == FORMAT:  # another format may not even open
            return opener, opener("")
    except ImportError as error:
        raise InputError(f"cannot open {where}: {error}; for S3, install lwx[s3]") from None
    except FileNotFoundError:
        if path is None:
            raise InputError(f"there is no store at {where}; check the URL") from None
        found = None
    except Exception as error:
        if path is None or isinstance(error, PermissionError):
            cause = str(error) or type(error).__name__
            raise InputError(f"cannot open {where}: {cause}; check it and your access") from error
        if path.is_file():
            raise beyond_repair(where, f"the file ({error})") from error
        found = None
    if found not in (None, FORMAT):
        raise InputError(
            f"{where} has store format {found}, and this lwx reads format {FORMAT}; "
            "upgrade to a newer lwx"
        )
    if path is not None and all((path / name).is_dir() for name in ("state", "kmax", "omega")):
        raise beyond_repair(where, "zarr.json")
    raise InputError(
        f"{where} is not an lwx store; name one that lwx wrote, or for a run a new path"
    )


def beyond_repair(where: Location, what: str) -> StoreError:
    return StoreError(f"{where}: {what} is damaged or lost beyond repair; use a copy")


def _local(path: Path) -> tuple[Opener, dict[str, Any]]:
    """An opener, and the attributes of the root."""
    if path.is_dir():
        return _zarr(LocalStore(path, read_only=True), "", (path / "zarr.json").read_bytes())
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\x89HDF":
        return partial(_netcdf_group, path), _netcdf_group(path, "").attrs
    if not magic.startswith(b"PK"):
        raise FileNotFoundError(path)
    with zipfile.ZipFile(path) as archive:  # zipped by hand, a store sits inside its folder
        roots = [name for name in archive.namelist() if PurePosixPath(name).name == "zarr.json"]
        if not (root := min(roots, key=len, default="")):
            raise FileNotFoundError(path)
        text = archive.read(root)
    return _zarr(sync(ZipStore.open(path, mode="r")), root.removesuffix("zarr.json"), text)


def _remote(url: str, options: dict[str, Any]) -> tuple[Opener, dict[str, Any]]:
    system, target = fsspec.url_to_fs(url, **options)
    system.invalidate_cache()
    if url.partition("?")[0].endswith((".zip", ".nc")):
        copy = Path(_downloads().name, uuid.uuid4().hex)
        system.get_file(target, str(copy))
        return _local(copy)
    # Zarr would make an asynchronous file system of its own, and never close its connections.
    wrapped = AsyncFileSystemWrapper(system, asynchronous=True)
    store = FsspecStore(wrapped, read_only=True, path=target.rstrip("/"))
    return _zarr(store, "", system.cat_file(f"{target.rstrip('/')}/zarr.json"))


@cache
def _downloads() -> TemporaryDirectory[str]:
    folder = TemporaryDirectory(prefix="lwx-", ignore_cleanup_errors=True)
    atexit.register(folder.cleanup)
    return folder


def _zarr(store: Any, prefix: str, text: bytes) -> tuple[Opener, dict[str, Any]]:
    root = json.loads(text)
    consolidated = bool(root.get("consolidated_metadata"))  # Zarr may drop them on an edit
    return partial(_zarr_group, StorePath(store, prefix), consolidated), root.get("attributes", {})


def _zarr_group(store: Any, consolidated: bool, group: str) -> xr.Dataset:
    return xr.open_dataset(
        store, engine="zarr", group=group or None, consolidated=consolidated, zarr_format=3, **_RAW
    )


def _netcdf_group(path: Path, group: str) -> xr.Dataset:
    return xr.open_dataset(path, engine="netcdf4", group=group or None, **_RAW)

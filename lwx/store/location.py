"""Find a store, whether it is a folder, a zip, a NetCDF file or a URL, and open its groups."""

import os
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import fsspec
import xarray as xr
import zarr.errors
from fsspec.utils import get_protocol
from zarr.storage import FsspecStore, LocalStore, ZipStore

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


def locate(
    where: Location, storage_options: dict[str, Any] | None = None
) -> tuple[Opener, xr.Dataset]:
    """An opener for the groups of a store, and its root. No value has been read."""
    path = local_path(where)
    if path is not None and not path.exists():
        raise InputError(f"there is no store at {where}; make one with `lwx run -o {where}`")
    try:
        opener = _remote(str(where), storage_options or {}) if path is None else _local(path)
        root = opener("")
    except ImportError as error:
        raise InputError(f"cannot open {where}: {error}; for S3, install lwx[s3]") from None
    except (zarr.errors.GroupNotFoundError, FileNotFoundError):
        root = xr.Dataset()
    except Exception as error:
        if path is None:
            raise InputError(f"cannot open {where}: {error}; check the URL") from error
        if path.is_dir() and not (path / "state" / "zarr.json").exists():
            raise _not_a_store(where) from error
        raise StoreError(f"the metadata of {where} are damaged ({error}); use a copy") from error
    found = root.attrs.get("lwx_format")
    if found is None:
        raise _not_a_store(where)
    if found != FORMAT:
        raise InputError(
            f"{where} has store format {found}, and this lwx reads format {FORMAT}; "
            "upgrade to a newer lwx"
        )
    return opener, root


def _not_a_store(where: Location) -> InputError:
    return InputError(f"{where} is not an lwx store; name a store that lwx wrote, or a new path")


def _local(path: Path) -> Opener:
    if path.is_dir():
        return partial(_zarr_group, LocalStore(path, read_only=True), "")
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\x89HDF":
        return partial(_netcdf_group, path)
    if not magic.startswith(b"PK"):
        raise FileNotFoundError(path)
    with zipfile.ZipFile(path) as archive:  # zipped by hand, a store sits inside its folder
        roots = [name for name in archive.namelist() if PurePosixPath(name).name == "zarr.json"]
    prefix = min(roots, key=len, default="").removesuffix("zarr.json")
    return partial(_zarr_group, ZipStore(path, mode="r"), prefix)


def _remote(url: str, options: dict[str, Any]) -> Opener:
    if url.partition("?")[0].endswith((".zip", ".nc")):
        return _local(
            Path(fsspec.open_local(f"simplecache::{url}", **{get_protocol(url): options}))
        )
    store = FsspecStore.from_url(url.rstrip("/"), storage_options=options, read_only=True)
    return partial(_zarr_group, store, "")


def _zarr_group(store: Any, prefix: str, group: str) -> xr.Dataset:
    # xarray applies the consolidated metadata at the top of a store alone.
    return xr.open_dataset(
        store,
        engine="zarr",
        group=prefix + group or None,
        consolidated=not prefix,
        zarr_format=3,
        **_RAW,
    )


def _netcdf_group(path: Path, group: str) -> xr.Dataset:
    return xr.open_dataset(path, engine="netcdf4", group=group or None, **_RAW)

"""Open a folder, a zip, a NetCDF file or a URL as a store, or say what it is instead."""

import atexit
import errno
import uuid
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

from lwx.errors import InputError, StoreError
from lwx.store import metadata, netcdf
from lwx.store.access import (
    Archive,
    Files,
    Folder,
    ReadError,
    ReadingStore,
    Remote,
    decoded,
    is_damage,
    retried,
)
from lwx.store.backup import Backup
from lwx.store.layout import FORMAT, Document, Nodes
from lwx.store.location import (
    Location,
    StorageOptions,
    file_system,
    local_path,
    require_netcdf_name,
)
from lwx.store.metadata import MALFORMED, Incomplete, Metadata

_open_raw = partial(
    xr.open_dataset,
    chunks=None,
    cache=False,
    decode_times=False,
    decode_timedelta=False,
    mask_and_scale=False,
    create_default_indexes=False,
)

_open_decoded = partial(xr.open_dataset, chunks={}, decode_coords=False)
# What users have added, and how to open each: a variable, or a group with a slash after its name.
Additions = dict[str, Callable[[], xr.Dataset]]


@dataclass(frozen=True)
class Source:
    """A store whose metadata have been read and checked, but none of its values."""

    where: Location
    files: Files
    metadata: Metadata
    backup: Backup | None
    open_group: Callable[[str], xr.Dataset]
    root: xr.Dataset
    additions: Callable[[], Additions]

    def values(self, name: str) -> np.ndarray | None:
        """All values of a variable, or None if a chunk of it is damaged."""
        return decoded(lambda: self.root.variables[name].values)[0]


def open_source(where: Location, storage_options: StorageOptions | None = None) -> Source:
    path = local_path(where)
    if path is None:
        return _remote(str(where), storage_options or {})
    if not path.exists():
        raise InputError(f"there is no store at {where}; make one with `lwx run -o {where}`")
    return _zarr(where, Folder(path)) if path.is_dir() else _single_file(where, path)


def beyond_repair(where: Location, what: str) -> StoreError:
    return StoreError(f"{where}: {what} is damaged or lost beyond repair; use a copy")


def only_a_part(where: Location, reason: object) -> InputError:
    return InputError(
        f"{where} holds only a part of a store, as when xarray saves a selection ({reason}); "
        "open it with xarray, whose Dataset lwx.select takes too"
    )


def _remote(url: str, options: StorageOptions) -> Source:
    is_file = url.partition("?")[0].endswith((".zip", ".nc"))
    try:
        system, target = file_system(url, options)
        if is_file:
            copy = Path(_downloads().name, uuid.uuid4().hex)
            retried(lambda: system.get_file(target, str(copy)), _is_not_absence)
    except ImportError as error:
        raise InputError(f"cannot open {url}: {error}; for S3, install lwx[s3]") from None
    except FileNotFoundError:
        raise _nothing_at(url) from None
    except Exception as error:
        raise _cannot_open(url, error) from error
    return _single_file(url, copy) if is_file else _zarr(url, Remote(url, system, target))


def _single_file(where: Location, path: Path) -> Source:
    def attempt() -> Source:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"\x89HDF":
            return _netcdf(where, require_netcdf_name(path))
        if magic.startswith(b"PK"):
            return _zarr(where, Archive(path, _folder_in_zip(where, path)))
        raise _not_a_store(where)

    try:
        return retried(attempt, _is_system_error)
    except (InputError, StoreError):
        raise
    except PermissionError as error:
        raise _cannot_open(where, error) from error
    except Exception as error:
        # The zip library hides a failed read behind "not a zip file".
        for cause in (error, error.__context__):
            if _is_system_error(cause):
                raise ReadError.of(where, cause) from error
        if is_damage(error) or isinstance(error, (OSError, *MALFORMED)):
            raise beyond_repair(where, f"the file ({error})") from error
        raise


def _folder_in_zip(where: Location, path: Path) -> str:
    """The prefix of the store in a zip. If a folder was zipped by hand, it is that folder."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    markers = ("problem/zarr.json", "problem/.zattrs")
    folders = {
        name.removesuffix(marker)
        for name in names
        for marker in markers
        if f"/{name}".endswith(f"/{marker}")
    }
    outermost = sorted(a for a in folders if not any(a.startswith(b) for b in folders - {a}))
    if len(outermost) > 1:
        raise InputError(
            f"{where} holds {len(outermost)} stores ({', '.join(outermost)}); "
            "unpack it, and name one of them"
        )
    return outermost[0] if outermost else ""


def _zarr(where: Location, files: Files) -> Source:
    try:
        backup = Backup.load(files)  # first, or a run could make it newer than the top
        top = metadata.document(files)
    except ReadError as error:
        if isinstance(files, Remote) or isinstance(error.__cause__, PermissionError):
            raise _cannot_open(where, error.__cause__) from error
        raise
    if "zarr.json" in files.forbidden:
        raise _cannot_open(where, "the host forbids it (403), or has no such store")
    _require_format(where, metadata.attributes_of(top))

    def source(described: Metadata) -> Source:
        store = ReadingStore(files, metadata.top_document({}, described.nodes, indent=None))
        open_group = partial(_zarr_group, store)
        additions = partial(_zarr_additions, files, described.nodes)
        return Source(where, files, described, backup, open_group, open_group(""), additions)

    with suppress(*MALFORMED):
        return source(metadata.from_top(top, backup.metadata if backup else {}))
    try:
        return source(metadata.from_nodes(files, top))
    except MALFORMED as error:
        raise _diagnosis(where, files, top, backup, error) from error


def _diagnosis(
    where: Location, files: Files, top: Document, backup: Backup | None, error: Exception
) -> Exception:
    """What a place is, in which no whole store of Zarr v3 is described."""
    if isinstance(error, Incomplete) and top and not backup:
        return only_a_part(where, error)
    if backup or "configurations" in metadata.attributes_of(metadata.document(files, "problem")):
        return beyond_repair(where, f"the description of the store ({error!r})")
    if "lwx_format" in metadata.attributes_of(top):
        return only_a_part(where, "it has no problem axis")
    if b'"configurations"' in (files.read("problem/.zattrs") or b""):
        return InputError(
            f"{where} is a copy of a store in Zarr v2, and lwx reads v3; open it with xarray, "
            "whose Dataset lwx.select takes too, or save it with zarr_format=3"
        )
    return _nothing_at(where) if isinstance(files, Remote) and not top else _not_a_store(where)


def _netcdf(where: Location, path: Path) -> Source:
    root = _netcdf_group(path, "")
    _require_format(where, root.attrs)
    if "problem" not in root.variables or "configurations" not in root["problem"].attrs:
        is_ours = "lwx_format" in root.attrs
        raise only_a_part(where, "it has no problem axis") if is_ours else _not_a_store(where)
    nodes: Nodes = {
        str(name): {"shape": v.shape, "dimension_names": list(v.dims), "attributes": v.attrs}
        for name, v in root.variables.items()
    }
    nodes |= {name: {} for name in netcdf.subgroups(path)}
    try:
        described = Metadata(root.attrs, metadata.lwx_nodes(nodes))
    except Incomplete as error:
        raise only_a_part(where, error) from None
    additions = partial(_netcdf_additions, path, described.nodes)
    open_group = partial(_netcdf_group, path)
    return Source(where, Files(where), described, None, open_group, root, additions)


def _zarr_additions(files: Files, ours: Nodes) -> Additions:
    nodes = metadata.added_nodes(files, ours)

    def opened(visible: Nodes, group: str | None) -> xr.Dataset:
        store = ReadingStore(files, metadata.top_document({}, visible))
        return _open_decoded(store, engine="zarr", group=group, consolidated=True, zarr_format=3)  # type: ignore[arg-type]

    additions: Additions = {}
    for name, node in nodes.items():
        if node.get("node_type") == "group":
            additions[f"{name}/"] = partial(opened, nodes, name)
        elif "/" not in name:  # alone, since variables of different ages may differ in size
            with_axes = {name, *(node.get("dimension_names") or ())} & nodes.keys()
            additions[name] = partial(opened, {n: nodes[n] for n in with_axes}, None)
    return additions


def _netcdf_additions(path: Path, ours: Nodes) -> Additions:
    def opened(group: str) -> xr.Dataset:
        return _open_decoded(netcdf.group_of(path, group))

    def variable(name: str) -> xr.Dataset:
        return opened("")[[name]].drop_vars(ours, errors="ignore")

    additions: Additions = {f"{name}/": partial(opened, name) for name in netcdf.subgroups(path)}
    additions |= {name: partial(variable, name) for name in netcdf.group_of(path).get_variables()}
    return {name: add for name, add in additions.items() if name.partition("/")[0] not in ours}


def _zarr_group(store: ReadingStore, group: str) -> xr.Dataset:
    try:
        return _open_raw(
            store,  # type: ignore[arg-type]  # xarray's annotation omits Zarr's stores
            engine="zarr",
            group=group or None,
            consolidated=True,
            zarr_format=3,
        )
    except MALFORMED as error:
        raise ValueError(f"Zarr cannot open it: {error!r}") from error


def _netcdf_group(path: Path, group: str) -> xr.Dataset:
    return _open_raw(netcdf.group_of(path, group))


def _require_format(where: Location, attributes: Mapping[str, object]) -> None:
    """Check the format's version, which may be missing since xarray replaces all attributes."""
    if (version := attributes.get("lwx_format", FORMAT)) != FORMAT:
        raise InputError(
            f"{where} has store format {version}, and this lwx reads format {FORMAT}; "
            "upgrade to a newer lwx"
        )


def _is_system_error(error: BaseException | None) -> bool:
    """Whether the operating system failed. NetCDF gives its own errors negative numbers."""
    return isinstance(error, OSError) and (error.errno or 0) > 0 and error.errno != errno.EINVAL


def _is_not_absence(error: Exception) -> bool:
    return not isinstance(error, FileNotFoundError)


def _nothing_at(url: Location) -> InputError:
    return InputError(f"there is no store at {url}; check the URL")


def _not_a_store(where: Location) -> InputError:
    return InputError(
        f"{where} is not an lwx store; name one that lwx wrote, or for a run a new path"
    )


def _cannot_open(where: Location, cause: object) -> InputError:
    return InputError(
        f"cannot open {where}: {str(cause) or type(cause).__name__}; check it and your access"
    )


@cache
def _downloads() -> TemporaryDirectory[str]:
    folder = TemporaryDirectory(prefix="lwx-", ignore_cleanup_errors=True)
    atexit.register(folder.cleanup)
    return folder

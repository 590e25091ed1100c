"""Read the groups of a NetCDF file, all through one handle."""

from pathlib import Path
from weakref import WeakValueDictionary

from xarray.backends import CachingFileManager, NetCDF4DataStore

# With text in a file, HDF5 crashes if it is opened twice, closed once, and then opened again.
_HANDLES: WeakValueDictionary[tuple[object, ...], CachingFileManager] = WeakValueDictionary()


def group_of(path: Path, group: str = "") -> NetCDF4DataStore:
    """A group for xarray to open. The file closes once nothing refers to it."""
    from netCDF4 import Dataset

    status = path.stat()
    identity = path, status.st_ino, status.st_mtime_ns, status.st_size
    handle = CachingFileManager(Dataset, str(path), mode="r", kwargs={"auto_complex": True})  # type: ignore[type-var]
    return NetCDF4DataStore(_HANDLES.setdefault(identity, handle), group or None, mode="r")


def subgroups(path: Path, group: str = "") -> list[str]:
    """The paths of all groups below this one."""
    store = group_of(path, group)
    children = [f"{group}/{name}".lstrip("/") for name in store.ds.groups]
    return [name for child in children for name in (child, *subgroups(path, child))]

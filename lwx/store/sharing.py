"""`lwx.export`, `lwx.merge` and `lwx.verify`. What they write appears whole or not at all."""

import tempfile
import zipfile
from collections.abc import Hashable, Iterable
from pathlib import Path

import dask
import numpy as np
import xarray as xr

from lwx import inputs
from lwx.errors import InputError, StoreError
from lwx.rules.selection import select
from lwx.schema import CURVE
from lwx.store.additions import Groups, copy_additions
from lwx.store.durable import PRIVATE, drafting
from lwx.store.layout import chunks, safe_name
from lwx.store.location import (
    Location,
    StorageOptions,
    file_system,
    is_vacant,
    local_path,
    options_for,
    require_netcdf_name,
    require_writable,
)
from lwx.store.merging import copy_into, joint_ledger
from lwx.store.reader import Reader
from lwx.store.round_trip import storable

STOPS = "stops"  # the name of their group in an export


def export(
    store: Location,
    out: Location,
    *,
    stops: bool = False,
    overwrite: bool = False,
    storage_options: StorageOptions | None = None,
) -> None:
    """Copy a store, with sorted axes, checking every value on the way.

    Variables and groups that you have saved into the store are copied too.

    Parameters
    ----------
    store
        Anything that `open` takes.
    out
        A path or an fsspec URL that ends in ``.nc`` (compressed NetCDF-4), ``.zip`` (zipped Zarr)
        or ``.zarr`` (a folder, which a run can extend).
    stops
        Add the result of `select`, with its default rules, as the group ``stops``.
    overwrite
        Replace an existing NetCDF or zip file. A folder is never replaced.
    storage_options
        Credentials and settings for fsspec.

    Examples
    --------
    >>> import lwx
    >>> _ = lwx.run("shaw", seeds=2, deltas="1%", kmax=16, store="runs.zarr")
    >>> lwx.export("runs.zarr", "runs.nc")
    >>> lwx.open("runs.nc").seed.values
    array([0, 1])

    A colleague reads the stops without lwx.

    >>> import xarray as xr
    >>> lwx.export("runs.zarr", "with-stops.nc", stops=True)
    >>> xr.load_dataset("with-stops.nc", group="stops").k_stop.dims
    ('rule', 'problem', 'delta', 'seed')
    """
    suffix = Path(str(out)).suffix
    if suffix not in (".nc", ".zip", ".zarr"):
        raise InputError(f"{out} names no known format; end it in .nc, .zip or .zarr")
    _copy([store], out, overwrite, storage_options, stops)


def merge(
    stores: Iterable[Location], out: Location, *, storage_options: StorageOptions | None = None
) -> None:
    """Join stores into a new one.

    A label must have the same configuration in all of them, and a trajectory that several hold
    must have the same values, to 1e-6.

    Parameters
    ----------
    stores
        Anything that `open` takes, in a list.
    out
        A new path or fsspec URL. One that ends in ``.nc`` gives NetCDF-4, one in ``.zip`` zipped
        Zarr, and any other a folder.
    storage_options
        Credentials and settings for fsspec. If web and cloud URLs are mixed, the web gets those
        for HTTP, such as ``headers``, and the cloud the others.

    Examples
    --------
    >>> import lwx
    >>> for seed in (0, 1):
    ...     _ = lwx.run("shaw", seeds=[seed], deltas="1%", kmax=16, store=f"part{seed}.zarr")
    >>> lwx.merge(["part0.zarr", "part1.zarr"], "joined.zarr")
    >>> lwx.open("joined.zarr").seed.values
    array([0, 1])
    """
    if not (stores := list(inputs.listed(stores))):
        raise InputError("stores is empty; name the stores to merge")
    _copy(stores, out, False, storage_options)


def verify(store: Location, *, storage_options: StorageOptions | None = None) -> list[str]:
    """Read a whole store, and name each damaged or lost chunk.

    Parameters
    ----------
    store
        A Zarr folder, a zip of one, a NetCDF export, or an fsspec URL of any of them.
    storage_options
        Credentials and settings for fsspec.

    Returns
    -------
    list of str
        A line for each damaged place. An empty list means that the store is whole.

    Raises
    ------
    StoreError
        If a file cannot be read after several attempts, so that nothing is known of it.

    Examples
    --------
    >>> import pathlib, lwx
    >>> _ = lwx.run("shaw", seeds=2, deltas="1%", kmax=16, store="checked.zarr")
    >>> lwx.verify("checked.zarr")
    []
    >>> pathlib.Path("checked.zarr/gap/c/0/0/0/0").unlink()
    >>> lwx.verify("checked.zarr")
    ['gap (problem shaw, delta 1%, seeds 0 to 1) is lost']
    """
    reader = Reader(store, storage_options)
    return [str(damage) for damage in reader.scan(reader.ledger.labels)]


def _copy(
    stores: list[Location],
    out: Location,
    overwrite: bool,
    options: StorageOptions | None,
    stops: bool = False,
) -> None:
    places = [*stores, out]
    readers = [Reader(s, options_for(s, places, options)).require_intact() for s in stores]
    new_groups = {STOPS: _stops(readers[0])} if stops else {}
    _write(readers, new_groups, out, overwrite, options_for(out, places, options))


def _stops(reader: Reader) -> xr.Dataset:
    """Each rule's stops. They may replace those of an earlier export, but nothing else."""
    additions = reader.source.additions()
    if (earlier := additions.get(f"{STOPS}/")) and "chosen_by" in earlier().attrs:
        del additions[f"{STOPS}/"]
    if STOPS in {
        name.rstrip("/").casefold() for name in (*reader.source.metadata.nodes, *additions)
    }:
        raise InputError(
            f"{reader.where} has a problem, a variable or a group called {STOPS!r} already; export "
            "it without stops, and save the result of lwx.select with xarray"
        )
    ds = reader.dataset()
    stops = select(ds) if ds.kmax.max() >= 10 else select(ds, discard=0)
    stops = stops.assign_coords(rule=stops.rule.astype(object))  # Zarr has no text of fixed width
    return stops.compute(scheduler="threads")


def _write(
    readers: list[Reader],
    new_groups: Groups,
    out: Location,
    overwrite: bool,
    options: StorageOptions | None,
) -> None:
    ledger, suffix, path = joint_ledger(readers), Path(str(out)).suffix, local_path(out)
    is_file = suffix in (".nc", ".zip")
    if path is None:
        return _upload(readers, new_groups, str(out), overwrite and is_file, options or {})
    if not (overwrite and is_file and path.is_file()) and (
        path.exists() if is_file else not is_vacant(path)
    ):
        remedy = ", or use --overwrite" if is_file and len(readers) == 1 else ""
        raise InputError(f"{out} exists; name a new path{remedy}")
    if suffix == ".nc":
        require_netcdf_name(path)
    with drafting(require_writable(path)) as draft:
        if not is_file:
            return copy_into(draft, readers, ledger, new_groups)
        with tempfile.TemporaryDirectory(prefix=f"{draft.name}-", dir=path.parent) as folder:
            if suffix == ".zip" or len(readers) > 1:
                copy_into(Path(folder), readers, ledger, new_groups)
                readers = [Reader(folder)]
            if suffix == ".zip":
                return _zip(Path(folder), draft)
            return _netcdf(readers[0], new_groups, draft)


def _upload(
    readers: list[Reader], new_groups: Groups, url: str, overwrite: bool, options: StorageOptions
) -> None:
    try:
        system, target = file_system(url, options)
        if system.exists(target) and not overwrite:
            raise InputError(f"{url} exists; name a new place")
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, Path(url).name)
            _write(readers, new_groups, copy, False, None)
            if copy.is_file():
                system.put_file(str(copy), target)
                return
            files = [file for file in _files(copy) if file.parent != copy]
            for batch in (files, [copy / "zarr.json"]):  # the root comes last, as the commit
                remote = [f"{target}/{file.relative_to(copy).as_posix()}" for file in batch]
                system.put(list(map(str, batch)), remote)
    except (InputError, StoreError):
        raise
    except ImportError as error:
        raise InputError(f"cannot write {url}: {error}; for S3, install lwx[s3]") from None
    except Exception as error:
        raise StoreError(f"cannot write {url}: {error!r}; check the URL and your access") from error


def _zip(folder: Path, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # chunks are compressed already
        for file in _files(folder):
            archive.write(file, file.relative_to(folder).as_posix())


def _files(folder: Path) -> list[Path]:
    return sorted(f for f in folder.rglob("*") if f.is_file() and f.parent != folder / PRIVATE)


def _netcdf(reader: Reader, new_groups: Groups, path: Path) -> None:
    def append(more: xr.Dataset, group: str | None) -> None:
        more.to_netcdf(path, "a", group=group, engine="netcdf4", auto_complex=True)

    ds = reader.dataset()
    encoding: dict[Hashable, dict[str, object]] = {}
    for name, variable in ds.variables.items():
        if variable.dtype != object:
            encoding[name] = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
        if variable.dims == CURVE:
            shape = np.minimum(chunks(str(name), ds.sizes["k"]), variable.shape)
            encoding[name]["chunksizes"] = tuple(shape.tolist())
    try:
        with dask.config.set(scheduler="synchronous"):  # no write outlives a failure
            ds.to_netcdf(path, engine="netcdf4", encoding=encoding)
        for label in filter(reader.ledger.finished, reader.ledger.labels):
            if reader.has_reference(label):
                append(storable(reader.reference(label)), safe_name(label))
        copy_additions([reader], reader.ledger, append, new_groups)
    except RuntimeError as error:  # all that the library says of a failed write
        raise OSError(f"{error}, as from a full disk") from error

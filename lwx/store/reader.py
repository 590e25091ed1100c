"""Open a store: check its ledger at once, and its curves when they are read."""

import uuid
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr

from lwx.errors import REPAIR, StoreError
from lwx.schema import CELL, State
from lwx.store.access import decoded
from lwx.store.axes import read_axes
from lwx.store.cells import read_cells
from lwx.store.curves import (
    Chunk,
    CurveReader,
    Damage,
    LazyCurves,
    chunk_width,
    chunks_of,
    place_of,
)
from lwx.store.layout import safe_name
from lwx.store.ledger import Ledger
from lwx.store.location import Location, StorageOptions, local_path
from lwx.store.metadata import damaged_nodes, stored_configurations
from lwx.store.round_trip import as_written
from lwx.store.source import open_source

CHUNKS_PER_TASK = 4  # for a single one, Dask takes as long as the reading


class Reader:
    """An open store. Its ledger is read at once, and is the snapshot that all reads agree with."""

    def __init__(self, where: Location, storage_options: StorageOptions | None = None) -> None:
        self.where, self._path = where, local_path(where)
        self._stamp = self._path and _stamp(self._path)
        self.source = source = open_source(where, storage_options)
        configurations = stored_configurations(source.metadata.nodes)
        self.axes = axes = read_axes(source, configurations)
        self.ledger = Ledger(axes.points_per_octave, configurations, axes.deltas, axes.seeds)
        self.ledger.cells, self.damaged_trajectories, damage = read_cells(source, self.ledger)
        self.written_cells = self.ledger.cells
        if any(config["kmax"] < axes.kmax for config in configurations.values()):
            self.ledger.cells = self.ledger.cells_at_kmax()  # there is room to have gone further
        self.damage = damage + self._damaged_axes()  # in the ledger; `scan` looks at the rest

    def require_intact(self) -> "Reader":
        if self.damage:
            raise StoreError(f"{self.where}: {self.damage[0]}; {REPAIR}")
        return self

    def dataset(self) -> xr.Dataset:
        """The lazy Dataset, with delta and seed sorted."""
        order = self.ledger.order()
        return self.ledger.dataset({name: self._lazy(name, order) for name in self.ledger.curves()})

    def has_reference(self, label: str) -> bool:
        """Whether a problem has a subgroup. A copy that xarray saved has none."""
        return safe_name(label) in self.source.metadata.nodes

    def reference(self, label: str) -> xr.Dataset:
        """The subgroup of a problem, in memory."""
        if (ds := self._intact_reference(label)) is None:
            raise StoreError(f"{self.where}: the subgroup of {label} is damaged or lost; {REPAIR}")
        return ds

    def curves(self, name: str) -> CurveReader:
        ledger, stored = self.ledger, self.source.root.variables[name]
        check = partial(_require_current, self._path, self._stamp, ledger)
        where, files = str(self.where), self.source.files
        return CurveReader(
            where, files, name, stored, ledger, ledger.ks, chunk_width(stored), check
        )

    def scan(self, labels: Iterable[str]) -> list[Damage]:
        """Read everything that these problems have, and list what is wrong."""
        labels = list(labels)
        subgroups = [
            Damage("the subgroup", f"problem {label}", "damaged or lost", label=label)
            for label in labels
            if self.ledger.finished(label)
            and self.has_reference(label)
            and self._intact_reference(label) is None
        ]
        return self.damage + self._damaged_metadata() + subgroups + self._damaged_curves(labels)

    def _damaged_axes(self) -> list[Damage]:
        # A problem with no finished run may be halfway through being replaced.
        settled = np.flatnonzero([self.ledger.finished(label) for label in self.ledger.labels])
        names = list(self.axes.damaged)
        for name in ("omega", "tau", "kmax"):
            stored, committed = self.source.values(name), self.ledger.axes()[name]
            # A larger kmax is written just before its commit.
            is_wrong = np.less if name == "kmax" else np.not_equal
            if stored is None or is_wrong(stored[settled], committed[settled]).any():
                names.append(name)
        for name in names:
            self.source.files.require_certain_absence(name)
        return [Damage(name, "all values", "damaged or lost") for name in names]

    def _damaged_metadata(self) -> list[Damage]:
        metadata = self.source.metadata
        damage = [
            Damage(name, "all values", "out of order for plain xarray, which has rewritten it")
            for name in self.axes.mislabelled
        ]
        if metadata.top_is_damaged:
            damage.append(Damage("zarr.json", "at the top", "damaged or lost"))
        if self._path and self._path.is_dir():
            changing = {safe_name(n) for n in self.ledger.labels if not self.ledger.finished(n)}
            nodes = damaged_nodes(self.source.files, metadata, changing)
            damage += [Damage(node, "its zarr.json", "damaged or lost") for node in nodes]
        return damage

    def _damaged_curves(self, labels: list[str]) -> list[Damage]:
        ledger = self.ledger
        readers = {name: self.curves(name) for name in ledger.curves()}
        chunks = [
            (name, cells)
            for label in labels
            for name in ledger.curves(label)
            for cells in chunks_of(readers[name].stored, [ledger.labels.index(label)])
            if ledger.state[cells].any()
        ]

        def inspect(chunk: tuple[str, Chunk]) -> Damage | None:
            name, cells = chunk
            _, cause = readers[name].read(*cells)
            return Damage(name, place_of(ledger, *cells), cause, cells) if cause else None

        with ThreadPoolExecutor(4) as pool:
            return [damage for damage in pool.map(inspect, chunks) if damage]

    def _intact_reference(self, label: str) -> xr.Dataset | None:
        group = safe_name(label)
        ds, _ = decoded(lambda: as_written(self.source.open_group(group).load()))
        if ds is not None:
            return ds
        for node in self.source.metadata.nodes:
            if node.startswith(f"{group}/"):
                self.source.files.require_certain_absence(node)
        return None

    def _lazy(self, name: str, order: list[np.ndarray]) -> dask.array.Array:
        reader = self.curves(name)
        chunks = 1, 1, CHUNKS_PER_TASK * reader.width, -1
        shape = (*self.ledger.state.shape, reader.ks.size)
        return dask.array.from_array(
            LazyCurves(reader, order, shape),
            chunks,
            name=f"{name}-{uuid.uuid4().hex}",
            asarray=False,
            fancy=False,
            meta=np.empty((0,) * 4),
        )


def _stamp(path: Path) -> tuple[int, int] | None:
    """What changes with each commit."""
    commit = path / "zarr.json" if (path / "zarr.json").exists() else path
    return (commit.stat().st_ino, commit.stat().st_mtime_ns) if commit.exists() else None


def _require_current(path: Path | None, stamp: object, ledger: Ledger, p: int) -> None:
    """Refuse to read for a lazy Dataset whose store has since been replaced or overwritten."""
    if path is None or (now := _stamp(path)) == stamp:
        return
    if now is None:
        raise StoreError(
            f"{path} is gone, or this is a worker that cannot see it; "
            "on a cluster, compute with scheduler='threads'"
        )
    if not _ledger_at(path, now).continues(ledger, p):
        raise StoreError(f"{path}: {ledger.labels[p]!r} has been replaced; open the store again")


@lru_cache(maxsize=2)
def _ledger_at(path: Path, stamp: object) -> Ledger:
    return Reader(path).ledger


def open(store: Location, *, storage_options: StorageOptions | None = None) -> xr.Dataset:
    """Open a store as a lazy Dataset (problem, delta, seed, k).

    Parameters
    ----------
    store
        A Zarr folder, a zip of one, a NetCDF export, or an fsspec URL of any of them.
    storage_options
        Credentials and settings for fsspec.

    Returns
    -------
    xarray.Dataset
        The trajectories that were finished at this moment, with sorted axes; the others are NaN.
        Reading a damaged or lost chunk raises `StoreError`.

    Examples
    --------
    >>> import lwx
    >>> _ = lwx.run("shaw", seeds=2, deltas="1%", kmax=16, store="runs.zarr")
    >>> lwx.open("runs.zarr").error.shape
    (1, 1, 2, 17)
    """
    ds = Reader(store, storage_options).require_intact().dataset()
    ds.encoding["source"] = str(store)  # as xarray's own readers do
    ds.encoding["lwx_state"] = ds.state.copy()
    return ds


def source_of(ds: xr.Dataset, part: xr.Dataset) -> str:
    """The store that holds all finished runs of a part of `ds`, or "" if none is known to.

    A join of several stores keeps the encoding of the first.
    """
    if "lwx_state" not in ds.encoding:
        return ""
    stored = ds.encoding["lwx_state"].reindex({dim: part[dim].values for dim in CELL}, fill_value=0)
    is_foreign = (part.state.variable >= State.DONE) & (stored.variable < State.DONE)
    return "" if is_foreign.any() else ds.encoding["source"]


def as_dataset(given: xr.Dataset | Location) -> xr.Dataset:
    """Accept a Dataset or the place of a store."""
    return given if isinstance(given, xr.Dataset) else open(given)

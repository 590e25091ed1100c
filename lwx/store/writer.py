"""The one writer of a store. The order of its writes keeps the store whole if it is killed."""

import logging
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
import zarr
from numpy.typing import DTypeLike
from zarr.codecs import BloscCodec, Crc32cCodec

from lwx.schema import CURVE, VARIABLES, State, variable
from lwx.store import user_variables
from lwx.store.access import Folder
from lwx.store.axes import cells_that_sorting_moves, trajectory_checksum
from lwx.store.backup import Backup
from lwx.store.durable import DurableStore, remove, reporting, write_file
from lwx.store.layout import ALL_NAN, chunks, require_distinct_names, safe_name
from lwx.store.ledger import BLANK, Ledger, as_slice
from lwx.store.metadata import (
    consolidate,
    consolidated,
    document,
    lwx_variables,
    node_checksum,
    roll_back,
)
from lwx.store.reader import Reader
from lwx.store.round_trip import digest, storable

log = logging.getLogger("lwx")


class Writer:
    """Writes a ledger, and then the trajectories that it plans, to a folder."""

    def __init__(self, path: Path, ledger: Ledger) -> None:
        require_distinct_names(ledger.labels, ledger.curves(), ledger.factors())
        self.path, self.ledger = path, ledger
        self._store, self._files = DurableStore(path), Folder(path)
        self._arrays: dict[str, zarr.Array] = {}
        self._samples: list[list[int]] = []  # the cells whose checksums are in the backup

    def commit(
        self,
        references: Mapping[str, xr.Dataset],
        before: Reader | None = None,
        obsolete: Iterable[str] = (),
    ) -> None:
        """Bring the folder in line with the ledger, deleting the `obsolete` folders of chunks.

        `before` is the store as it stands, if there is one. Readers go by the top-level zarr.json.
        Until that is replaced, in the last step, they see the old axes, which the new continue.
        """
        ledger = self.ledger
        with reporting(self.path):
            if before:
                roll_back(self.path, before.source.metadata)
                user_variables.restore_order(self.path, before.axes, before.source.backup)
            else:
                zarr.create_group(self._store, attributes=ledger.root_attributes(), zarr_format=3)
            self.back_up()
            # `state` is first, so that a trajectory is pending before its values are deleted.
            for name in reversed(BLANK):
                self._array(name)[:] = ledger.cells[name]
            for folder in obsolete:
                remove(self.path / folder)
            axes = ledger.axes()
            for name, values in axes.items():
                self._array(name)[:] = values
            for name in sorted({*ledger.curves(), *lwx_variables(self._files)}):
                self._array(name)  # resizes it
            user_variables.resize(self.path, {name: axes[name].size for name in CURVE})
            self._write_references(references)
            for name, factor in ledger.factors().items():
                self._write_factor(name, factor)
            self._commit_configurations()

    def commit_kmax(self, larger: Mapping[str, int]) -> None:
        """Give these labels a larger kmax, which all their finished runs have reached."""
        for label, kmax in larger.items():
            self.ledger.configurations[label]["kmax"] = kmax
        with reporting(self.path):
            self._array("kmax")[:] = self.ledger.axes()["kmax"]
            self._commit_configurations()

    def _commit_configurations(self) -> None:
        self._array("problem").update_attributes(self.ledger.attributes("problem"))
        consolidate(self.path, self.ledger.root_attributes())

    def back_up(self) -> None:
        """Save what a reader needs if the axes or the metadata are damaged or rewritten."""
        ledger = self.ledger
        finished = (ledger.state >= State.DONE).any(axis=(1, 2))
        settled = {
            *ledger.curves(),
            *BLANK,
            *ledger.axes(),
            *map(safe_name, np.array(ledger.labels, object)[finished]),
        }
        with reporting(self.path):
            samples = [(cell, self._checksums(cell)) for cell in cells_that_sorting_moves(ledger)]
            Backup(
                ledger.deltas.tolist(),
                ledger.seeds.tolist(),
                ledger.points_per_octave,
                metadata={
                    name: node_checksum(name, node)
                    for name, node in consolidated(document(self._files)).items()
                    if name.partition("/")[0] in settled
                },
                samples=samples,
                user_variables=user_variables.checksums(self.path) if samples else {},
            ).save(self.path)
        self._samples = [cell for cell, _ in samples]

    def _checksums(self, cell: list[int]) -> dict[str, str]:
        """The checksums of one finished trajectory, one for each variable along k."""
        return {
            name: trajectory_checksum(zarr.open_array(self._store, path=name, zarr_format=3), cell)
            for name in self.ledger.curves(self.ledger.labels[cell[0]])
        }

    def write(self, label: str, where: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        """Store finished trajectories, one for each row (delta position, seed position).

        Of one that is stored already, only the part beyond the label's kmax is written.
        """
        ledger, p = self.ledger, self.ledger.labels.index(label)
        points = int((ledger.ks <= ledger.configurations[label]["kmax"]).sum())
        with reporting(self.path):
            goes_on = self._keep_repeated(label, where, values, points)
            for rows, start in ((goes_on, points), (~goes_on, 0)):
                if rows.any():
                    part = values if rows.all() else {name: v[rows] for name, v in values.items()}
                    self._write_from(start, p, where[rows], part)
        ledger.mark(label, where, values)
        has_changed = any(
            q == p and (where == cell).all(axis=1).any() for q, *cell in self._samples
        )
        if has_changed or (not self._samples and cells_that_sorting_moves(ledger)):
            self.back_up()

    def _keep_repeated(
        self, label: str, where: np.ndarray, values: Mapping[str, np.ndarray], points: int
    ) -> np.ndarray:
        """The rows that repeat a stored run. One that they do not repeat becomes pending.

        So no trajectory is ever pieced together from two different paths.
        """
        ledger, p = self.ledger, self.ledger.labels.index(label)
        cells = np.full(len(where), p), *where.T
        is_stored = ledger.state[cells] >= State.DONE
        if not is_stored.any():
            return is_stored
        end, residual = 2 * ledger.configurations[label]["kmax"], values["residual"]
        stored = np.asarray(self._array("residual").vindex[*cells, np.array([points - 1])])
        repeats = np.isclose(residual[:, points - 1], stored, 1e-4, 1e-8 * residual[:, 0])
        repeats &= values["steps"].clip(max=end) == ledger.cells["steps"][cells].clip(max=end)
        if (others := is_stored & ~repeats).any():
            log.warning("Replacing %d runs of %r, which went another way now", others.sum(), label)
            self._array("state").vindex[tuple(axis[others] for axis in cells)] = State.PENDING
        return is_stored & repeats

    def _write_from(
        self, start: int, p: int, where: np.ndarray, values: Mapping[str, np.ndarray]
    ) -> None:
        """Write the curves from a position along k on, and then the cells."""

        def put(name: str) -> None:
            for d in np.unique(where[:, 0]):
                rows = np.flatnonzero(where[:, 0] == d)
                seeds = as_slice(where[rows, 1])
                along_k = [slice(start, size) for size in values[name].shape[1:]]
                part = values[name][rows, start:] if along_k else values[name][rows]
                self._array(name).oindex[p, int(d), seeds, *along_k] = part
                if name not in VARIABLES:
                    self._note_omitted(name, p, d, where[rows, 1], values[name].shape[1])

        # A run is finished by its `state`, and has gone beyond kmax by its `steps`.
        promises = ["steps", "state"] if start else ["state"]
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(put, values.keys() - promises))
        for name in promises:  # only now are the values on disk
            put(name)

    def _note_omitted(self, name: str, p: int, d: int, seeds: np.ndarray, points: int) -> None:
        """Tell chunks of NaN from lost ones, since NaN may be the value of a user's quantity."""
        width, length = self._array(name).chunks[2:]
        for i, j in product(np.unique(seeds // width), range(-(-points // length))):
            chunk = self.path / name / f"c/{p}/{d}/{i}/{j}"
            if chunk.exists():
                chunk.with_suffix(ALL_NAN).unlink(missing_ok=True)
            else:
                write_file(self.path, chunk.with_suffix(ALL_NAN), b"")

    def _array(self, name: str) -> zarr.Array:
        """An array, made or resized to the ledger's axes when first asked for."""
        if name not in self._arrays:
            described, axes = variable(name), self.ledger.axes()
            shape = tuple(axes[dim].size for dim in described.dims)
            if (self.path / name / "zarr.json").exists():
                array = zarr.open_array(self._store, path=name, mode="r+", zarr_format=3)
                if array.shape != shape:
                    array.resize(shape)
            else:
                array = self._create(
                    name,
                    described.dims,
                    self.ledger.attributes(name),
                    shape,
                    described.dtype,
                    chunks(name, axes["k"].size),
                    described.fill,
                )
            self._arrays[name] = array
        return self._arrays[name]

    def _write_factor(self, name: str, factor: xr.Variable) -> None:
        """For other programs: lwx reads the configurations. A new level may change the type."""
        is_text = factor.dtype == object
        stored_type = document(self._files, name).get("data_type")
        if stored_type == ("string" if is_text else factor.dtype.name):
            array = zarr.open_array(self._store, path=name, mode="r+", zarr_format=3)
            array.resize(factor.shape)
        else:
            remove(self.path / name)
            attrs = factor.attrs | {"coordinates": name}  # which makes it a coordinate to xarray
            dtype = str if is_text else factor.dtype
            array = self._create(
                name, factor.dims, attrs, factor.shape, dtype, chunks("problem", 0)
            )
        array[:] = factor.values

    def _write_references(self, references: Mapping[str, xr.Dataset]) -> None:
        """The labels of a sweep share few subgroups, and to copy one is far quicker."""
        written: dict[str, tuple[Path, xr.Dataset]] = {}
        for label, given in references.items():
            group, reference = safe_name(label), storable(given)
            remove(self.path / group)
            attrs = {"problem": label, "checksum": digest(reference)}
            if auxiliary := sorted(map(str, reference.coords.keys() - reference.dims)):
                attrs["coordinates"] = " ".join(auxiliary)
            zarr.create_group(self._store, path=group, attributes=attrs, zarr_format=3)
            folder, earlier = written.setdefault(attrs["checksum"], (self.path / group, reference))
            if earlier is reference or not earlier.identical(reference):
                self._write_arrays(group, reference)
                continue
            for file in filter(Path.is_file, folder.glob("*/**/*")):
                copy = self.path / group / file.relative_to(folder)
                write_file(self.path, copy, file.read_bytes())

    def _write_arrays(self, group: str, reference: xr.Dataset) -> None:
        for name, v in reference.variables.items():
            dtype = str if v.dtype.kind in "OUT" else v.dtype
            array = self._create(f"{group}/{name}", v.dims, v.attrs, v.shape, dtype)
            array.with_config({"write_empty_chunks": True})[:] = v.values

    def _create(
        self,
        name: str,
        dims: Iterable[Hashable],
        attrs: Mapping[str, object],
        shape: tuple[int, ...],
        dtype: DTypeLike,
        chunk_shape: tuple[int, ...] | None = None,
        fill: float | str | None = None,
    ) -> zarr.Array:
        return zarr.create_array(
            self._store,
            name=name,
            shape=shape,
            dtype=dtype,
            chunks=chunk_shape or "auto",
            fill_value=fill,
            dimension_names=list(map(str, dims)),
            attributes={key: np.asarray(value).tolist() for key, value in attrs.items()},
            compressors=[BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()],
            zarr_format=3,
        )


class MemoryWriter:
    """Stands in for a `Writer` in a run without a store. The ledger's axes must be sorted."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        shape = (*ledger.state.shape, ledger.ks.size)
        self.curves = {name: np.full(shape, np.nan) for name in ledger.curves()}

    def write(self, label: str, where: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        p = self.ledger.labels.index(label)
        for name in self.ledger.curves(label):
            self.curves[name][p, *where.T, : values[name].shape[1]] = values[name]
        self.ledger.mark(label, where, values)

"""Read the axes of a store, and find out which label belongs to which position.

`lwx.open` sorts the axes. When xarray saves a variable from that Dataset into the store, it
overwrites the store's axes with the sorted ones, but moves only the variables that it saves. The
backup tells the former order, and checksums of a few trajectories tell whether lwx's have moved.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
import zarr

from lwx.errors import StoreError
from lwx.schema import CELL, Configuration, State
from lwx.store.access import Folder, decoded
from lwx.store.backup import BACKUP
from lwx.store.durable import PRIVATE
from lwx.store.ledger import Ledger, checksum, positions
from lwx.store.source import Source, beyond_repair, only_a_part
from lwx.tracing.grid import EVERY_K, POINTS_PER_OCTAVE, grid_points

REORDERED = PRIVATE / "reordered"  # files that a run was putting in place; see `user_variables`
Labels = dict[str, np.ndarray]  # along problem, delta and seed


@dataclass(frozen=True)
class Axes:
    labels: Labels  # of lwx's variables
    stored: Labels  # as the coordinates have them, or as `labels` where those are damaged
    backed_up: Labels  # as lwx last wrote them
    points_per_octave: int
    kmax: int  # the end of the stored k axis
    damaged: list[str]

    @property
    def deltas(self) -> np.ndarray:
        return self.labels["delta"]

    @property
    def seeds(self) -> np.ndarray:
        return self.labels["seed"]

    @property
    def are_rewritten(self) -> bool:
        """Whether another program has changed the order of the coordinates."""
        return bool(_differing(self.stored, self.backed_up))

    @property
    def mislabelled(self) -> list[str]:
        """The axes whose coordinates do not fit lwx's variables."""
        return _differing(self.labels, self.stored)


def read_axes(source: Source, configurations: dict[str, Configuration]) -> Axes:
    intact = {name: _intact_axis(source, name) for name in (*CELL, "k")}
    backed_up = {name: _backed_up(source, name, intact[name]) for name in ("delta", "seed")}
    backed_up["problem"] = np.array(list(configurations), object)
    stored = {name: backed_up[name] if (axis := intact[name]) is None else axis for name in CELL}
    labels = _true_labels(source, stored, backed_up) if _differing(stored, backed_up) else stored
    points = _points_per_octave(source, intact["k"])
    kmax = int(_first_ks(points, source.root.sizes["k"])[-1])
    if kmax < max(config["kmax"] for config in configurations.values()):
        raise only_a_part(source.where, f"k ends at {kmax}")
    damaged = [name for name, axis in intact.items() if axis is None]
    return Axes(labels, stored, backed_up, points, kmax, damaged)


def cells_that_sorting_moves(ledger: Ledger) -> list[list[int]]:
    """For each unsorted axis, a finished trajectory whose position on it sorting would change."""
    finished, cells = ledger.state >= State.DONE, []
    for axis, labels in enumerate((np.array(ledger.labels, object), ledger.deltas, ledger.seeds)):
        moves = np.expand_dims(labels != np.sort(labels), [i for i in range(3) if i != axis])
        if (candidates := finished & moves).any():
            cells.append([int(i) for i in np.unravel_index(candidates.argmax(), finished.shape)])
    return cells


def trajectory_checksum(array: zarr.Array | xr.Variable, cell: list[int]) -> str:
    """A checksum of the values along k, which a longer axis leaves alone. "" if damaged."""
    values, _ = decoded(lambda: np.asarray(array[tuple(cell)]))
    return "" if values is None else checksum(values[~np.isnan(values)].tobytes())


def _intact_axis(source: Source, name: str) -> np.ndarray | None:
    """The values of an axis, or None if a chunk is damaged, or is lost and reads as filler."""
    axis = source.values(name)
    if axis is None or len(set(axis.tolist())) < axis.size:
        return None
    if name == "problem":
        return axis.astype(object) if all(axis.tolist()) else None
    return axis if (axis >= 0).all() else None


def _backed_up(source: Source, name: str, stored: np.ndarray | None) -> np.ndarray:
    """The deltas or seeds of the backup, continued by the stored ones if it has too few."""
    size = source.root.sizes[name]
    saved = getattr(source.backup, name, [])[:size]
    if len(saved) == size:
        return np.array(saved)
    if stored is None:
        source.files.require_certain_absence(name)
        raise beyond_repair(source.where, f"the axis {name}")
    return np.array(saved + stored[len(saved) :].tolist())


def _true_labels(source: Source, stored: Labels, backed_up: Labels) -> Labels:
    """Whichever of two orders lwx's variables are in."""
    if source.backup is None:
        raise only_a_part(source.where, "its problems are renamed or in another order")
    is_half_restored = isinstance(source.files, Folder) and (source.files.path / REORDERED).exists()
    names = _differing(stored, backed_up)
    if all(set(stored[name]) == set(backed_up[name]) for name in names):
        moved = _samples_have_moved(source, stored, backed_up)
        if moved == {False}:
            return backed_up
        if not moved and (is_half_restored or not _matters(source, stored, backed_up)):
            return backed_up
        if moved == {True} and "problem" not in names:
            return stored
    raise StoreError(
        f"{source.where}: another program has rewritten the labels of {' and '.join(names)}, and "
        "lwx cannot tell whether the trajectories moved with them. If it saved only new variables, "
        f"delete {' and '.join(f'{name}/c' for name in names)} in the store and repeat the run. "
        f"If it saved the whole Dataset, delete {BACKUP.as_posix()}"
    )


def _matters(source: Source, stored: Labels, backed_up: Labels) -> bool:
    """Whether the two orders give any finished trajectory different labels."""
    state = source.values("state")
    agree = np.ix_(*(stored[name] == backed_up[name] for name in CELL))
    return state is None or (state >= State.DONE).sum() > (state[agree] >= State.DONE).sum()


def _samples_have_moved(source: Source, stored: Labels, backed_up: Labels) -> set[bool]:
    """For each trajectory with a checksum in the backup, whether it is where `stored` says."""
    assert source.backup is not None
    answers = set()
    for old, checksums in source.backup.samples:
        new = [int(positions(stored[d], backed_up[d][i])) for d, i in zip(CELL, old, strict=True)]
        for name, expected in checksums.items():
            variable = source.root.variables[name]
            at_old, at_new = (trajectory_checksum(variable, c) == expected for c in (old, new))
            if expected and at_old != at_new:
                answers.add(at_new)
    return answers


def _points_per_octave(source: Source, ks: np.ndarray | None) -> int:
    """The grid of k: as recorded, or else the plainest one that gives the stored axis."""
    recorded = [
        int(points)
        for points in (
            source.backup and source.backup.points_per_octave,
            source.metadata.attributes.get("points_per_octave"),
        )
        if isinstance(points, int | np.integer) and points >= 0
    ]
    if ks is None:
        if not recorded:
            source.files.require_certain_absence("k")
            raise beyond_repair(source.where, "the axis k")
        return recorded[0]
    consecutive = int((ks == np.arange(ks.size)).sum())  # which are 0 to twice the points
    for points in (*recorded, POINTS_PER_OCTAVE, EVERY_K, consecutive // 2):
        if np.array_equal(ks, _first_ks(points, ks.size)):
            return points
    raise only_a_part(source.where, "it lacks some k")


def _first_ks(points_per_octave: int, count: int) -> np.ndarray:
    return grid_points(0, max(count, 1), points_per_octave)


def _differing(first: Labels, second: Labels) -> list[str]:
    return [name for name in CELL if not np.array_equal(first[name], second[name])]

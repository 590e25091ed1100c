"""Everything in a store but the curves: its axes, its configurations and the state of each run."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lwx.schema import STANDARD, VARIABLES, Configuration, State, attributes, variable
from lwx.store import factors
from lwx.store.configuration import differences
from lwx.store.layout import FORMAT, Document
from lwx.tracing.grid import k_grid

BLANK = {"noise_norm": np.nan, "steps": -1, "state": State.NOT_PLANNED}  # in the order of writing
Block = tuple[int, np.ndarray, np.ndarray]  # an index of one problem's cells: deltas by seeds
Rows = slice | np.ndarray  # positions along seed


def _no_cells() -> dict[str, np.ndarray]:
    return {name: np.empty((0, 0, 0), VARIABLES[name].dtype) for name in BLANK}


@dataclass
class Ledger:
    """A store without its curves. The axes are in the store's order, where new labels go last."""

    points_per_octave: int
    configurations: dict[str, Configuration] = field(default_factory=dict)
    deltas: np.ndarray = field(default_factory=lambda: np.empty(0))
    seeds: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    cells: dict[str, np.ndarray] = field(default_factory=_no_cells)  # (problem, delta, seed)
    least_kmax: int = 0  # a stored axis never shrinks, which could not be done safely

    @property
    def labels(self) -> list[str]:
        return list(self.configurations)

    @property
    def state(self) -> np.ndarray:
        return self.cells["state"]

    @property
    def ks(self) -> np.ndarray:
        kmax = max(self.least_kmax, *(c["kmax"] for c in self.configurations.values()))
        return k_grid(kmax, self.points_per_octave)

    def curves(self, label: str | None = None) -> list[str]:
        """The variables along k of one problem, or of any."""
        chosen = self.configurations.values() if label is None else [self.configurations[label]]
        extras = {name for configuration in chosen for name in configuration["extras"]}
        built_in = [name for name in VARIABLES if name in {*STANDARD, *extras}]
        return built_in + sorted(extras - VARIABLES.keys())

    def finished(self, label: str) -> int:
        if label not in self.configurations:
            return 0
        return int((self.state[self.labels.index(label)] >= State.DONE).sum())

    def continues(self, old: "Ledger", p: int) -> bool:
        """Whether the positions of one problem in an earlier ledger still mean the same."""
        label = old.labels[p]
        if not (
            self.labels[p : p + 1] == [label]
            and np.array_equal(self.deltas[: old.deltas.size], old.deltas)
            and np.array_equal(self.seeds[: old.seeds.size], old.seeds)
        ):
            return False
        then, now = old.configurations[label], self.configurations[label]
        if (self.state[p, *np.nonzero(old.state[p] >= State.DONE)] >= State.DONE).all():
            now = now | {"kmax": min(then["kmax"], now["kmax"])}  # the runs have only grown
        return not differences(then, now)

    def cells_at_kmax(self) -> dict[str, np.ndarray]:
        """The cells as if no run had gone on towards a larger kmax that is not yet committed."""
        end = 2 * self.axes()["kmax"][:, None, None]
        steps, state = self.cells["steps"], self.state.copy()
        state[steps >= end] = State.DONE
        return self.cells | {"steps": np.minimum(steps, end), "state": state}

    def include(self, label: str, new: Configuration, deltas: ArrayLike, seeds: ArrayLike) -> Block:
        """Make room for these trajectories, and return their index into the cells."""
        self.configurations.setdefault(label, new)
        self.extend(deltas, seeds)
        rows, columns = positions(self.deltas, deltas), positions(self.seeds, seeds)
        return self.labels.index(label), rows[:, None], columns

    def credit(self, label: str, new: Configuration) -> None:
        """Add the versions that produce some of a problem's trajectories."""
        known = self.configurations[label]["versions"]
        known += [entry for entry in new["versions"] if entry not in known]

    def extend(self, deltas: ArrayLike, seeds: ArrayLike) -> None:
        """Append the labels that are new to the two axes."""
        self.deltas = np.append(self.deltas, np.setdiff1d(deltas, self.deltas))
        self.seeds = np.append(self.seeds, np.setdiff1d(seeds, self.seeds))
        shape = (len(self.configurations), self.deltas.size, self.seeds.size)
        for name, values in self.cells.items():
            padding = [(0, wanted - size) for wanted, size in zip(shape, values.shape, strict=True)]
            self.cells[name] = np.pad(values, padding, constant_values=BLANK[name])

    def forget(
        self, index: int | np.ndarray | tuple[int, np.ndarray], state: State = State.NOT_PLANNED
    ) -> None:
        for name, blank in (BLANK | {"state": state}).items():
            self.cells[name][index] = blank

    def axes(self) -> dict[str, np.ndarray]:
        """The variables of one dimension."""
        settings = {
            name: np.array([c[name] for c in self.configurations.values()], VARIABLES[name].dtype)
            for name in ("omega", "tau", "kmax")
        }
        labels = np.array(self.labels, dtype=object)
        return {
            "problem": labels,
            "delta": self.deltas,
            "seed": self.seeds,
            "k": self.ks,
        } | settings

    def factors(self) -> dict[str, xr.Variable]:
        """The coordinates along problem, which follow from the configurations."""
        return factors.coordinates([c.get("factors", {}) for c in self.configurations.values()])

    def order(self) -> list[np.ndarray]:
        """The positions along problem, delta and seed in the order that users see."""
        return [np.arange(len(self.labels)), np.argsort(self.deltas), np.argsort(self.seeds)]

    def dataset(self, curves: Mapping[str, ArrayLike]) -> xr.Dataset:
        """The Dataset with sorted axes, from curves that are sorted already."""
        cells = {name: values[np.ix_(*self.order())] for name, values in self.cells.items()}
        axes = self.axes() | {"delta": np.sort(self.deltas), "seed": np.sort(self.seeds)}
        variables = {
            name: (variable(name).dims, values, self.attributes(name))
            for name, values in {**curves, **cells, **axes}.items()
        }
        return xr.Dataset(variables, self.factors(), self.root_attributes())

    def mark(self, label: str, where: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        """Enter finished trajectories, one for each row (delta position, seed position)."""
        for name, cells in self.cells.items():
            cells[self.labels.index(label), *where.T] = values[name]

    def root_attributes(self) -> dict[str, object]:
        return {"lwx_format": FORMAT, "points_per_octave": self.points_per_octave}

    def attributes(self, name: str) -> Document:
        if name != "problem":
            return attributes(name)
        text = json.dumps(self.configurations)
        return attributes(name) | {"configurations": text, "checksum": checksum(text.encode())}


def checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"


def as_slice(rows: np.ndarray) -> Rows:
    """A slice if the positions are consecutive, which Zarr reads and writes much faster."""
    return slice(rows[0], rows[-1] + 1) if rows.size and (np.diff(rows) == 1).all() else rows


def positions(axis: np.ndarray, labels: ArrayLike) -> np.ndarray:
    """Where each of `labels` stands on an unsorted axis that holds them all."""
    order = np.argsort(axis)
    return order[np.searchsorted(axis, labels, sorter=order)]

"""Read a variable along k so that a damaged or lost chunk is an error that names its place."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from lwx.errors import REPAIR, StoreError
from lwx.inputs import percent
from lwx.schema import VARIABLES, State, last_valid_k
from lwx.store.access import Files, decoded
from lwx.store.layout import ALL_NAN
from lwx.store.ledger import Ledger, Rows, as_slice

Chunk = tuple[int, int, slice]  # positions along problem, delta and seed


@dataclass(frozen=True)
class Damage:
    """A chunk that cannot be trusted, and the trajectories that it holds."""

    variable: str
    place: str
    cause: str
    cells: Chunk | None = None  # if it is a chunk of a variable along k
    label: str = ""  # if it is this problem's subgroup

    def __str__(self) -> str:
        return f"{self.variable} ({self.place}) is {self.cause}"


@dataclass(frozen=True)
class CurveReader:
    """A variable along k, with the ledger that says which of its values must exist."""

    where: str
    files: Files
    name: str
    stored: xr.Variable
    ledger: Ledger
    ks: np.ndarray
    width: int  # seeds in a chunk
    require_current: Callable[[int], None]  # that a problem has not been replaced since

    def read(self, p: int, d: int, rows: Rows) -> tuple[np.ndarray, str]:
        """The (seed, k) values, NaN where unfinished or past kmax, and any fault in them."""
        values, cause = decoded(lambda: self.stored[p, d, rows, : self.ks.size].values)
        if values is None:
            return np.empty(0), cause
        kmax = self.ledger.configurations[self.ledger.labels[p]]["kmax"]
        last = np.minimum(last_valid_k(self.name, self.ledger.cells["steps"][p, d, rows]), kmax)
        if (last < 0).any() or kmax < self.ks[-1]:
            values = np.where((last[:, None] < 0) | (self.ks > kmax), np.nan, values)
        counts = np.searchsorted(self.ks, last, side="right")
        if self.name in VARIABLES:
            lost = np.count_nonzero(np.isnan(values)) != values.size - counts.sum()
        else:
            lost = self._lacks_a_chunk(p, d, rows, values, counts)
        if lost:
            self.files.require_certain_absence(self.name)
        return values, "lost" if lost else ""

    def _lacks_a_chunk(
        self, p: int, d: int, rows: Rows, values: np.ndarray, counts: np.ndarray
    ) -> bool:
        """Whether a chunk of a user's quantity is absent, and not noted as being all NaN."""
        if "_FillValue" in self.stored.attrs:  # a copy in NetCDF or by xarray has no such notes
            return False
        length = self.stored.encoding["preferred_chunks"]["k"]
        along_seed = np.arange(self.ledger.seeds.size)[rows] // self.width
        blank = [
            f"{self.name}/c/{p}/{d}/{i}/{start // length}"
            for i in np.unique(along_seed)
            for start in range(0, counts[along_seed == i].max(), length)
            if np.isnan(values[along_seed == i, start : start + length]).all()
        ]
        # The note first: a running writer removes it only after it has written the chunk.
        return any(
            self.files.read(key + ALL_NAN) is None and self.files.read(key) is None for key in blank
        )

    def checked(self, p: int, d: int, rows: Rows) -> np.ndarray:
        """The (seed, k) values, or a `StoreError` that names what is wrong with them."""
        try:
            values, cause = self.read(p, d, rows)
        finally:
            self.require_current(p)  # a store that is gone or replaced explains any other error
        if cause:
            rows = np.arange(self.ledger.seeds.size)[rows]
            if (chunks := np.unique(rows // self.width)).size > 1:  # name the one at fault
                for chunk in chunks:
                    self.checked(p, d, rows[rows // self.width == chunk])
            damage = Damage(self.name, place_of(self.ledger, p, d, rows), cause)
            raise StoreError(f"{self.where}: {damage}; {REPAIR}")
        return values


@dataclass(frozen=True)
class LazyCurves:
    """A `CurveReader` as the array that Dask slices, with sorted axes."""

    reader: CurveReader
    order: list[np.ndarray]
    shape: tuple[int, ...]
    dtype = np.dtype(np.float64)
    ndim = 4

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        reader, ledger = self.reader, self.reader.ledger
        index = [np.atleast_1d(axis[part]) for axis, part in zip(self.order, key, strict=False)]
        problems, deltas, rows = index[0], index[1], as_slice(index[2])
        shape = (*map(len, index), reader.ks.size)
        blocks = {
            (i, j): reader.checked(p, d, rows)
            for i, p in enumerate(problems)
            for j, d in enumerate(deltas)
            if reader.name in ledger.curves(ledger.labels[p])
            and (ledger.state[p, d, rows] >= State.DONE).any()
        }
        if blocks and shape[:2] == (1, 1):
            values = blocks[0, 0][None, None]
        else:
            values = np.full(shape, np.nan) if blocks else np.broadcast_to(np.nan, shape)
            for place, block in blocks.items():
                values[place] = block
        return values[*(slice(None) if isinstance(part, slice) else 0 for part in key[:3]), key[3]]


def place_of(ledger: Ledger, p: int, d: int, rows: Rows) -> str:
    seeds = ledger.seeds[rows]
    label, delta = ledger.labels[p], percent(ledger.deltas[d])
    return f"problem {label}, delta {delta}, seeds {seeds.min()} to {seeds.max()}"


def chunk_width(variable: xr.Variable) -> int:
    """The number of seeds in a chunk."""
    return variable.encoding.get("preferred_chunks", {}).get("seed", 256)


def chunks_of(variable: xr.Variable, problems: Iterable[int]) -> Iterator[Chunk]:
    width = chunk_width(variable)
    for p in problems:
        for d in range(variable.sizes["delta"]):
            for start in range(0, variable.sizes["seed"], width):
                yield p, d, slice(start, start + width)

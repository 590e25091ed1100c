"""Have any iterate of a block again, with as few steps as memory allows."""

import time

import numpy as np

from lwx.methods.method import Walk
from lwx.methods.stepping import Visits
from lwx.tracing.grid import POINTS_PER_OCTAVE, k_grid
from lwx.tracing.points import Block

_CHECKPOINT_BYTES, _KEPT_BYTES = 2**28, 2**27
_SECONDS_BETWEEN_CHECKPOINTS = 0.25


class Replay:
    """Sets out from x0, or with `keeps` from a checkpoint of the walk that it was shown.

    With `keeps` it also holds the iterates of a lone measurement, until it is told to `forget`
    them. Both kinds thin out as they fill their memory.
    """

    def __init__(self, block: Block, keeps: bool = False) -> None:
        self.block, self._keeps = block, keeps
        self._checkpoints: list[tuple[int, Walk]] = []  # each with the last k that it has visited
        self._last_checkpoint = time.monotonic()
        self._kept: list[tuple[np.ndarray, Visits]] = []
        self._kept_per_octave = POINTS_PER_OCTAVE
        self._replayed: list[tuple[np.ndarray, Visits]] = []  # by the last call

    def __reduce__(self) -> tuple[type, tuple[Block]]:
        return Replay, (self.block,)

    def iterates(self, ks: np.ndarray) -> Visits:
        """x_k and r_k at any increasing `ks`, in one walk from the last checkpoint before them."""
        for known, visits in self._replayed + self._kept:
            if (
                known[0] <= ks[0]
                and ks[-1] <= known[-1]
                and (known[known.searchsorted(ks)] == ks).all()
            ):
                return visits.rows(known.searchsorted(ks))
        earlier = [walk for k, walk in self._checkpoints if k < ks[0]]
        with np.errstate(all="ignore"):
            visits = ((earlier and earlier[-1].fork()) or self.block.walk()).visit(ks)
        self._replayed = [(ks, visits)] * self._keeps
        return visits

    def nearest_at_hand(self, k: int, last: int) -> int:
        """The k up to `last` that is nearest to this one among the kept, if there are any."""
        ks = [int(known) for batch, _ in self._kept for known in batch if known <= last]
        return min(ks, key=lambda known: abs(np.log1p(known) - np.log1p(k)), default=k)

    def forget(self) -> None:
        self._kept, self._replayed = [], []

    def start_from(self, walk: Walk) -> None:
        """Be given a walk that can visit any k, in any order."""
        self._checkpoints = [(-1, walk)] * self._keeps

    def note(self, walk: Walk, ks: np.ndarray, visits: Visits, is_end: bool) -> None:
        """Be shown a walk that has just made these visits."""
        if not self._keeps:
            return
        if len(self.block.data) == 1:
            self._keep(ks, Visits(visits.x[..., :1].copy(), visits.r[..., :1].copy()))
        is_due = is_end or time.monotonic() > self._last_checkpoint + _SECONDS_BETWEEN_CHECKPOINTS
        if is_due and (fork := walk.fork()):
            size = 4 * (visits.x[0].nbytes + visits.r[0].nbytes)  # about what a walk holds
            if len(self._checkpoints) * size > _CHECKPOINT_BYTES:
                self._checkpoints = self._checkpoints[1::2]
            self._checkpoints.append((int(ks[-1]), fork))
            self._last_checkpoint = time.monotonic()

    def _keep(self, ks: np.ndarray, visits: Visits) -> None:
        most = max(4, _KEPT_BYTES // (visits.x[0].nbytes + visits.r[0].nbytes))
        self._kept += self._thinned([(ks, visits)])
        while sum(len(batch) for batch, _ in self._kept) > most:
            if self._kept_per_octave > 1:
                self._kept_per_octave //= 2
                self._kept = self._thinned(self._kept)
            else:
                del self._kept[0]

    def _thinned(self, batches: list[tuple[np.ndarray, Visits]]) -> list[tuple[np.ndarray, Visits]]:
        if self._kept_per_octave == POINTS_PER_OCTAVE:
            return batches
        grid = k_grid(batches[-1][0][-1], self._kept_per_octave)
        stays = [grid.searchsorted(ks, "right") > grid.searchsorted(ks) for ks, _ in batches]
        return [(ks[s], v.rows(s)) for (ks, v), s in zip(batches, stays, strict=True) if s.any()]

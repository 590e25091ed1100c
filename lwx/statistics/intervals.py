"""Estimates with confidence intervals, on NumPy arrays of shape (row, seed, member).

A seed is the same draw at every noise level, so its members are resampled together. NaN marks a
member that is absent, alike in all rows.
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from lwx.arrays import Array

RESAMPLES = 2000
GROUPS = 500  # more seeds are resampled in this many groups, at a cost that does not grow


@dataclass(frozen=True)
class Intervals:
    """Each method returns the estimate, the lower end and the upper end along a first axis."""

    confidence: float
    seed: int

    def mean(self, values: Array) -> Array:
        """The mean of each row, with a percentile bootstrap interval."""
        present = ~np.isnan(values[0])
        infinite = np.isinf(values).any(axis=(1, 2))
        sums = np.where(np.isfinite(values), values, 0).sum(axis=2)
        found = self._resample(sums, present.sum(axis=1))
        return np.where(infinite & ~np.isnan(found), np.inf, found)

    def quantiles(self, values: Array, levels: tuple[float, ...]) -> Array:
        """Quantiles as (3, row, level).

        The interval is Woodruff's: bootstrap the share of values below the quantile, and read
        the values at the two shares. It needs one sort, and not one for each resample.
        """
        present = ~np.isnan(values[0])
        flat, owner = values[:, present], np.nonzero(present)[0]
        (rows, n), seeds = flat.shape, len(present)
        order = np.argsort(flat, axis=1)
        ordered, groups = np.take_along_axis(flat, order, axis=1), min(seeds, GROUPS)
        bins = (owner % groups)[order] + groups * np.arange(rows)[:, None]
        ranks = np.clip(np.rint(np.multiply(levels, n)).astype(int), 1, max(1, n - 1))
        between = [
            np.bincount(part.ravel(), minlength=rows * groups)
            for part in np.split(bins, ranks, axis=1)[:-1]
        ]
        below = np.cumsum(between, axis=0).reshape(-1, groups)
        share, low, high = self._resample(below, np.bincount(owner % groups))
        level = np.repeat(levels, rows)
        # Half a rank outwards, as the true quantile lies between two values.
        at = np.array([level * (n - 1), (level + low - share) * n - 1, (level + high - share) * n])
        found = _interpolate(ordered, at.reshape(3, len(levels), rows).transpose(0, 2, 1))
        found[1], found[2] = np.minimum(found[1], found[0]), np.maximum(found[2], found[0])
        return found

    def share(self, hits: Array, present: Array) -> Array:
        """The share of hits in each row, with Wilson's interval. Each seed counts as one trial."""
        p, n = (hits & present).sum(axis=(1, 2)) / present.sum(), len(present)
        z2 = NormalDist().inv_cdf((1 + self.confidence) / 2) ** 2 / n
        half = np.sqrt(z2 * p * (1 - p) + z2**2 / 4)
        low, high = (p + z2 / 2 - half) / (1 + z2), (p + z2 / 2 + half) / (1 + z2)
        return np.array([p, np.where(p == 0, 0, low), np.where(p == 1, 1, high)])

    def _resample(self, sums: Array, counts: Array) -> Array:
        """The ratio of sums (row, seed) to counts (seed), and its interval."""
        estimate = sums.sum(axis=1) / counts.sum()
        if len(counts) < 2:  # one seed says nothing of the spread
            return np.array([estimate, *np.full((2, len(sums)), np.nan)])
        if len(counts) > GROUPS:
            padded = np.pad(np.vstack([sums, counts]), [(0, 0), (0, -len(counts) % GROUPS)])
            grouped = padded.reshape(len(padded), -1, GROUPS).sum(axis=1)
            sums, counts = grouped[:-1], grouped[-1]
        weights = _weights(len(counts), self.seed)
        resampled = np.sort(sums @ weights / (counts @ weights))
        outside = int(RESAMPLES * (1 - self.confidence) / 2)
        return np.array([estimate, resampled[:, outside], resampled[:, -1 - outside]])


@lru_cache(maxsize=4)
def _weights(groups: int, seed: int) -> Array:
    """How often each group is drawn in each resample."""
    drawn = np.random.default_rng(seed).integers(groups, size=(groups, RESAMPLES))
    counts = np.bincount((drawn * RESAMPLES + np.arange(RESAMPLES)).ravel(), minlength=drawn.size)
    return counts.reshape(drawn.shape).astype(float)


def _interpolate(ordered: Array, at: Array) -> Array:
    """Sorted rows at fractional positions (..., row, level). Infinite values stay infinite."""
    position = np.nan_to_num(at).clip(0, ordered.shape[1] - 1)
    rows = np.arange(len(ordered))[:, None]
    low, high = (ordered[rows, edge(position).astype(int)] for edge in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        found = np.where(low == high, low, low + (position % 1) * (high - low))
    return np.where(np.isnan(at), np.nan, found)

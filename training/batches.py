"""Draw what the network is fitted to: runs that are cut short, and that lack or misstate things."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.auto.features import features
from training.chance import Chance
from training.runs import KS, joined
from training.sources import SOURCES

# How many k a batch has, and how often. Each length is compiled once, so there are few.
LENGTHS = (
    dict.fromkeys([1, 3, 6, 8], 0.4)
    | dict.fromkeys([11, 14, 17, 20, 22, 25, 28, 30, 32], 2)
    | dict.fromkeys([35, 36, 40], 3)
    | dict.fromkeys([45, 52, 60, 68, 80], 0.9)
)
LOOK_AHEAD = 4  # points beyond the cut, without which it is unknown what a longer run gains
EXACT = 1e-8  # an error this far below the first is as good as none


class Batch(NamedTuple):
    features: Array
    excess: Array  # the logarithm of the error ratio at each k
    gain: Array  # from 0 to 1, or NaN
    is_strange: Array


class Batches:
    """The runs of all sources, each of which has its weight among those that are long enough."""

    def __init__(self, sources: Mapping[str, Curves]) -> None:
        self._runs = runs = joined(list(sources.values()))
        self._lengths = np.isfinite(runs.gap + runs.residual + runs.error).sum(axis=1) - 1
        counts = [len(part.gap) for part in sources.values()]
        weights = np.repeat(np.divide([SOURCES[name].weight for name in sources], counts), counts)
        self._order = np.argsort(-self._lengths, kind="stable")
        self._bounds = np.cumsum(weights[self._order])

    def draw(self, chance: Chance, size: int) -> Batch:
        length = chance.pick(LENGTHS)
        first = int(chance.integers(1, min(16, KS.size - length))) * chance.happens(0.02)
        end = first + length + 1
        long_enough = self._bounds[np.sum(self._lengths >= end - 1) - 1]
        rows = self._order[self._bounds.searchsorted(long_enough * chance.random(size))]
        runs = self._runs.part(rows, slice(None))
        return batch_of(_as_users_have_them(chance, _some_garbled(chance, runs)), first, end)


def batch_of(runs: Curves, first: int, end: int) -> Batch:
    """The runs as far as they are known between two positions of `KS`."""
    seen = runs.part(slice(None), slice(first, end))
    floor = EXACT * runs.error[:, :1]
    error, least = seen.error[:, 1:] + floor, runs.least_error + floor
    best = error.min(axis=1) if first else least[:, end - 1]
    gain = np.log2(least[:, end - 1] / np.nanmin(least, axis=1)).clip(0, 1)
    is_known = np.isfinite(least[:, min(end - 1 + LOOK_AHEAD, KS.size - 1)])
    return Batch(
        features(seen),
        np.log(error / best[:, None]).astype(np.float32),
        np.where(is_known, gain, np.nan).astype(np.float32),
        runs.is_strange.astype(np.float32),
    )


def _some_garbled(chance: Chance, runs: Curves) -> Curves:
    """A few runs get a curve that wiggles, swings or drifts as on no path. They are strange."""
    name, is_garbled = chance.pick({"gap": 1, "residual": 1}), chance.random(len(runs.gap)) < 0.015
    points, size = np.arange(KS.size), chance.between(0.3, 1.5)
    changes = [
        chance.standard_normal(KS.size),
        np.sin(points * chance.between(0.6, 3)),
        points * chance.choice([-0.4, 0.4]),
    ]
    factors = np.exp(size * changes[chance.integers(len(changes))] * is_garbled[:, None])
    is_strange = np.maximum(runs.is_strange, is_garbled)
    return runs.assign(**{name: factors * runs[name]}, is_strange=is_strange)


def _as_users_have_them(chance: Chance, runs: Curves) -> Curves:
    count = len(runs.gap)

    def known(share: float) -> Array:
        return np.where(chance.random(count) < share, 1, np.nan)

    # A level is right, roughly right, a guess, or just a weight.
    doubt = chance.choice([0, 0.2, 0.8, 6], count, p=[0.42, 0.13, 0.3, 0.15])
    scatter = np.hypot(doubt, (chance.random(count) < 0.7) / np.sqrt(2 * runs.y_size))
    level = runs.noise_norm * np.exp(scatter * chance.standard_normal(count))
    # With a little scatter in the sizes, the network cannot tell its few problems apart by them.
    sizes = known(0.92) * np.exp(0.1 * chance.standard_normal(count))
    return runs.assign(
        given_noise=level * known(0.35),
        y_size=runs.y_size * sizes,
        x_size=runs.x_size * sizes,
        distance=runs.distance * known(0.97)[:, None],
        periodogram=runs.periodogram * known(0.25)[:, None],
    )

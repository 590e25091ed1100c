"""Random truths and random noise, on grids with one or two axes."""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
from scipy import fft

from lwx.arrays import Array
from training.chance import Chance

Shape = tuple[int, ...]
Styles = Mapping[Callable[[Chance, Shape], Array], float]  # of truths within [0, 1], by weight


def field(chance: Chance, shape: Shape, knee: float, power: float) -> Array:
    """Gaussian values of size 1, whose spectrum falls like a power beyond the knee."""
    frequency = np.sqrt((np.indices(shape) ** 2).sum(axis=0))
    values = fft.idctn(chance.standard_normal(shape) * (1 + frequency / knee) ** -power)
    return values / np.sqrt(np.mean(values**2))


def _within_one(values: Array) -> Array:
    return (values - values.min()) / (np.ptp(values) or 1)


def smooth(chance: Chance, shape: Shape) -> Array:
    return _within_one(field(chance, shape, chance.between(0.3, 5), chance.between(1.2, 7)))


def formula(chance: Chance, shape: Shape) -> Array:
    """What people write down to try a method: powers, exponentials, waves, hats and boxes."""

    def term(t: Array) -> Array:
        rate, centre = chance.between(0.5, 4), chance.pick({0.5: 1, chance.uniform(0.2, 0.8): 2})
        terms = [
            t ** chance.integers(1, 4),
            t * (1 - t) * 4,
            np.exp(-rate * t),
            np.sin(np.pi * chance.integers(1, 5) * t),
            np.cos(3 * rate * (t - centre)),
            np.exp(-((2 * rate * (t - centre)) ** 2)),
            (1 - 2 * rate * abs(t - centre)).clip(0),
            1.0 * (abs(t - centre) < chance.uniform(0.1, 0.3)),
        ]
        return terms[chance.integers(len(terms))]

    def product() -> Array:
        factors = [term((np.arange(size) + 0.5) / size) for size in shape]
        return chance.between(0.3, 1) * reduce(np.multiply.outer, factors)

    return _within_one(np.sum([product() for _ in range(chance.integers(1, 3))], axis=0))


def steps(chance: Chance, shape: Shape) -> Array:
    """Flat regions, sometimes on a slope or with a texture."""
    levels, heights = chance.integers(2, 6), field(chance, shape, chance.between(0.7, 6), 5)
    flat = _within_one(chance.random(levels)[(_within_one(heights) * (levels - 1e-9)).astype(int)])
    texture = chance.between(0.01, 0.3) * chance.happens(0.25)
    return _within_one(flat + texture * field(chance, shape, 2, chance.uniform(0.5, 3)))


def peaks(chance: Chance, shape: Shape) -> Array:
    width, count = chance.between(0.7, max(shape) / 7), int(chance.between(1, 7 * len(shape)))
    places = np.indices(shape).T

    def peak() -> Array:
        apart = np.linalg.norm(places - chance.uniform(0.1, 0.9, len(shape)) * shape, axis=-1).T
        return chance.between(0.2, 1) * np.exp(-((apart / width / chance.between(0.6, 1.6)) ** 2))

    return _within_one(np.sum([peak() for _ in range(count)], axis=0))


def spikes(chance: Chance, shape: Shape) -> Array:
    values = np.zeros(shape)
    count, faintest = int(chance.between(1.5, 2 + values.size / 7)), chance.between(0.02, 0.8)
    values.flat[chance.choice(values.size, count, replace=False)] = faintest ** chance.random(count)
    return values


def mixed(chance: Chance, shape: Shape) -> Array:
    """Peaks, spikes or steps on a smooth background."""
    sharp = chance.pick({peaks: 2, spikes: 1, steps: 1})(chance, shape)
    return _within_one(sharp + chance.between(0.01, 1) * smooth(chance, shape))


ANY: Styles = {formula: 6, smooth: 2, steps: 2, peaks: 2.5, mixed: 1.5, spikes: 0.5}


def noise(chance: Chance, y: Array) -> Array:
    """A disturbance of these exact data, with norm 1."""
    kind = chance.pick({"white": 70, "coloured": 16, "uneven": 9, "outliers": 5})
    knee, power = chance.between(1, max(y.shape) / 2 + 1), chance.uniform(0.2, 0.8)
    values = field(chance, y.shape, knee, power * (kind == "coloured"))
    if kind == "uneven":
        values = values * (abs(y) + 0.02 * abs(y).max()) ** power
    if kind == "outliers":
        values = chance.standard_t(2.5, y.shape)
    if chance.happens(0.22):
        values = _unit(values) + chance.between(0.2, 8) * _unit(_wrong_model(chance, y))
    return _unit(values)


def _wrong_model(chance: Chance, y: Array) -> Array:
    """An uneven gain, a shift, a distortion and a background, in random parts."""
    faults = [
        y * field(chance, y.shape, 2, chance.uniform(0.5, 3)),
        np.gradient(y, axis=-1),
        y * abs(y),
        field(chance, y.shape, 1, 3),
    ]
    return np.tensordot(chance.standard_normal(4) ** 3, [_unit(fault) for fault in faults], 1)


def _unit(values: Array) -> Array:
    return values / (np.linalg.norm(values) or 1)

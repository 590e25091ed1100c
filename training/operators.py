"""Random matrices and random nonlinear maps. None is of a family that the battery sets aside."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from lwx.arrays import Array
from training.chance import Chance
from training.signals import Shape, field


def _grids(rows: int, columns: int) -> tuple[Array, Array]:
    return (np.arange(rows)[:, None] + 0.5) / rows, (np.arange(columns) + 0.5) / columns


def blur(chance: Chance, rows: int, columns: int) -> Array:
    s, t = _grids(rows, columns)
    width = chance.between(0.7 / min(rows, columns), 0.06 + 2 / columns)
    width *= chance.between(1, 5) ** chance.happens(0.2)
    if chance.happens(0.15):  # with a finite reach
        return (1 - ((s - t) / (2 * width)) ** 2).clip(0) ** chance.uniform(1, 3)
    power = 2 if chance.happens(0.5) else chance.uniform(0.8, 2.6)
    return np.exp(-(abs((s - t) / width) ** power).clip(max=60))


def memory(chance: Chance, rows: int, columns: int) -> Array:
    """An integral of any order up to 2.5, which may forget the distant past."""
    s, t = _grids(rows, columns)
    past, order, half = s - t, chance.between(0.35, 2.5), 0.5 / columns
    weights = (past + half).clip(0) ** order - (past - half).clip(0) ** order
    return weights * np.exp(-abs(past) * chance.between(0.1, 12))


def diffusion(chance: Chance, rows: int, columns: int) -> Array:
    """A power of the inverse of a second derivative, whose solutions are 0 or level at the ends."""
    (s, t), modes = _grids(rows, columns), np.arange(1, 2 * columns)
    wave, shift = chance.pick({(np.sin, 0): 2, (np.sin, 0.5): 1, (np.cos, 1): 1})
    frequencies = np.pi * (modes - shift)
    gains = (frequencies**2 + chance.between(1, 300)) ** -chance.between(0.3, 1.6)
    return (wave(s * frequencies) * gains @ wave(frequencies[:, None] * t)).clip(0)


def relaxation(chance: Chance, rows: int, columns: int) -> Array:
    """Responses whose times span decades."""
    decades = chance.uniform(1.5, 6)
    times = 10 ** np.linspace(-decades, 0, rows)
    if chance.happens(0.35):
        times = np.linspace(1, rows, rows) / rows
        decades = min(decades, np.log10(rows) + 0.5)
    ratio = times[:, None] / np.logspace(-decades, chance.uniform(-0.5, 0.5), columns)
    if chance.happens(0.6):
        return np.exp(-ratio.clip(max=60))
    return 1 / (1 + ratio ** chance.uniform(1, 2))


def waves(chance: Chance, rows: int, columns: int) -> Array:
    """Damped waves of a limited band."""
    s, t = _grids(rows, columns)
    phase = s * t ** chance.between(0.5, 3) * min(rows, columns) * chance.between(0.3, 3)
    return np.cos(phase) / (1 + phase) ** chance.uniform(0, 1)


def analytic(chance: Chance, rows: int, columns: int) -> Array:
    """A kernel so smooth that only a few singular values count."""
    s, t = _grids(rows, columns)
    a, b, c, d = chance.standard_normal(4) * chance.between(0.5, 5)
    surface = a * (s - t) ** 2 + b * s * t + c * np.sin(2 * s + t) + d * t
    return np.logaddexp(0, surface) if chance.happens(0.5) else (1 + surface**2) ** -0.7


def gaussian(chance: Chance, rows: int, columns: int) -> Array:
    return chance.standard_normal((rows, columns))


def sampling(chance: Chance, rows: int, columns: int) -> Array:
    """Random frequencies, with the low ones more often and more strongly."""
    frequencies = np.sort(columns * chance.random(rows) ** chance.between(1, 3))[:, None]
    cosines = np.cos(np.pi * frequencies * _grids(rows, columns)[1])
    return cosines / (1 + frequencies) ** chance.uniform(0, 1)


POSITIVE = {blur: 9, memory: 8, diffusion: 3, relaxation: 4, analytic: 2}
KERNELS = POSITIVE | {waves: 2, gaussian: 2, sampling: 2}


class Matrix(NamedTuple):
    entries: Array  # with norm 1
    x_shape: Shape
    y_shape: Shape
    has_offset: bool = False  # as its last unknown


def _normed(entries: Array) -> Array:
    return entries / np.linalg.norm(entries, 2)


def on_a_line(chance: Chance, is_positive: bool = False, most_columns: int = 130) -> Matrix:
    columns = int(chance.between(14, most_columns))
    kernel = chance.pick(POSITIVE if is_positive else KERNELS)
    is_square = chance.happens(0.15 if kernel in (relaxation, gaussian, sampling) else 0.6)
    rows = (
        columns
        if is_square
        else int(np.clip(columns * chance.between(0.35, 4), 10, 2 * most_columns))
    )
    entries = kernel(chance, rows, columns)
    if chance.happens(0.25):  # uneven gains, as in the derivative of a nonlinear map
        gains = [np.exp(chance.uniform(0, 0.7) * field(chance, (n,), 1, 4)) for n in entries.shape]
        entries = entries * np.outer(*gains)
    if has_offset := chance.happens(0.15):  # of the data, in its own units
        entries[:, -1] = abs(entries).max() * chance.between(0.3, 30)
    return Matrix(_normed(entries), (columns,), (rows,), has_offset)


def well_posed(chance: Chance) -> Matrix:
    """Square, with Gaussian entries or with random singular vectors and a modest condition."""
    size = int(chance.between(10, 200))
    entries = gaussian(chance, size, size)
    if chance.happens(0.65):
        left, _, right = np.linalg.svd(entries)
        entries = left * chance.between(2, 500) ** -np.linspace(0, 1, size) @ right
    return Matrix(_normed(entries), (size,), (size,))


def _lines(chance: Chance, side: int) -> tuple[Array, Array]:
    """Angles and offsets of lines across a picture, at random or in bundles from all round."""
    if chance.happens(0.6):
        count = int(side**2 * chance.between(0.15, 1.3))
        return chance.uniform(0, np.pi, count), chance.uniform(-side / 2, side / 2, count)
    angles = np.linspace(0, np.pi, int(side * chance.uniform(0.5, 1.6)), endpoint=False)
    offsets = (np.arange(side) - (side - 1) / 2) * chance.uniform(1, 1.3)
    return np.repeat(angles, side), np.tile(offsets, angles.size)


def on_a_picture(chance: Chance, is_positive: bool = False) -> Matrix:
    side = int(chance.integers(10, 21))
    if chance.happens(0.6):
        kernel = chance.pick({blur: 6, relaxation: 1, memory: 1})(chance, side, side)
        return Matrix(np.kron(_normed(kernel), _normed(kernel)), (side, side), (side, side))
    angles, offsets = _lines(chance, side)
    places = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    along = np.column_stack([np.cos(angles), np.sin(angles)]) @ places
    if is_positive or chance.happens(0.7):  # rays
        entries = (1 - abs(along - offsets[:, None])).clip(0)
    else:  # plane waves
        frequency, phase = np.pi * chance.random((2, angles.size, 1))
        entries = np.cos(frequency**2 / np.pi * along + 2 * phase)
    return Matrix(_normed(entries), (side, side), angles.shape)


Function = Callable[[Array], Array]


class Map(NamedTuple):
    """A function of rows of x, and its transposed derivative."""

    forward: Function
    vjp: Callable[[Array, Array], Array]

    def then(self, outer: "Map") -> "Map":
        return Map(
            lambda x: outer.forward(self.forward(x)),
            lambda x, w: self.vjp(x, outer.vjp(self.forward(x), w)),
        )


def _linear(matrix: Array) -> Map:
    return Map(lambda x: x @ matrix.T, lambda x, w: w @ matrix)


def _entrywise(chance: Chance) -> Map:
    """A rising function that bends where its argument is near 1."""
    a, b = chance.between(0.7, 3), chance.uniform(0.3, 0.9)
    functions: dict[tuple[Function, Function], float] = {
        (lambda u: u * u * u, lambda u: 3 * u * u): 3,
        (lambda u: np.logaddexp(0, a * (u - 1)), lambda u: a * special.expit(a * (u - 1))): 1,
        (lambda u: np.arcsinh(a * u), lambda u: a / np.sqrt(1 + (a * u) ** 2)): 1,
        (lambda u: u / (b + abs(u)), lambda u: b / (b + abs(u)) ** 2): 2,
        (lambda u: u + b / a * np.sin(a * u), lambda u: 1 + b * np.cos(a * u)): 1,
        (lambda u: np.hypot(b, u), lambda u: u / np.hypot(b, u)): 1,
    }
    function, slope = chance.pick(functions)
    return Map(function, lambda u, w: slope(u) * w)


def _product(first: Array, second: Array) -> Map:
    return Map(
        lambda x: (x @ first.T) * (x @ second.T),
        lambda x, w: (w * (x @ second.T)) @ first + (w * (x @ first.T)) @ second,
    )


def _with_itself(chance: Chance, size: int) -> Map:
    """A filtered convolution of x with itself, which is periodic or causal."""
    length = size * chance.pick({1: 2, 2: 1})
    gain = (1 + np.arange(length // 2 + 1)) ** -chance.uniform(0, 0.5) / size

    def forward(x: Array) -> Array:
        return fft.irfft(gain * fft.rfft(x, length) ** 2, length)[..., :size]

    def vjp(x: Array, w: Array) -> Array:
        spectrum = 2 * gain * fft.rfft(x, length).conj() * fft.rfft(w, length)
        return fft.irfft(spectrum, length)[..., :size]

    return Map(forward, vjp)


def nonlinear(chance: Chance) -> tuple[Map, int]:
    """A map for an x of size about 1, and the number of its unknowns."""
    entries, (columns,), (rows,), _ = on_a_line(chance, is_positive=chance.happens(0.7))
    matrix = entries / abs(entries).sum(axis=1).max()
    square = blur(chance, columns, columns)
    square /= square.sum(axis=1).max()
    kinds = {"before": 30, "after": 22, "both": 10, "layers": 12, "product": 12, "itself": 14}
    match chance.pick(kinds):
        case "before":
            weights = np.exp(chance.uniform(0, 1) * field(chance, (columns,), 1, 3))
            return _entrywise(chance).then(_linear(matrix * weights)), columns
        case "after":
            return _linear(matrix).then(_entrywise(chance)), columns
        case "both":
            return _entrywise(chance).then(_linear(matrix)).then(_entrywise(chance)), columns
        case "layers":
            return _linear(square).then(_entrywise(chance)).then(_linear(matrix)), columns
        case "product":
            return _product(matrix, chance.pick(POSITIVE)(chance, rows, columns)), columns
    return _with_itself(chance, columns), columns

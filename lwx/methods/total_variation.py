"""The minimiser of |x - v|^2 / 2 + w TV(x) within bounds, along up to three axes.

It is x = clip(v + div p), where the field p has a length of at most w at each point. Projected
gradient steps find p. As v moves slowly along a path, a few steps from the last p keep up with it.
"""

import numpy as np

from lwx.arrays import Array
from lwx.simd.jit import compiled, inlined


def subgradient(x: Array, weights: Array) -> tuple[Array, Array]:
    """The field for which x is the minimiser, and its divergence. Shapes are as in `relax`."""
    slopes = np.stack([np.diff(x, axis=a, append=x.take([-1], a)) for a in (1, 2, 3)], axis=1)
    lengths = np.sqrt((slopes**2).sum(axis=1, keepdims=True))
    field = weights.reshape(-1, 1, 1, 1, 1) * slopes / np.where(lengths > 0, lengths, 1)
    return field, np.sum([np.diff(field[:, a], axis=a + 1, prepend=0) for a in range(3)], axis=0)


@compiled
def relax(
    v: Array, field: Array, weights: Array, scales: Array, lower: Array, upper: Array, steps: int
) -> Array:
    """Improve `field` in place, and return x.

    `v` has the shape (pictures, n0, n1, n2), in which unused axes come first and have length 1.
    `field` has an axis of length 3 after the first. Each entry of x moves by `scales` times the
    divergence. That and the bounds may have fewer pictures than v, and then repeat.
    """
    x = np.empty_like(v)
    axes = int(v.shape[1] > 1) + int(v.shape[2] > 1) + 1
    rate = 0.96 / (2 * axes * scales.max())
    for n in range(len(v)):
        own = n % len(scales)
        for step in range(steps + 1):
            _picture(v[n], field[n], scales[own], lower[own], upper[own], x[n])
            if step < steps and weights[n] > 0:
                _ascend(x[n], field[n], rate, weights[n])
    return x


@inlined
def _picture(v: Array, p: Array, scales: Array, lower: Array, upper: Array, x: Array) -> None:
    for i in range(v.shape[0]):
        for j in range(v.shape[1]):
            row, across, along = x[i, j], p[1, i, j], p[2, i, j]
            row[0] = across[0] + along[0]
            for n in range(1, len(row)):
                row[n] = across[n] + along[n] - along[n - 1]
            if j:
                _add(row, p[1, i, j - 1], -1.0)
            if v.shape[0] > 1:
                _add(row, p[0, i, j], 1.0)
            if i:
                _add(row, p[0, i - 1, j], -1.0)
            start, scale, low, high = v[i, j], scales[i, j], lower[i, j], upper[i, j]
            for n in range(len(row)):
                value = start[n] + scale[n] * row[n]
                value = low[n] if value < low[n] else value
                row[n] = high[n] if value > high[n] else value


@inlined
def _add(row: Array, other: Array, sign: float) -> None:
    for n in range(len(row)):
        row[n] += sign * other[n]


@inlined
def _ascend(x: Array, p: Array, rate: float, weight: float) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            # At the far end of an axis a row is its own neighbour, so the slope is 0.
            row, below = x[i, j], x[min(i + 1, x.shape[0] - 1), j]
            beside = x[i, min(j + 1, x.shape[1] - 1)]
            down, across, along = p[0, i, j], p[1, i, j], p[2, i, j]
            for n in range(len(row) - 1):
                along[n] += rate * (row[n + 1] - row[n])
            for n in range(len(row)):
                a, b, c = (
                    down[n] + rate * (below[n] - row[n]),
                    across[n] + rate * (beside[n] - row[n]),
                    along[n],
                )
                shrink = weight / max(weight, np.sqrt(a * a + b * b + c * c))
                down[n], across[n], along[n] = shrink * a, shrink * b, shrink * c

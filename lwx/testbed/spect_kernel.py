"""The gradient of `lwx.testbed.spect`, 8 seeds at a time.

Each ray is summed and at once spread back, while its samples are still in the cache. The image and
the gradient have a border of zeros, and keep f and mu of a pixel in neighbouring rows.
"""

from functools import cache

import numpy as np

from lwx.arrays import Array
from lwx.methods.lane_steps import Kernel, LoopCall, take_steps
from lwx.simd.blocks import block
from lwx.simd.jit import compiled, inlined
from lwx.simd.lanes import exp, load8, splat8, store
from lwx.testbed.spect import rays

SECTORS = 4  # groups of directions, whose rays are computed one group after another
Constants = tuple[float, Array, Array, Array, np.ndarray, Array, np.ndarray, Array]


@cache
def kernel(cells: int, angles: int) -> Kernel:
    tables = _tables(cells, angles)

    def constants(omega: float) -> Constants:
        image, gradient = (block(2 * (cells + 2) ** 2, 8) for _ in range(2))
        along_ray = block(2 * cells, 8), np.empty(cells, np.int64), np.empty(cells)
        gain = omega * np.pi * cells / angles  # omega GY / GX
        return gain, image, gradient, *along_ray, *tables

    return Kernel(8, _descend, _loop, constants)


def _tables(cells: int, angles: int) -> tuple[np.ndarray, Array]:
    """Describe the part of each ray that crosses the image, by a row in each of two tables.

    The integers are (ray, count, origin, along, across), and the floats (start, slope, dt).
    """
    ray = rays(cells, angles)
    row = 2 * (cells + 2)  # from a pixel to the one below it, in the image with a border
    angle, offset = np.divmod(np.arange(angles * cells), cells)
    start, slope = ray.start.ravel() + 1, ray.slope[angle]  # the border shifts positions by one
    position = start[:, None] + slope[:, None] * np.arange(cells)
    inside = (position > 1e-12) & (position < cells + 1 - 1e-12)  # with room for rounding
    skipped, count = inside.argmax(axis=1), inside.sum(axis=1)
    along, across = np.where(ray.steep[angle], [[row], [2]], [[2], [row]])
    origin = along * (1 + ray.first[angle] + skipped * ray.step[angle])
    integers = np.stack([angle * cells + offset, count, origin, along * ray.step[angle], across], 1)
    floats = np.stack([start + skipped * slope, slope, ray.dt[angle]], 1)
    # The image outgrows the cache, so neighbours in direction and position go one after another.
    turns, direction = np.divmod(ray.phi[angle] / np.pi + 0.25, 1)
    side = np.where(turns == 1, cells - 1 - offset, offset)
    order = np.lexsort([direction, side, np.floor(SECTORS * direction)])
    return integers[order], floats[order]


@compiled
def _loop(call: LoopCall, constants: Constants) -> None:
    take_steps(_descend, call, constants)


@inlined
def _descend(x: Array, data: Array, r: Array, total: Array, constants: Constants) -> None:
    gain, image, gradient, samples, pixels, shares, integers, floats = constants
    cells = len(pixels)
    for i in range(cells):
        for j in range(cells):
            for field in range(2):
                at, padded = _rows_of_pixel(cells, field, i, j)
                store(image, padded, load8(x, at))
                store(gradient, padded, splat8(0.0))

    for i in range(len(integers)):
        ray, count, origin = integers[i, 0], integers[i, 1], integers[i, 2]
        along, across = integers[i, 3], integers[i, 4]
        start, slope, dt = floats[i, 0], floats[i, 1], floats[i, 2]
        for j in range(count):
            position = start + slope * j
            pixels[j] = origin + along * j + across * int(position)
            shares[j] = position - int(position)

        weight, detected = splat8(dt), splat8(0.0)
        for j in range(count):
            near, far, share = pixels[j], pixels[j] + across, shares[j]
            f, mu = load8(image, near), load8(image, near + 1)
            f += share * (load8(image, far) - f)
            mu += share * (load8(image, far + 1) - mu)
            half = exp(-0.5 * dt * mu)
            weight *= half
            emitted = weight * f
            store(samples, 2 * j, weight)
            store(samples, 2 * j + 1, detected + 0.5 * emitted)
            detected += emitted
            weight *= half

        residual = load8(data, ray) - detected
        store(r, ray, residual)
        for_f = gain * residual
        for_mu = dt * for_f
        for j in range(count):
            near, far, share = pixels[j], pixels[j] + across, shares[j]
            f = for_f * load8(samples, 2 * j)
            mu = for_mu * (load8(samples, 2 * j + 1) - detected)
            store(gradient, near, load8(gradient, near) + (1.0 - share) * f)
            store(gradient, near + 1, load8(gradient, near + 1) + (1.0 - share) * mu)
            store(gradient, far, load8(gradient, far) + share * f)
            store(gradient, far + 1, load8(gradient, far + 1) + share * mu)

    for i in range(cells):
        for j in range(cells):
            for field in range(2):
                at, padded = _rows_of_pixel(cells, field, i, j)
                store(total, at, load8(total, at) + load8(gradient, padded))


@inlined
def _rows_of_pixel(cells: int, field: int, i: int, j: int) -> tuple[int, int]:
    """A pixel's row in x, and its row in the image with a border."""
    return (field * cells + i) * cells + j, 2 * ((i + 1) * (cells + 2) + j + 1) + field

"""The k axis: a grid that is closed under doubling."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

POINTS_PER_OCTAVE = 64
EVERY_K = 0  # as points per octave: leave none out


def all_ks(points_per_octave: int = POINTS_PER_OCTAVE) -> Iterator[int]:
    """Every k up to twice `points_per_octave`, then that many in each octave, without end."""
    k, spacing = 0, 1
    while True:
        yield k
        if k == 2 * points_per_octave * spacing and points_per_octave != EVERY_K:
            spacing *= 2
        k += spacing


def grid_size(kmax: int, points_per_octave: int) -> int:
    """The length of `k_grid`, without making it."""
    spacing, size = 1, 1
    while points_per_octave != EVERY_K and kmax > 2 * points_per_octave * spacing:
        spacing, size = 2 * spacing, size + points_per_octave
    return size + (kmax + spacing - 1) // spacing


def k_grid(kmax: int, points_per_octave: int = POINTS_PER_OCTAVE) -> NDArray[np.int64]:
    """The grid from 0 to its first point at or above `kmax`."""
    if points_per_octave == EVERY_K:
        return np.arange(kmax + 1, dtype=np.int64)
    octaves = range((int(kmax) // points_per_octave).bit_length())
    one_octave = np.arange(points_per_octave, 2 * points_per_octave, dtype=np.int64) + 1
    ks = np.concatenate([np.arange(points_per_octave + 1), *(one_octave << n for n in octaves)])
    return ks[: grid_size(kmax, points_per_octave)]

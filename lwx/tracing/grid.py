"""The k axis: a grid that is closed under doubling."""

import numpy as np
from numpy.typing import NDArray

POINTS_PER_OCTAVE = 64
EVERY_K = 0  # as points per octave: leave none out


def grid_size(kmax: int, points_per_octave: int) -> int:
    """The length of `k_grid`, without making it."""
    spacing, size = 1, 1
    while points_per_octave != EVERY_K and kmax > 2 * points_per_octave * spacing:
        spacing, size = 2 * spacing, size + points_per_octave
    return size + (kmax + spacing - 1) // spacing


def k_grid(kmax: int, points_per_octave: int = POINTS_PER_OCTAVE) -> NDArray[np.int64]:
    """The grid from 0 to its first point at or above `kmax`."""
    return grid_points(0, grid_size(kmax, points_per_octave), points_per_octave)


def grid_points(start: int, stop: int, points_per_octave: int) -> NDArray[np.int64]:
    """The k at these positions: all up to twice `points_per_octave`, then that many an octave."""
    positions = np.arange(start, stop, dtype=np.int64)
    if points_per_octave == EVERY_K:
        return positions
    octaves = np.maximum((positions - 1) // points_per_octave - 1, 0)
    fits = octaves < 60 - int(points_per_octave).bit_length()  # into an integer, twice over
    return (positions - octaves * points_per_octave)[fits] << octaves[fits]

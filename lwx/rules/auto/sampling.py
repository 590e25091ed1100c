"""Read runs at k = 0, 1, 2, 3, 4, 6, 8, 12, ..., however dense their grid is."""

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.schema import TRAITS

POINTS = np.unique([[0, 2**octave, 3 * 2**octave] for octave in range(61)])


def sampled(curves: Curves, names: tuple[str, ...]) -> Curves:
    """These curves at the points that the runs span, and all traits. What is absent is NaN."""
    k, runs = curves.k, len(curves.residual)
    points = POINTS[POINTS.searchsorted(k[0]) : POINTS.searchsorted(k[-1], "right")]
    places = places_of(points, k)
    before, after, share = places.astype(int), np.ceil(places).astype(int), places % 1

    def along_k(name: str) -> Array:
        if name not in curves:
            return np.full((runs, points.size), np.nan)
        values = curves[name][:, before].astype(float)
        return values ** (1 - share) * curves[name][:, after] ** share if share.any() else values

    traits = {name: np.broadcast_to(curves.variables.get(name, np.nan), runs) for name in TRAITS}
    return Curves(points, **{name: along_k(name) for name in names}, **traits)


def places_of(wanted: Array, k: np.ndarray) -> Array:
    """Where these values lie along the axis k, as positions with a fraction."""
    return np.interp(np.log1p(wanted), np.log1p(k), np.arange(k.size))

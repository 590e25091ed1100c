"""Random matrices with truths and noise that have a shape, whose curves take no iteration."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.schema import Path
from training import operators
from training.chance import Chance
from training.closed_form import Draw, closed_form_runs
from training.runs import joined
from training.signals import ANY, noise

DRAWS = 16  # of truth and noise, for each matrix
_MATRICES: dict[Callable[[Chance], operators.Matrix], float] = {
    partial(operators.on_a_line, most_columns=220): 76,
    operators.on_a_picture: 14,
    operators.well_posed: 10,
}


def in_modes(svd: tuple[Array, Array, Array], x: Array, disturbance: Array) -> Draw:
    left, _, right = svd
    seen, fittable = right @ x, disturbance @ left
    outside = x - seen @ right, disturbance - left @ fittable
    return Draw(seen**2, seen * fittable, fittable**2, *(part @ part for part in outside))


def _runs(chance: Chance, path: Path) -> Curves:
    matrix = chance.pick(_MATRICES)(chance)
    svd = np.linalg.svd(matrix.entries, full_matrices=False)

    def draw() -> Draw:
        x = chance.pick(ANY)(chance, matrix.x_shape).ravel()
        background = chance.pick({0: 6, chance.between(0.03, 2): 3, -x.mean(): 1})
        x = x + background
        y = matrix.entries @ x
        size = chance.delta() * np.linalg.norm(y)
        return in_modes(svd, x, size * noise(chance, y.reshape(matrix.y_shape)).ravel())

    draws = [draw() for _ in range(DRAWS)]
    return closed_form_runs(chance, path, svd.S.clip(1e-30), draws, matrix.entries.shape)


def matrix_runs(chance: Chance, path: Path) -> Curves:
    """The runs of 20 matrices, on Landweber's path or on Tikhonov's."""
    return joined([_runs(chance, path) for _ in range(20)])

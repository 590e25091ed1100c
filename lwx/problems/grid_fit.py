"""Whether an array fits a problem's grid, and its values in the grid's order."""

import itertools
import math
import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lwx.errors import InputError
from lwx.problems.alignment import HasLabels, in_order_of
from lwx.problems.forms import Grid
from lwx.problems.mesh import Mesh


def aligned(grid: Grid | None, what: str, value: ArrayLike) -> ArrayLike:
    """The value in the order of the grid, if it has labels."""
    if not (isinstance(grid, Mapping) and grid and isinstance(value, HasLabels)):
        return value
    if value.ndim > len(grid):
        return value
    lengths = [axis_lengths(axis) for axis in grid.values()]
    shape = tuple(n[-1] if n[-1] in value.shape else n[0] for n in lengths)
    is_gram_matrix = value.size > math.prod(shape) and len(grid) > 1
    return value if is_gram_matrix else in_order_of(grid, shape, what, value)


def require_grid(what: str, grid: Grid | None, shape: tuple[int, ...]) -> None:
    if grid is None:
        return
    if not isinstance(grid, Mapping):
        raise InputError(f"{what} must map a plain name to each axis, such as {{'s': nodes}}")
    for name in map(str, grid):
        if not name.isidentifier():
            plain = "_".join(re.findall(r"\w+", name))
            raise InputError(
                f"{what} names an axis {name!r}; use a plain name of letters, digits and _, such "
                f"as {plain if plain.isidentifier() else 's'!r}"
            )
    lengths = [axis_lengths(axis) for axis in grid.values()]
    if shape not in itertools.product(*lengths):
        shown = ", ".join(" or ".join(map(str, options)) for options in lengths)
        shown += "," if len(lengths) == 1 else ""
        raise InputError(f"{what} has axes of lengths ({shown}); the array has shape {shape}")


def axis_lengths(axis: ArrayLike | Mesh) -> tuple[int, ...]:
    """The lengths that an array may have along this axis of a grid. A mesh allows two."""
    if isinstance(axis, Mesh):
        return len(axis.points), len(axis.triangles)
    return (math.prod(np.shape(axis)),)

"""Small problems on equal cells, whose NumPy functions take a whole block of seeds at once."""

from typing import Unpack

import numpy as np

from lwx import inputs
from lwx.arrays import Array
from lwx.problems.forms import OptionalFields
from lwx.problems.model import Model
from lwx.problems.problem import Problem


def midpoints(cells: int) -> Array:
    """The centres of equal cells in [0, 1]; few enough for a dense matrix."""
    cells = inputs.whole("cells", cells, 4, 2048)
    return (np.arange(cells) + 0.5) / cells


def on_cells(
    name: str, model: Model, s: Array, x0: Array | None = None, **fields: Unpack[OptionalFields]
) -> Problem:
    """A problem whose x and y are values on cells of one width, in L2."""
    h = s[1] - s[0]
    defaults: OptionalFields = {
        "gram_x": h,
        "gram_y": h,
        "deltas": "0.1%, 0.5%, 2%, 5%",
        "grid": {"s": s},
        "data_grid": {"s": s},
    }
    return Problem(
        name, model, model.vjp, np.zeros_like(s) if x0 is None else x0, **defaults | fields
    )

"""From labelled data and their sigma to plain arrays in the order of the problem's `data_grid`."""

import re

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.problems.alignment import Axis, Labelled, grid_axes, is_count
from lwx.problems.problem import Problem
from lwx.problems.stacking import spaces

GRID = "the problem's data_grid"
_PERCENTAGE_OR_NAME = re.compile(r"%|^\s*[^\d.\s]")


def labelled(problem: Problem, what: str, value: object) -> Labelled:
    if adapter := problem.operator.adapter:
        value = adapter.data_array(value)
    return Labelled.of(what, value, problem.data_grid or ())


def labelled_sigma(problem: Problem, sigma: object) -> Labelled | None:
    if isinstance(sigma, str) and _PERCENTAGE_OR_NAME.search(sigma):
        raise InputError(
            f"sigma is the text {sigma!r}; give numbers. A relative noise level is delta='1%', "
            "and lwx.read_data(..., sigma=NAME) reads a column of a file"
        )
    return None if sigma is None else labelled(problem, "sigma", sigma)


def shape_for(problem: Problem, data: Array) -> tuple[int, ...]:
    """The shape of one measurement. Complex data lack the first axis of a stacked problem."""
    _, y = spaces(problem)
    is_stacked = not y.is_complex and len(y.shape) > 1 and y.shape[0] == 2
    return y.shape[1:] if is_stacked and np.iscomplexobj(data) else y.shape


class OnGrid:
    """How data lie on the problem's grid. Their other axes come first."""

    def __init__(self, problem: Problem, data: Labelled) -> None:
        grid = grid_axes(problem.data_grid, shape_for(problem, data.values))
        pairs = data.pairs(grid, GRID) if problem.data_grid else {}
        self.axes: list[Axis] = data.placed(pairs, grid)  # as the data have them
        self.orders = {
            dim: data.order(dim, grid[to], GRID, is_data=True) for dim, to in pairs.items()
        }
        self.dims = list(range(len(data.axes)))
        if not data.is_plain:
            self.dims = [dim for dim in self.dims if dim not in pairs] + list(pairs)
        self.data = self._arranged(data.values)

    def with_sigma(self, sigma: Labelled | None) -> tuple[Array, Array | None]:
        """The data, and a sigma for each entry. A plain one is in the order of the data."""
        if sigma is None:
            return self.data, None
        return self.data, self._arranged(sigma.spread(self.axes, "the data array")).filled(np.inf)

    def _arranged(self, values: np.ma.MaskedArray) -> np.ma.MaskedArray:
        for dim, order in self.orders.items():
            values = values if is_count(order) else values.take(order, dim)
        return values.transpose(self.dims)

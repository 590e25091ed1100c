"""What is recorded along paths, as plain arrays. A trace makes them, and rules read them."""

from typing import Self

import numpy as np

from lwx.arrays import Array


class Curves:
    """Variables of some runs, as attributes: `curves.residual`, `curves.steps` and so on.

    Each has a row for each run, and k along it if it is a curve. `schema.VARIABLES` names them.
    """

    def __init__(self, k: np.ndarray, /, **variables: Array) -> None:
        self.k, self.variables = k, variables
        vars(self).update(variables | vars(self))

    def __getattr__(self, name: str) -> Array:
        raise AttributeError(f"{name} was not recorded")

    def __getitem__(self, name: str) -> Array:
        return self.variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def assign(self, **variables: Array) -> Self:
        return type(self)(self.k, **self.variables | variables)

    def run(self, row: int) -> Self:
        """The variables of one run, without the first axis."""
        return type(self)(self.k, **{name: values[row] for name, values in self.variables.items()})

    def part(self, rows: np.ndarray | slice, columns: np.ndarray | slice) -> Self:
        """Some runs, at some positions along k."""
        taken = {name: values[rows] for name, values in self.variables.items()}
        cut = {name: values[:, columns] for name, values in taken.items() if values.ndim > 1}
        return type(self)(self.k[columns], **taken | cut)

    def at(self, k: float) -> int:
        """The position of k, or of the next recorded point."""
        return int(self.k.searchsorted(k))

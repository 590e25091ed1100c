"""A model of the misfit's Hessian, of low rank, that is learnt from the steps of a minimiser."""

import numpy as np
from scipy.linalg import lapack

from lwx.arrays import Array
from lwx.problems.active_set import Quadratic, minimise
from lwx.problems.bounds import Box
from lwx.problems.operator import Operator
from lwx.problems.projection import Projection

MAX_RANK, MAX_ENTRIES = 1000, 2**23  # the model then takes 75 MB
_KEPT_ENTRIES = 2**19  # of a model that has proved too small, and so is not worth its time
_MAX_PRODUCTS = 2**28  # in factorising the model anew, whenever other bounds are met
_NEGLIGIBLE = 0.02  # an error of the model, as a share of the curvature along a step


def can_be_complete(operator: Operator) -> bool:
    """Whether the model has room for all of F', so that a small alpha takes few steps."""
    return _max_rank(operator) >= min(operator.x_space.size, operator.y_space.size)


def _max_rank(operator: Operator) -> int:
    most = min(operator.y_space.size, MAX_RANK, MAX_ENTRIES // _entries_per_row(operator))
    if operator.bounds is None:
        return most
    return min(most, int((_MAX_PRODUCTS / operator.x_space.size) ** 0.5))


def _entries_per_row(operator: Operator) -> int:
    return 2 * operator.x_space.size + operator.y_space.size


class Curvature:
    """B^T B in place of F'^T GY F', with B = U^T GY F' for a few GY-orthonormal columns U.

    U spans the changes of the residual that the model failed to predict, so for a linear F it is a
    Krylov basis. Each row of B takes one vjp, and is kept until F' has changed too much.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator, most = operator, _max_rank(operator)
        unknowns, data = operator.x_space.size, operator.y_space.size
        self.rank = 0
        self._basis, self._rows = np.empty((most, data)), np.empty((most, unknowns))
        self._mispredictions = 0
        self._remainder = 0.0  # times GX, it stands for the curvature that a full model lacks
        # On the free entries: GX^-1 times each row, and the products of the rows with those.
        self._solved, self._products = np.empty((most, unknowns)), np.zeros((most, most))
        self._face, self._rows_solved = b"", 0
        self._factor, self._factor_is_for = np.empty((0, 0)), (0, 0.0)
        self._projection = Projection(operator.box, operator.x_space)

    def shift(self, alpha: float) -> float:
        """The multiple of GX that is added to B^T B. It is never lost in their rounding."""
        return max(
            alpha + self._remainder, 1e-14 * self._products[: self.rank, : self.rank].trace()
        )

    def step(self, gradient: Array, shift: float, moves: Box) -> Array:
        """The d within `moves` that minimises gradient . d + d . (B^T B + shift GX) d / 2."""
        rows, apply = self._rows[: self.rank], self.operator.x_space.apply

        def slope(d: Array) -> Array:
            return gradient + rows @ d @ rows + shift * apply(d) if d.any() else gradient

        def minimiser(d: Array, free: np.ndarray) -> Array:
            held = np.where(free, 0, d)
            return held - self.solve(slope(held), shift, free)

        return minimise(Quadratic(slope, minimiser), moves, np.zeros_like(gradient))

    def solve(self, v: Array, shift: float, free: np.ndarray) -> Array:
        """(B^T B + shift GX)^-1 v on the free entries, by Woodbury's formula, and 0 elsewhere."""
        plain, rank = self._solve_gram(v, free), self.rank
        if not rank:
            return plain / shift
        if free.tobytes() != self._face:
            self._face, self._rows_solved = free.tobytes(), 0
        done, rows, solved = self._rows_solved, self._rows[:rank], self._solved[:rank]
        if done < rank or self._factor_is_for != (rank, shift):
            for i in range(done, rank):
                solved[i] = self._solve_gram(rows[i], free)
            self._products[done:rank, :rank] = solved[done:] @ rows.T
            self._factor = lapack.dpotrf(self._products[:rank, :rank] + shift * np.eye(rank), 1)[0]
            self._rows_solved, self._factor_is_for = rank, (rank, shift)
        return (plain - lapack.dpotrs(self._factor, solved @ v, 1)[0] @ solved) / shift

    def learn(self, x: Array, step: Array, change: Array, alpha: float) -> None:
        """Mend the model, if it does not predict that a step from x changes F by `change`."""
        y_space, basis = self.operator.y_space, self._basis[: self.rank]
        weighted, squared_step = y_space.apply(change), self.operator.x_space.inner(step, step)
        seen, squared_change = basis @ weighted, change @ weighted
        negligible = _NEGLIGIBLE * (squared_change + alpha * squared_step)
        error = seen - self._rows[: self.rank] @ step
        self._mispredictions += error @ error > negligible / 4
        if self._mispredictions > self.rank / 4:  # they have cost as much as new rows will
            self._mispredictions = 0
            self._linearise(x, 0)
        unseen = squared_change - seen @ seen
        if self.rank == len(self._basis):
            self._remainder = 0.0
            if unseen > negligible:
                self._remainder = unseen / squared_step
                self.rank = min(self.rank, _KEPT_ENTRIES // _entries_per_row(self.operator))
                self._basis = self._basis[: self.rank]
        elif unseen > negligible:
            new = (change - seen @ basis) * y_space.has_weight
            new -= basis @ y_space.apply(new) @ basis  # twice is enough to keep U orthogonal
            self._basis[self.rank] = new / y_space.norm(new)
            self.rank += 1
            self._linearise(x, self.rank - 1)

    def _linearise(self, x: Array, first: int) -> None:
        """Compute the rows of B at x, from the row `first` on."""
        _, transpose = self.operator.derivative(x)
        for i in range(first, self.rank):
            self._rows[i] = transpose(self.operator.y_space.apply(self._basis[i]))
        self._rows_solved = min(self._rows_solved, first)

    def _solve_gram(self, v: Array, free: np.ndarray) -> Array:
        x_space = self.operator.x_space
        if x_space.is_diagonal or free.all():
            return x_space.solve(v) * free
        solution = np.zeros_like(v)
        solution[free] = self._projection.solver(free.tobytes())(v[free])
        return solution

"""The curves of the method lm on a linear problem without bounds, from its singular values.

Each step multiplies a singular component of the residual by a factor that the data do not affect.
So every recorded number is a sum over the components, and a block takes a few matrix products.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lwx.arrays import Array
from lwx.methods.blas import one_blas_thread
from lwx.methods.methods import METHODS
from lwx.methods.walk import Walker
from lwx.problems.model import Linear
from lwx.tracing.extras import signs
from lwx.tracing.grid import k_grid

_LM = METHODS["lm"]
MAX_COMPONENTS = 1000  # the tables then take 200 MB


def has_closed_form(walker: Walker) -> bool:
    operator = walker.problem.operator
    is_plain = operator.bounds is None and not operator.y_space.is_function
    is_small = min(operator.x_space.size, operator.y_space.size) <= MAX_COMPONENTS
    return walker.method == _LM and isinstance(operator.model, Linear) and is_plain and is_small


class Filters:
    """The factor of each singular component at each k of the grid, in arrays (k, component).

    A component of the first residual is multiplied by `remaining` in r_k, by `taken` in x_k - x_0,
    and by `moves` in x_2k - x_k.
    """

    def __init__(self, walker: Walker, omega: float, kmax: int) -> None:
        self.walker, self.omega, self.ks = walker, omega, k_grid(kmax)
        linearisation = walker.linearisations.at(walker.x0[:, 0])
        assert linearisation
        with one_blas_thread():
            self.left, self.singular, self.right = linearisation.svd
        self.remaining, self.taken = self._at(self.ks)
        later_remaining, later_taken = self._at(2 * self.ks)
        self.moves = later_taken - self.taken
        self.tables = {  # a curve is the product of its table with the squared components
            "residual": self.remaining**2,
            "residual_product": self.remaining * later_remaining,
            "distance": self.taken**2,
            "gap": self.moves**2,
            "gap_product": self.taken * self.moves,
        }

    def _at(self, ks: np.ndarray) -> tuple[Array, Array]:
        """The factors in r_k and in x_k - x_0, which are linear in time between two steps."""
        after = np.maximum(_LM.steps_to(ks), 1)
        start, end = _LM.time(after - 1), _LM.time(after)
        share = ((ks - start) / (end - start))[:, None]
        remaining, taken = (
            table[after - 1] + share * (table[after] - table[after - 1]) for table in self._steps
        )
        return remaining, taken

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The same factors at each step."""
        steps = np.arange(max(int(_LM.steps_to(2 * self.ks[-1])), 1) + 1)
        lengths = self.omega * np.diff(_LM.time(steps))[:, None]
        is_explicit = steps[:-1, None] < _LM.explicit_steps
        rates = lengths * self.singular**2
        factors = np.where(is_explicit, 1 - rates, 1 / (1 + rates))
        remaining = np.vstack([np.ones_like(self.singular), factors.cumprod(axis=0)])
        remaining[abs(remaining) < 1e-100] = 0  # products with such numbers are slow
        moves = lengths * self.singular * np.where(is_explicit, remaining[:-1], remaining[1:])
        return remaining, np.vstack([np.zeros_like(self.singular), moves.cumsum(axis=0)])


class ClosedForm:
    """Gives a block's curves as a `Recorder` does, for a problem without a truth.

    With the noise's `deviations` it also gives the twin's norms, which the data do not affect.
    """

    def __init__(
        self, filters: Filters, data: Sequence[Array], deviations: Array | None = None
    ) -> None:
        self.walk = filters.walker.walk(data, filters.omega)  # for the iterates
        self.ks = np.empty(0, np.int64)
        with one_blas_thread():
            self._curves = _curves(filters, np.array([y.ravel() for y in data]))
            if deviations is not None:
                for name, curve in _twin_curves(filters, deviations).items():
                    self._curves[name] = curve.repeat(len(data), axis=0)

    def advance(self, kmax: int, proceed: Callable[[int], object]) -> None:
        if not self.ks.size or self.ks[-1] < 2 * kmax:
            self.ks = k_grid(2 * kmax)
            proceed(2 * kmax)

    def results(self, ks: np.ndarray) -> dict[str, np.ndarray]:
        curves = {name: values[:, : ks.size] for name, values in self._curves.items()}
        return curves | {"steps": np.full(len(curves["gap"]), self.ks[-1])}


def _split(filters: Filters, residuals: Array) -> tuple[Array, Array]:
    """The singular components of each row, and the squared norm of the rest, which no x fits."""
    y_space = filters.walker.problem.operator.y_space
    components = residuals @ filters.left.T
    outside = residuals.T - y_space.solve(filters.left.T @ components.T)
    return components, (outside * y_space.apply(outside)).sum(axis=0)[:, None]


def _twin_curves(filters: Filters, deviations: Array) -> dict[str, Array]:
    """Compute the norms that `extras.Twin` would measure, each of shape (1, k)."""
    probe = (deviations / deviations.max() * signs(deviations.shape)).ravel()
    probe *= np.sqrt(np.count_nonzero(probe)) / filters.walker.problem.y_space.norm(probe)
    components, unfitted = _split(filters, probe[None])
    return {
        "twin_residual": np.sqrt(components**2 @ filters.tables["residual"].T + unfitted),
        "twin_norm": np.sqrt(components**2 @ filters.tables["distance"].T),
    }


def _curves(filters: Filters, data: Array) -> dict[str, Array]:
    """Compute the recorded variables, each of shape (measurement, k)."""
    operator = filters.walker.problem.operator
    x0, x_space = operator.x0.ravel(), operator.x_space
    components, unfitted = _split(filters, data - operator.evaluate(x0))
    sums = {name: components**2 @ table.T for name, table in filters.tables.items()}
    squared_norm = sums["distance"] + x_space.norm(x0) ** 2
    if x0.any():
        with_start = components * (x_space.apply(x0) @ filters.right)
        squared_norm += 2 * with_start @ filters.taken.T
        sums["gap_product"] += with_start @ filters.moves.T
    return {
        "residual": np.sqrt(sums["residual"] + unfitted),
        "error": np.full_like(squared_norm, np.nan),
        "iterate_norm": np.sqrt(abs(squared_norm)),
        "distance": np.sqrt(sums["distance"]),
        "residual_product": sums["residual_product"] + unfitted,
        "gap": np.sqrt(sums["gap"]),
        "gap_product": sums["gap_product"],
    }

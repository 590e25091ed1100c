"""The variables that are recorded on request."""

from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from lwx import inputs
from lwx.arrays import Array
from lwx.methods.stepping import Visits
from lwx.methods.walk import Walker
from lwx.problems.roughness import nudge_length
from lwx.schema import RECORDED_FOR, TWIN
from lwx.tracing.inner import inner_product


def extras_for(rules: str | Iterable[str]) -> tuple[str, ...]:
    """The variables to record besides the usual ones, for rules named in `record=`."""
    rules = rules.replace(",", " ").split() if isinstance(rules, str) else rules
    named = {
        inputs.one_of("rule to record for", rule, RECORDED_FOR) for rule in inputs.listed(rules)
    }
    return tuple(sorted(name for rule in named for name in RECORDED_FOR[rule]))


def periodogram(walker: Walker) -> Callable[[Array], Array]:
    """The distance of the residual's normalised cumulative periodogram from white noise's line.

    Frequencies are ordered by their modulus, and the zero frequency is left out.
    """
    shape = walker.problem.y_shape or (1,)
    modulus = sum(f**2 for f in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))
    order = np.argsort(modulus, axis=None, kind="stable")[1:]
    ends = np.flatnonzero(np.diff(np.ravel(modulus)[order], append=np.inf) > 1e-12)
    line = (ends[:, None] + 1) / order.size

    is_used = walker.problem.y_space.has_weight[:, None]

    def distance(r: Array) -> Array:
        r = r * is_used
        power = np.abs(np.fft.fftn(r.reshape(*shape, -1), axes=range(len(shape)))) ** 2
        cumulative = np.cumsum(power.reshape(r.shape)[order], axis=0)[ends]
        return np.linalg.norm(np.nan_to_num(cumulative / cumulative[-1:]) - line, axis=0)

    return distance


def signs(shape: tuple[int, ...]) -> Array:
    """Draw random signs, the same for every seed, from a stream that no seed's noise uses."""
    return np.random.default_rng([0, 1]).choice([-1.0, 1.0], shape)


class Twin:
    """A second walk on slightly changed data, which shows how x_k and r_k depend on the data.

    The change, called the nudge, is a small multiple of `probe`.
    """

    def __init__(self, walker: Walker, data: Sequence[Array], omega: float, probe: Array) -> None:
        problem = walker.problem
        size = problem.y_space.norm(probe)
        # A Jacobian by differences has errors of its own, which the nudge must stand out from.
        share = 1e-5 if problem.operator.uses_differences else 1e-7
        lengths = [
            nudge_length(problem.operator, y.ravel(), omega, share * abs(y).max() * size)
            for y in data
        ]
        nudges = [length / size * probe for length in lengths]
        self._walk = walker.walk([y + nudge for y, nudge in zip(data, nudges, strict=True)], omega)
        self._inner_x = inner_product(problem.x_space, walker.lanes)
        self._inner_y = inner_product(problem.y_space, walker.lanes)
        self._nudge = walker.block(nudges)[None]
        self._squared_nudge = self._inner_y(self._nudge, self._nudge)

    def response(self, ks: np.ndarray, visits: Visits) -> Visits:
        """What the nudge has changed in these visits of the first walk."""
        nudged = self._walk.visit(ks)
        return Visits(nudged.x - visits.x, nudged.r - visits.r)

    def freedom(self, response: Visits) -> Array:
        """For a probe of signs, a Monte Carlo estimate of trace(GY dr_k/dy) / trace(GY)."""
        return self._relative(self._inner_y(self._nudge.repeat(len(response.r), 0), response.r))

    def norms(self, response: Visits, count: int) -> dict[str, Array]:
        """The norms of the response in r and x, scaled to a probe whose squared norm is `count`."""
        squares = self._inner_y(response.r, response.r), self._inner_x(response.x, response.x)
        return {
            name: np.sqrt(count) * np.sqrt(abs(self._relative(squared)))
            for name, squared in zip(TWIN, squares, strict=True)
        }

    def _relative(self, product: Array) -> Array:
        """Divide by the squared norm of the nudge.

        If only the twin has diverged the result is 0, since a store would take NaN for damage.
        """
        return np.nan_to_num(product / self._squared_nudge, posinf=0, neginf=0)


class Extras:
    """Measures the variables `names` on the visits of one block.

    `deviations` is the size of the noise at each entry, up to a factor; by default all are equal.
    If they are, GCV and Cp have the same probe, and share one twin.
    """

    def __init__(
        self,
        names: Collection[str],
        walker: Walker,
        data: Sequence[Array],
        omega: float,
        deviations: Array | None = None,
    ) -> None:
        self._periodogram = periodogram(walker) if "periodogram" in names else None
        self._for_gcv: Twin | None = None
        self._for_cp: Twin | None = None
        if "freedom" in names:
            self._for_gcv = Twin(walker, data, omega, signs(data[0].shape))
        if any(name in names for name in TWIN):
            sizes = np.ones(data[0].shape) if deviations is None else deviations / deviations.max()
            self._count = int(np.count_nonzero(sizes))
            if self._for_gcv and np.array_equal(sizes.ravel(), walker.problem.y_space.has_weight):
                self._for_cp = self._for_gcv
            else:
                self._for_cp = Twin(walker, data, omega, sizes * signs(sizes.shape))

    def measure(self, ks: np.ndarray, visits: Visits) -> dict[str, Array]:
        """Return each variable in the shape (points, lanes)."""
        twins = {twin for twin in (self._for_gcv, self._for_cp) if twin}
        responses = {twin: twin.response(ks, visits) for twin in twins}
        measured = {}
        if self._periodogram:
            measured["periodogram"] = np.array([self._periodogram(r) for r in visits.r])
        if self._for_gcv:
            measured["freedom"] = self._for_gcv.freedom(responses[self._for_gcv])
        if self._for_cp:
            measured |= self._for_cp.norms(responses[self._for_cp], self._count)
        return measured

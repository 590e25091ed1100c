"""A second walk on slightly changed data, which shows how x_k and r_k depend on the data."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from lwx.arrays import Array
from lwx.methods.method import Walker
from lwx.problems.roughness import nudge_length
from lwx.tracing.inner import inner_product


def signs(shape: tuple[int, ...]) -> Array:
    """Draw random signs, the same for every seed, from a stream that no seed's noise uses."""
    return np.random.default_rng([0, 1]).choice([-1.0, 1.0], shape)


class Twin:
    """The walk on the data plus the nudge, which is a small multiple of a probe.

    There is one probe for each measurement, or one for all.
    """

    def __init__(
        self, walker: Walker, data: Sequence[Array], omega: float, probes: Sequence[Array]
    ) -> None:
        problem = walker.problem
        # A derivative by differences has errors of its own, which the nudge must stand out from.
        share = (
            1e-5 if problem.operator.uses_differences or walker.method.uses_differences else 1e-7
        )
        nudges = []
        for y, probe in zip(data, cycle(probes)):
            size = problem.y_space.norm(probe)
            length = nudge_length(problem.operator, y.ravel(), omega, share * abs(y).max() * size)
            nudges.append(length / size * probe)
        self.walk = walker.walk([y + nudge for y, nudge in zip(data, nudges, strict=True)], omega)
        self.nudge = walker.block(nudges)[None]
        self._squared_nudge = inner_product(problem.y_space, walker.lanes)(self.nudge, self.nudge)

    def relative(self, product: Array) -> Array:
        """Divide by the squared norm of the nudge.

        If only the twin has diverged the result is 0, since a store would take NaN for damage.
        """
        return np.nan_to_num(product / self._squared_nudge, posinf=0, neginf=0)

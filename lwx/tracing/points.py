"""What a quantity may look at: a block's iterates at some k, and what follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lwx.arrays import Array
from lwx.methods.method import Walk, Walker
from lwx.methods.stepping import Visits
from lwx.problems.problem import Problem
from lwx.tracing.inner import Inner, inner_product
from lwx.tracing.iterate_products import IterateProducts, Pairs, Singles
from lwx.tracing.twin import Twin, signs


@dataclass(frozen=True, eq=False)
class Block:
    """Up to `walker.lanes` measurements and their step size. The rest is made when first needed.

    `deviations` is the size of the noise at each entry, up to a factor. By default all are equal.
    If the truth is random, `drawn` has each measurement's problem, and `deviations` a first axis
    for them.
    """

    walker: Walker
    data: Sequence[Array]
    omega: float
    deviations: Array | None = None
    drawn: Sequence[Problem] = ()

    @property
    def problem(self) -> Problem:
        return self.walker.problem

    @cached_property
    def truths(self) -> list[Array]:
        """One for each measurement, or one for all, or none."""
        return [p.truth for p in self.drawn or [self.problem] if p.truth is not None]

    @cached_property
    def exact_data(self) -> list[Array]:
        """For each of the truths."""
        return [problem.y for problem in self.drawn or [self.problem]]

    def walk(self) -> Walk:
        return self.walker.walk(self.data, self.omega)

    @cached_property
    def inner_x(self) -> Inner:
        return inner_product(self.problem.x_space, self.walker.lanes)

    @cached_property
    def inner_y(self) -> Inner:
        return inner_product(self.problem.y_space, self.walker.lanes)

    @cached_property
    def products(self) -> IterateProducts:
        truth = self.walker.block(self.truths) if self.truths else None
        return IterateProducts(self.problem.x_space, self.walker.x0, truth)

    @cached_property
    def on_exact_data(self) -> Walk:
        return self.walker.walk(self.exact_data, self.omega)

    @cached_property
    def noise_probes(self) -> list[Array]:
        """Random signs, with the size of the noise at each entry: for all, or for each truth."""
        probe = signs(self.data[0].shape)
        if self.deviations is None:
            return [probe]
        rows = list(self.deviations) if self.drawn else [self.deviations]
        return [sizes / sizes.max() * probe for sizes in rows]

    @cached_property
    def probed_entries(self) -> Array:
        """How many entries have noise, in each lane."""
        return np.count_nonzero(self.walker.block(self.noise_probes), axis=0)

    @cached_property
    def twin_of_signs(self) -> Twin:
        return Twin(self.walker, self.data, self.omega, [signs(self.data[0].shape)])

    @cached_property
    def twin_of_noise(self) -> Twin:
        """Where the noise is the same at all entries, this is the twin of signs if that runs."""
        has_weight = self.problem.y_space.has_weight
        is_even = all(np.array_equal(abs(probe).ravel(), has_weight) for probe in self.noise_probes)
        if is_even and "twin_of_signs" in vars(self):
            return self.twin_of_signs
        return Twin(self.walker, self.data, self.omega, self.noise_probes)


@dataclass(eq=False)
class Points:
    """A block's visits at `ks`. Norms and products have the shape (points, lanes)."""

    block: Block
    ks: np.ndarray
    x: Array
    r: Array
    partner: Visits | None = None
    _responses: dict[Twin, Visits] = field(default_factory=dict)

    def norm_x(self, v: Array) -> Array:
        return root(self.block.inner_x(v, v))

    def norm_y(self, v: Array) -> Array:
        return root(self.block.inner_y(v, v))

    @cached_property
    def singles(self) -> Singles:
        return self.block.products.singles(self.x)

    @cached_property
    def pairs(self) -> Pairs:
        assert self.partner
        return self.block.products.pairs(self.x, self.partner.x)

    @cached_property
    def exact(self) -> Array:
        """The iterates on noise-free data."""
        return self.block.on_exact_data.visit(self.ks).x

    def response(self, twin: Twin) -> Visits:
        """What the twin's nudge has changed in x and r."""
        if twin not in self._responses:
            nudged = twin.walk.visit(self.ks)
            self._responses[twin] = Visits(nudged.x - self.x, nudged.r - self.r)
        return self._responses[twin]


def root(square: Array) -> Array:
    return np.sqrt(abs(square))

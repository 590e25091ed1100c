"""The numbers that are recorded at each k. `schema.VARIABLES` has a line for each built-in one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lwx import schema
from lwx.arrays import Array
from lwx.tracing.points import Points, root

Measure = Callable[[Points], Array]  # which returns the shape (points, lanes)


@dataclass(frozen=True)
class Quantity:
    name: str
    measure: Measure
    second_walk: str = ""  # which it needs besides the first; several quantities may share it
    is_users: bool = False

    @property
    def needs_partner(self) -> bool:
        return schema.variable(self.name).needs_partner


BUILT_IN: dict[str, Quantity] = {}


def quantity(second_walk: str = "") -> Callable[[Measure], Measure]:
    def register(measure: Measure) -> Measure:
        BUILT_IN[measure.__name__] = Quantity(measure.__name__, measure, second_walk)
        return measure

    return register


def built_in(names: Iterable[str]) -> tuple[Quantity, ...]:
    return tuple(BUILT_IN[name] for name in names)


@quantity()
def residual(at: Points) -> Array:
    return at.norm_y(at.r)


@quantity()
def error(at: Points) -> Array:
    return root(at.singles.squared_error)


@quantity()
def iterate_norm(at: Points) -> Array:
    return root(at.singles.squared_norm)


@quantity()
def distance(at: Points) -> Array:
    return root(at.singles.squared_distance)


@quantity()
def residual_product(at: Points) -> Array:
    assert at.partner
    return at.block.inner_y(at.partner.r, at.r)


@quantity()
def gap(at: Points) -> Array:
    return root(at.pairs.squared_gap)


@quantity()
def gap_product(at: Points) -> Array:
    return at.pairs.product


@quantity()
def periodogram(at: Points) -> Array:
    """The distance of the residual's normalised cumulative periodogram from white noise's line."""
    shape = at.block.problem.y_shape or (1,)
    order, ends = _frequencies(shape)
    line, distances = (ends[:, None] + 1) / order.size, []
    for r in at.r * at.block.problem.y_space.has_weight[:, None]:
        power = np.abs(np.fft.fftn(r.reshape(*shape, -1), axes=range(len(shape)))) ** 2
        cumulative = np.cumsum(power.reshape(r.shape)[order], axis=0)[ends]
        distances.append(np.linalg.norm(np.nan_to_num(cumulative / cumulative[-1:]) - line, axis=0))
    return np.array(distances)


@lru_cache(maxsize=4)
def _frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """All frequencies but 0 in the order of their modulus, and the last of each modulus."""
    modulus = sum(f**2 for f in np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))
    order = np.argsort(modulus, axis=None, kind="stable")[1:]
    return order, np.flatnonzero(np.diff(np.ravel(modulus)[order], append=np.inf) > 1e-12)


@quantity(second_walk="twin")
def freedom(at: Points) -> Array:
    """A Monte Carlo estimate of trace(GY dr_k/dy) / trace(GY)."""
    twin = at.block.twin_of_signs
    return twin.relative(at.block.inner_y(twin.nudge.repeat(len(at.ks), 0), at.response(twin).r))


@quantity(second_walk="twin")
def twin_residual(at: Points) -> Array:
    change = at.response(at.block.twin_of_noise).r
    return _for_the_whole_probe(at, at.block.inner_y(change, change))


@quantity(second_walk="twin")
def twin_norm(at: Points) -> Array:
    change = at.response(at.block.twin_of_noise).x
    return _for_the_whole_probe(at, at.block.inner_x(change, change))


def _for_the_whole_probe(at: Points, square: Array) -> Array:
    """The norm of a response, scaled to a probe whose squared norm is the number of data."""
    return np.sqrt(at.block.probed_entries) * root(at.block.twin_of_noise.relative(square))


@quantity(second_walk="exact")
def approximation_error(at: Points) -> Array:
    return _or_inf(root(at.block.products.singles(at.exact).squared_error))


@quantity(second_walk="exact")
def stability_error(at: Points) -> Array:
    return _or_inf(at.norm_x(at.x - at.exact))


def _or_inf(values: Array) -> Array:
    """The walk on exact data may diverge alone, and a store would take NaN for damage."""
    return np.where(np.isnan(values), np.inf, values)


STANDARD = built_in(schema.STANDARD)

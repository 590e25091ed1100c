"""Linear problems that are drawn as singular values, so that their curves take no iteration.

A large problem has its modes in groups, which share one singular value. That makes a million
unknowns as quick as a hundred.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.methods import levenberg_marquardt, tikhonov
from lwx.methods.method import Filters
from lwx.schema import Path
from training.chance import Chance
from training.runs import KS, as_runs, joined

DRAWS = 4  # of truth and noise, for each set of singular values


@dataclass(frozen=True)
class Modes:
    """Groups of modes, from the largest singular value down."""

    index: Array  # of the middle of each group, from 1
    count: Array
    total: int

    @property
    def share(self) -> Array:
        """Of the modes that come before each group."""
        return (self.index - 0.5) / self.total


class Draw(NamedTuple):
    """Sums over each group of modes, and what lies outside them."""

    truth_squared: Array
    truth_times_noise: Array
    noise_squared: Array
    unseen_truth: float  # squared, as is the next
    unfittable_noise: float


def _modes(chance: Chance) -> Modes:
    total = int(chance.between(*chance.pick({(2, 12): 4, (12, 600): 60, (600, 2e6): 36})))
    from_the_end = total + 1 - np.geomspace(1, total, 24)
    spaced = [np.geomspace(1, total + 1, 100), np.linspace(1, total + 1, 50), from_the_end]
    edges = np.unique(np.concatenate(spaced).round())
    return Modes((edges[1:] + edges[:-1] - 1) / 2, np.diff(edges), total)


def _power_law(chance: Chance, modes: Modes) -> Array:
    """As in differentiation. A shoulder keeps the first values alike."""
    shoulder = chance.between(0.1, 1 + modes.total / 10)
    return (1 + modes.index / shoulder) ** -chance.between(0.2, 5)


def _exponential(chance: Chance, modes: Modes) -> Array:
    """As with a smooth kernel."""
    width = chance.between(0.2, 1 + modes.total / 2)
    return np.exp(-(((modes.index - 1) / width) ** chance.uniform(0.5, 2)))


def _slow_then_zero(chance: Chance, modes: Modes) -> Array:
    """As in tomography."""
    shoulder = chance.between(0.1, 1 + modes.total / 20)
    slow = (1 + modes.index / shoulder) ** -chance.between(0.15, 1.3)
    return slow * (1 - modes.share) ** chance.between(0.3, 4)


def _random_matrix(chance: Chance, modes: Modes) -> Array:
    reach = 1 if chance.happens(0.5) else chance.uniform(0.2, 1)
    return (1 - reach * modes.share) ** chance.between(0.8, 2)


def _down_to_a_floor(chance: Chance, modes: Modes) -> Array:
    """As in an equation of the second kind."""
    decay = _exponential if chance.happens(0.6) else _power_law
    values = decay(chance, modes)
    return values / values.max() + chance.between(0.003, 0.5)


def _conditioned(chance: Chance, modes: Modes) -> Array:
    return chance.between(1.5, 1e4) ** -(modes.share ** chance.between(0.4, 2))


_DECAYS = {
    _power_law: 24,
    _exponential: 29,
    _slow_then_zero: 18,
    _random_matrix: 10,
    _down_to_a_floor: 10,
    _conditioned: 9,
}


def _singular_values(chance: Chance, modes: Modes) -> Array:
    values = chance.pick(_DECAYS)(chance, modes)
    scatter = chance.uniform(0, 0.4) / np.sqrt(1 + modes.index / 5)
    values = values * np.exp(scatter * chance.standard_normal(values.size))
    if chance.happens(0.15):  # a few stand out, as the mean does in a matrix of positive entries
        values[: chance.integers(1, 4)] *= chance.between(1, 40)
    if chance.happens(0.06):  # the rank is lower than the sizes say
        values[modes.index > chance.between(1, modes.total)] *= chance.between(1e-12, 0.1)
    return np.sort(values / values.max())[::-1].clip(1e-30)


def _truth_sizes(chance: Chance, modes: Modes, singular: Array) -> Array:
    """The standard deviation of the truth's coefficient in each group."""
    index, knee = modes.index, chance.between(0.1, 1 + modes.total / 15)
    tail = chance.between(1e-5, 0.2) * index ** -chance.uniform(0, 3)
    match chance.pick({"power": 52, "rough": 19, "smooth": 17, "source": 8, "waves": 4}):
        case "power":
            sizes = (1 + index / knee) ** -chance.between(0.3, 3.5)
        case "rough":
            sizes = np.ones(index.size)
        case "smooth":
            sizes = np.exp(-((index / (1 + 2 * knee)) ** chance.uniform(0.6, 2))) + tail
        case "source":
            sizes = singular ** chance.between(0.1, 2) / np.sqrt(index)
        case _:
            middle = chance.between(1, min(modes.total, 30))
            sizes = 1 / (1 + (index - middle) ** 2) + tail
    if chance.happens(0.35):  # a mean value
        sizes[0] *= chance.between(1, 100)
    if chance.happens(0.25):  # a symmetry, which hides every other mode
        sizes[chance.pick({1: 4, 0: 1}) : 40 : 2] *= chance.between(1e-4, 0.3)
    return sizes / sizes.max()


def _draw(
    chance: Chance, modes: Modes, singular: Array, spare_data: int, spare_unknowns: int
) -> Draw:
    def squares(count: Array) -> Array:
        return chance.chisquare(np.maximum(count, 1e-9))

    index, count, sizes = modes.index, modes.count, _truth_sizes(chance, modes, singular)
    is_a_formula = chance.happens(0.3)  # whose coefficients do not scatter
    truth_squared = sizes**2 * (count if is_a_formula else squares(count))
    variance = index ** -(chance.uniform(0, 1) if chance.happens(0.22) else 0)
    spare_variance = variance[-1]
    if chance.happens(0.22):  # an error in the model, which looks much like signal
        wrong = (singular * sizes) ** chance.uniform(1, 2) * index ** chance.uniform(0, 1)
        total = variance @ count + spare_data * spare_variance
        variance = variance + chance.between(0.03, 30) * total * wrong / (wrong @ count)
    along_truth = np.sqrt(variance) * chance.standard_normal(index.size)
    noise_squared = along_truth**2 + variance * squares(count - 1)
    unfittable = spare_variance * float(squares(np.array(spare_data))) * (spare_data > 0)
    # Beside an offset, the noise may be small enough to leave the rest of the signal visible.
    signal = (singular**2 * truth_squared)[int(singular[1] < 0.01 and chance.happens(0.7)) :].sum()
    scale = chance.delta() * np.sqrt(signal / (noise_squared.sum() + unfittable))
    unseen = spare_unknowns * sizes[-1] ** 2 * chance.between(0.01, 1)
    mixed = scale * along_truth * np.sqrt(truth_squared)
    return Draw(truth_squared, mixed, scale**2 * noise_squared, unseen, scale**2 * unfittable)


def _from_remainder(left: Callable[[Array], Array], singular: Array) -> Filters:
    """The filters of a path that leaves the share `left(k)` of each component in the residual."""
    now, later = left(KS[:, None]), left(2 * KS[:, None])
    return Filters(now, (1 - now) / singular, later, (now - later) / singular)


def landweber_filters(singular: Array, omega: float) -> Filters:
    rate = omega * singular**2
    log_left = np.log1p(-np.minimum(rate, 2 - rate).clip(max=1 - 1e-16)) * KS[:, None]
    left = np.exp(log_left.clip(-100))
    left[KS % 2 == 1] *= np.where(rate > 1, -1, 1)
    gain = np.where(left > 0.5, -np.expm1(log_left), 1 - left) / singular
    return Filters(left, gain, left**2, left * gain)


def _strange(chance: Chance, singular: Array) -> Filters:
    """A path that lwx does not have: with a faster or slower clock, ringing, or a sharp cut-off."""
    power = chance.between(*chance.pick({(1.6, 3): 4, (0.3, 0.65): 1}))
    shape = chance.pick({"flow": 2, "ringing": 1, "cut-off": 1})
    singular = singular.clip(1e-7)

    def left(k: Array) -> Array:
        time = (1.0 * k) ** power * singular**2 + 1e-300
        if shape == "ringing":
            return special.j1(2 * np.sqrt(time)) / np.sqrt(time)
        return np.exp(-(time.clip(max=100) ** (1 if shape == "flow" else 4)).clip(max=100))

    return _from_remainder(left, singular)


def _runs(chance: Chance, path: Path) -> Curves:
    modes = _modes(chance)
    singular, omega = _singular_values(chance, modes), chance.step_factor()
    if chance.happens(0.04):  # one unknown is an offset, in other units
        singular[1:] *= chance.between(1e-5, 1e-2)
    if path == Path.TIKHONOV:
        filters = tikhonov.METHOD.filters(singular, omega, KS)
    elif path == Path.OWN:
        filters = _strange(chance, singular)
    elif chance.happens(0.3):
        filters = levenberg_marquardt.METHOD.filters(singular, omega, KS)
    else:
        filters = landweber_filters(singular, omega)
    spare_data = int(modes.total * chance.between(0.05, 20)) * chance.happens(0.4)
    spare_unknowns = int(modes.total * chance.between(0.05, 10)) * chance.happens(0.22)
    draws = [_draw(chance, modes, singular, spare_data, spare_unknowns) for _ in range(DRAWS)]
    truth, mixed, noise, unseen, unfittable = map(np.array, zip(*draws, strict=True))
    data = (singular**2 * truth + 2 * singular * mixed + noise).clip(0)
    left, gain = filters.residual.T, filters.distance.T
    squares = {
        "residual": data @ left**2 + unfittable[:, None],
        "gap": data @ filters.gap.T**2,
        "distance": data @ gain**2,
        "error": truth @ left**2 - 2 * mixed @ (left * gain) + noise @ gain**2 + unseen[:, None],
    }
    return as_runs(
        {name: np.sqrt(abs(values)) for name, values in squares.items()},
        kind_of_path=path,
        is_strange=path == Path.OWN,
        noise_norm=np.sqrt(noise.sum(axis=1) + unfittable),
        y_size=modes.total + spare_data,
        x_size=modes.total + spare_unknowns,
    )


def spectral_runs(chance: Chance, path: Path) -> Curves:
    """400 runs of Landweber's path, of Tikhonov's, or of strange ones."""
    return joined([_runs(chance, path) for _ in range(400 // DRAWS)])

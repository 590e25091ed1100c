"""Linear problems that are drawn as singular values, so that their curves take no iteration.

A large problem has its modes in groups, which share one singular value. That makes a million
unknowns as quick as a hundred.
"""

from dataclasses import dataclass

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.schema import Path
from training.chance import Chance
from training.closed_form import Draw, closed_form_runs
from training.runs import joined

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


def _runs(chance: Chance, path: Path) -> Curves:
    modes = _modes(chance)
    singular = _singular_values(chance, modes)
    if chance.happens(0.04):  # one unknown is an offset, in other units
        singular[1:] *= chance.between(1e-5, 1e-2)
    spare_data = int(modes.total * chance.between(0.05, 20)) * chance.happens(0.4)
    spare_unknowns = int(modes.total * chance.between(0.05, 10)) * chance.happens(0.22)
    draws = [_draw(chance, modes, singular, spare_data, spare_unknowns) for _ in range(DRAWS)]
    shape = modes.total + spare_data, modes.total + spare_unknowns
    return closed_form_runs(chance, path, singular, draws, shape)


def spectral_runs(chance: Chance, path: Path) -> Curves:
    """400 runs of Landweber's path, of Tikhonov's, or of strange ones."""
    return joined([_runs(chance, path) for _ in range(400 // DRAWS)])

"""The curves of a linear problem, from its singular values and a path's filters."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.methods import levenberg_marquardt, tikhonov
from lwx.methods.method import Filters
from lwx.schema import Path
from training.chance import Chance
from training.runs import KS, as_runs


class Draw(NamedTuple):
    """Sums over each group of modes that share a singular value, and what lies outside them."""

    truth_squared: Array
    truth_times_noise: Array
    noise_squared: Array
    unseen_truth: float  # squared, as is the next
    unfittable_noise: float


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


def _filters(chance: Chance, path: Path, singular: Array) -> Filters:
    omega = chance.step_factor()
    if path == Path.TIKHONOV:
        return tikhonov.METHOD.filters(singular, omega, KS)
    if path == Path.OWN:
        return _strange(chance, singular)
    if chance.happens(0.3):
        return levenberg_marquardt.METHOD.filters(singular, omega, KS)
    return landweber_filters(singular, omega)


def closed_form_runs(
    chance: Chance, path: Path, singular: Array, draws: Sequence[Draw], shape: tuple[int, ...]
) -> Curves:
    """A run for each draw, of a matrix with this shape and the norm 1."""
    filters = _filters(chance, path, singular)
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
        y_size=shape[0],
        x_size=shape[1],
    )

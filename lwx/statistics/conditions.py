"""The two inequalities by which the theory of linear problems says when a heuristic rule works."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from lwx import inputs
from lwx.arrays import Array
from lwx.checks.diagnosis import require_sound
from lwx.errors import InputError
from lwx.methods.catalogue import method_of
from lwx.methods.least_squares import Linearisations
from lwx.methods.levenberg_marquardt import MAX_ENTRIES, MAX_UNKNOWNS
from lwx.noise import noisy_data
from lwx.problems.derivative import step_size
from lwx.problems.problem import Problem
from lwx.problems.stacking import as_real
from lwx.testbed.catalogue import as_problem

RULES_OF_P = {1: ("HD", "HR"), 2: ("QO", "LS")}  # the rules that need the conditions with each p
P = tuple(RULES_OF_P)
_TIE = 1e-9  # squared singular values this close count as one repeated value


def conditions(problem: Problem | str, seeds: int | Iterable[int] = 8) -> xr.Dataset:
    """The constants of the Muckenhoupt and the regularity condition, at each t.

    They belong to the singular system of F' at the truth, in the problem's norms. With e the
    components of the noise, d those of truth - x0, and s the squared singular values, each is the
    smallest C with::

        sum over s >= t of (t / s) e^2  <=  C * sum over s < t of (s / t)^(p - 1) e^2
        sum over s <= t of d^2          <=  C * sum over s > t of (s / t)^(p - 1) r(s, t)^2 d^2

    The filter r is t / (s + t) if the problem's method is Tikhonov's, and else Landweber's
    (1 - omega s)^k at k = 1 / (omega t). HD and HR need p = 1, and QO and LS need p = 2.

    Parameters
    ----------
    problem
        A `Problem` with a truth and at most 5,000 unknowns, or a name for `get_problem`.
    seeds
        A count, or the seeds, of draws from the problem's noise model.

    Returns
    -------
    xarray.Dataset
        ``muckenhoupt`` (p, seed, t), ``regularity`` (p, t) and ``singular_value`` (t), where t
        runs down the squared singular values. A constant is inf where the right side is 0.

    Examples
    --------
    >>> import lwx
    >>> dict(lwx.conditions("deriv2", seeds=4).muckenhoupt.sizes)
    {'p': 2, 'seed': 4, 't': 64}
    """
    problem, chosen = as_real(as_problem(problem)), inputs.parse_seeds(seeds)
    _require_suitable(problem)
    assert problem.truth is not None and problem.bounded_truth is not None
    linearisation = Linearisations(problem.operator).at(problem.bounded_truth)
    if linearisation is None:
        raise InputError(f"F' of {problem.name!r} is not finite at the truth; move the truth")
    left, singular, right = linearisation.svd
    fixed = problem.for_seed(0)  # a random truth is held at that of seed 0
    draws = [(noisy_data(fixed, 0.01, seed) - fixed.y).ravel() for seed in chosen]
    noise = np.array(draws) @ left.T
    wanted = problem.x_space.apply((problem.truth - problem.x0).ravel()) @ right

    s, t = singular**2, singular[singular**2 > 0, None] ** 2
    is_above, is_below = s > t * (1 + _TIE), s < t * (1 - _TIE)
    with np.errstate(all="ignore"):
        remaining = method_of(problem).remaining(s, t, step_size(problem))
        amplified = noise**2 @ np.where(is_below, 0, t / s).T
        weights = [(s / t) ** (p - 1) for p in P]
        muckenhoupt = [_least(amplified, noise**2 @ (is_below * w).T) for w in weights]
        unfitted = ~is_above @ wanted**2
        regularity = [_least(unfitted, (is_above * w * remaining**2) @ wanted**2) for w in weights]
    variables = {
        "muckenhoupt": (("p", "seed", "t"), muckenhoupt, {"long_name": "constant of the noise"}),
        "regularity": (("p", "t"), regularity, {"long_name": "constant of the truth"}),
        "singular_value": ("t", singular[: len(t)], {"long_name": "singular value of F'(truth)"}),
    }
    return xr.Dataset(
        variables, {"p": list(P), "seed": list(chosen), "t": t[:, 0], "problem": problem.name}
    )


def _least(left: Array, right: Array) -> Array:
    """The smallest C with left <= C * right."""
    return np.where(left > 0, left / right, 0)


def _require_suitable(problem: Problem) -> None:
    if problem.truth is None:
        raise InputError(
            f"{problem.name!r} has no truth, at which the conditions hold; give truth="
        )
    unknowns, data = problem.x0.size, problem.y_space.size
    if unknowns > MAX_UNKNOWNS or unknowns * data > MAX_ENTRIES:
        raise InputError(
            f"{problem.name!r} has {unknowns:,} unknowns and {data:,} data, and its singular "
            f"system is dense; take a coarser grid, with at most {MAX_UNKNOWNS:,} unknowns and "
            f"{MAX_ENTRIES:,} entries in the Jacobian"
        )
    require_sound(problem)

"""A truth that each seed draws anew, by a user's function of a random generator."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.problems.forms import TruthFunction
from lwx.scripts import describe_failure

FIRST_SEEDS = range(8)  # whose truths stand for the function, in checks and fingerprints
_SEEDS_TO_DIFFER = range(1, 256)  # many, since a function may choose among a few truths
_STREAM = 2**31  # sets the truth's random numbers apart from those of the noise


def draw(function: TruthFunction, seed: int) -> ArrayLike:
    """What the function returns for this seed."""
    try:
        return function(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[_STREAM])))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"truth(rng) fails for seed {seed} with {describe_failure(error)}; give a function "
            "that takes a NumPy Generator and returns an array"
        ) from error


def example_of(truth: ArrayLike | TruthFunction | None) -> ArrayLike | None:
    """A fixed truth itself, or the random one of seed 0."""
    return draw(truth, 0) if callable(truth) else truth


def require_use_of_rng(name: str, truth_of: Callable[[int], Array]) -> None:
    """Refuse a function whose truth does not follow from the seed, or is the same for all."""
    truths = [truth_of(seed) for seed in FIRST_SEEDS]
    if not all(map(np.array_equal, truths, map(truth_of, FIRST_SEEDS))):
        raise InputError(
            f"the truth of {name!r} differs between two calls with the same rng, so no run could "
            "be repeated; draw from rng alone, as in rng.normal(), and not from np.random"
        )
    if all(np.array_equal(truths[0], truth_of(seed)) for seed in _SEEDS_TO_DIFFER):
        raise InputError(
            f"the truth of {name!r} is the same for every seed, so its function ignores rng; "
            "draw from rng, as in rng.normal(), or give the truth as an array"
        )

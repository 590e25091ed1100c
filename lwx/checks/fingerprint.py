"""A few numbers that tell whether code still computes what it did."""

import numpy as np

from lwx import noise
from lwx.arrays import Array
from lwx.problems.problem import Problem, with_each_truth

Fingerprint = dict[str, list[float]]
TOLERANCE = 1e-8  # far above what another CPU or BLAS changes, far below what an edit does


def fingerprint(problem: Problem) -> Fingerprint:
    """A few numbers that change when the problem's values do, whatever its source text does."""
    operator, x0, truth = problem.operator, problem.x0.ravel(), problem.bounded_truth
    assert truth is not None
    # Entry by entry between the start and the truth: rough, yet inside any box-shaped domain.
    between = x0 + (truth - x0) * (0.5 + 0.4 * _probe(x0.size))
    with np.errstate(all="ignore"):
        values = {
            "x0": x0,
            "truth": np.array([fixed.truth for fixed in with_each_truth(problem)]),
            "gram_x": problem.x_space.apply(_probe(x0.size)),
            "gram_y": problem.y_space.apply(_probe(problem.y.size)),
            "forward": np.concatenate([operator.evaluate(x) for x in (x0, truth, between)]),
            "vjp": operator.transpose(between, _probe(problem.y.size)),
            "exact data": problem.y,
            "noisy data": noise.noisy_data(problem, 0.5, 0),
        }
    if operator.uses_differences:  # which add nothing to `forward` but their own rounding
        del values["vjp"]
    return {name: summary(v) for name, v in values.items()}


def changed_values(old: Fingerprint, new: Fingerprint) -> list[str]:
    """The entries in which two fingerprints differ."""
    return [
        name
        for name, numbers in old.items()
        if name in new and not np.allclose(numbers, new[name], rtol=0, atol=TOLERANCE * numbers[0])
    ]


def _probe(size: int, variant: int = 1) -> Array:
    """Irregular numbers in [-1, 1] that do not depend on a random generator's version."""
    return (np.arange(1, size + 1) ** 2 % 10007 * (7919 + 1009 * variant) % 10007) / 5003 - 1


def summary(values: Array) -> list[float]:
    """The norm of the values, followed by three projections of them."""
    values = np.nan_to_num(values.ravel(), posinf=0, neginf=0)
    projections = [values @ _probe(values.size, variant) for variant in (2, 3, 4)]
    return [float(number) for number in (np.linalg.norm(values), *projections)]

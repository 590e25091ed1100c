"""Find unknowns whose effects on the data differ by many orders, and the weights that mend it.

Under the gradient flow an unknown starts to move at a time that grows with the inverse square of
its effect. One in the wrong unit therefore holds up the others, or is never fitted itself.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lwx.arrays import Array
from lwx.problems.forms import Matrix
from lwx.problems.operator import Operator

APART = 1e3  # effects that differ by this factor differ by a million in k
ALIKE = 30  # effects within this factor of the median are typical
_PROBES = 32  # so many random products give each effect to about 12 %


class Imbalance(NamedTuple):
    position: int  # of the unknown that is furthest from the typical one
    factor: float  # its effect over the typical one
    gram_x: Matrix  # under which the effects are alike


def imbalance(operator: Operator) -> Imbalance | None:
    """Find the worst unknown, unless the effects at x0 are alike or fade gradually, as is usual."""
    effects = _effects(operator)
    if not effects.any():
        return None
    effects = effects / np.median(effects[effects > 0])
    is_weak = (effects > 0) & (effects < _weak_below(effects))
    if effects.max() < APART and not is_weak.any():
        return None
    is_graded = np.mean((effects > 1 / ALIKE) & (effects < ALIKE)) < 0.5
    is_rescaled = (effects > 0) if is_graded else is_weak | (effects > ALIKE)
    factors = np.where(is_rescaled, effects, 1)
    index = int(np.abs(np.log(factors)).argmax())
    gram = operator.x_space
    if gram.is_diagonal:
        mended = (factors**2 * gram.diagonal).reshape(gram.shape)
    else:
        mended = sparse.diags_array(factors) @ gram.sparse @ sparse.diags_array(factors)
    return Imbalance(index, float(factors[index]), mended)


def _effects(operator: Operator) -> Array:
    """The length of each column of F'(x0), from random products with the transpose."""
    rng, x0, y_space = np.random.default_rng(0), operator.x0.ravel(), operator.y_space
    roots = 1.0 if y_space.is_function else np.sqrt(y_space.diagonal)
    _, transpose = operator.derivative(x0)
    probes = (roots * rng.standard_normal(y_space.size) for _ in range(_PROBES))
    squares = sum(transpose(probe) ** 2 for probe in probes)
    return np.sqrt(np.nan_to_num(squares / operator.x_space.diagonal, posinf=0))


def _weak_below(effects: Array) -> float:
    """Where the effects drop at once from typical to far weaker, or 0 if they do not."""
    ordered = np.sort(effects[effects > 1e-14 * effects.max()])  # the rest is rounding error
    upper, lower = ordered[1:], ordered[:-1]
    return float(upper[(upper > APART * lower) & (upper > 1 / ALIKE)].max(initial=0))

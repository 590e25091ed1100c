"""The norm of F'(x), and the step size that follows from it."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.problems.operator import Operator
from lwx.problems.problem import Problem

LANCZOS_STEPS = 200
# Each step keeps a vector. Even where the top of the spectrum is crowded, 24 give the norm to 1 %.
LARGE, LANCZOS_STEPS_IF_LARGE = 4096, 24


def squared_norm(operator: Operator, x: Array, is_rough: bool = False) -> float:
    """|F'(x)|^2 in the norms of X and Y: the top eigenvalue of F'* F', by Lanczos."""
    x, space, data_space = x.ravel(), operator.x_space, operator.y_space
    if operator.kronecker and space.number and data_space.number:
        return float(operator.kronecker.singular[0] ** 2 * data_space.number / space.number)
    max_steps = min(x.size, LANCZOS_STEPS if x.size <= LARGE else LANCZOS_STEPS_IF_LARGE)
    derivative, transpose = operator.derivative(x)

    def directional(v: Array) -> Array:
        slope = derivative(v)
        if not np.isfinite(slope).all():
            raise InputError(
                f"forward of {operator.name!r} is not finite right beside x0 or the truth; "
                "move that point into the interior of the domain, or give bounds"
            )
        return slope

    def adjoint(w: Array) -> Array:
        return space.solve(transpose(data_space.apply(w)))

    # Most operators pass a constant best, so with it a few steps come near the top.
    v = adjoint(np.random.default_rng(0).standard_normal(data_space.size) + is_rough)
    if not space.norm(v) > 0:
        return 0.0
    basis = [v / space.norm(v)]
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    while True:
        v = adjoint(directional(basis[-1]))
        diagonal.append(space.inner(basis[-1], v))
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            weighted = space.apply(v)
            v = v - sum(q.dot(weighted) * q for q in basis)
        last = len(basis) - 1
        (top,), ritz = eigh_tridiagonal(
            diagonal, off_diagonal, select="i", select_range=(last, last)
        )
        off_diagonal.append(space.norm(v))
        # The eigenvalue's error is of the order of this residual squared.
        residual = off_diagonal[-1] * abs(ritz[-1, 0])
        if is_rough and (residual <= 0.1 * top or len(basis) >= max_steps):
            return float(top)
        if residual <= 1e-7 * top or len(basis) >= max_steps:
            break
        basis.append(v / off_diagonal[-1])
    # A last Rayleigh quotient through `vjp` alone removes the error of the differences.
    w = directional(ritz[:, 0] @ np.array(basis))
    return (space.norm(adjoint(w)) / data_space.norm(w)) ** 2 if w.any() else 0.0


def step_size(problem: Problem, is_rough: bool = False) -> float:
    """The problem's own omega, or 1 / |F'|^2 at the truth, or at the start if there is no truth."""
    if problem.omega is not None:
        return problem.omega
    truth = problem.bounded_truth
    where, x = ("x0", problem.x0) if truth is None else ("the truth", truth)
    with np.errstate(all="ignore"):
        norm = squared_norm(problem.operator, x, is_rough)
    if not 0 < norm < np.inf:
        raise InputError(
            f"the derivative of {problem.name!r} has norm {norm:g} at {where}, which gives no "
            "step size; move that point, or give omega="
        )
    return 1 / norm

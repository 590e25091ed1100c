"""The Landweber loop that a user would write by hand, for one seed."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def bare_loop(problem, data, omega):
    """A function that takes a number of steps and returns the iterate. It checks nothing."""
    forward, vjp, gram_y = problem.forward, problem.vjp, problem.gram_y

    def euclidean(steps):
        x = problem.x0.copy()
        for _ in range(steps):
            x += omega * vjp(x, data - forward(x))
        return x

    if gram_y is None:
        return euclidean
    solve_x = splu(sparse.csc_array(problem.gram_x)).solve

    def weighted(steps):
        x = problem.x0.copy()
        for _ in range(steps):
            x += omega * solve_x(vjp(x, gram_y @ (data - forward(x))))
        return x

    return weighted


def require_same(ours, theirs):
    """A ratio of times means something only if both sides compute the same iterate."""
    np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10 * np.abs(theirs).max())

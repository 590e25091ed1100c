"""`from_kronecker`, against the product multiplied out."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import lwx
from lwx.problems.derivative import step_size

RNG = np.random.default_rng(0)
FIRST = np.exp(-np.outer(np.linspace(0, 3, 4), np.geomspace(0.1, 10, 5)))
SECOND = np.exp(-np.outer(np.linspace(0, 3, 9), np.geomspace(0.1, 10, 3)))
DATA = FIRST @ RNG.random((5, 3)) ** 4 @ SECOND.T + RNG.normal(0, 0.02, (4, 9))
NORMS = {
    "plain": {},
    "numbers": {"gram_x": 3.0, "gram_y": 0.2},
    "weights": {"gram_x": 1 + RNG.random((5, 3)), "gram_y": RNG.integers(0, 4, (4, 9))},
    "matrix": {"gram_x": lwx.h1_gram(np.arange(15.0))},
}


def both(first, second, **fields):
    problem = lwx.from_kronecker("a", [first, second], **fields)
    return problem, lwx.from_matrix("a", np.kron(first, second), x0=problem.x0, **fields)


@pytest.mark.parametrize("norms", NORMS)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_the_path_is_that_of_the_whole_matrix(bounds, norms):
    problems = both(FIRST, SECOND, bounds=bounds, **NORMS[norms])
    assert step_size(problems[0]) == pytest.approx(step_size(problems[1]))
    ours, whole = (lwx.solve(p, DATA, 2**16, method="lm", omega=0.005) for p in problems)
    start = problems[0].y_space.norm(DATA)
    assert whole.trajectory.residual[0] == pytest.approx(start, rel=1e-12)
    assert ours.k == whole.k
    assert_allclose(ours.x, whole.x, atol=1e-7)
    assert_allclose(ours.trajectory.residual, whole.trajectory.residual, rtol=1e-7)


@pytest.mark.parametrize("method", ["landweber", "lm", "tikhonov"])
@pytest.mark.parametrize("factor", [1, 1 + 1j * np.arange(5)])
def test_other_methods_and_complex_factors(method, factor):
    problems = both(FIRST * factor, SECOND)
    data = DATA.astype(problems[0].x0.dtype)
    ours, whole = (lwx.solve(p, data, 64, method=method).at(64).x for p in problems)
    assert_allclose(ours, whole, atol=1e-4)


def test_a_product_too_large_to_form():
    first, second = np.eye(120) + 0.01 * RNG.standard_normal((2, 120, 120))
    truth = RNG.random((120, 120))
    problem = lwx.from_kronecker("a", [sparse.csr_array(first), second])
    solution = lwx.solve(pickle.loads(pickle.dumps(problem)), first @ truth @ second.T, method="lm")
    assert_allclose(solution.x, truth, atol=1e-6)


def test_a_series_by_default_is_each_solved_alone():
    problem = lwx.from_kronecker("a", [FIRST, SECOND], bounds=(0, None))
    series = lwx.solve_many(problem, np.stack([DATA, 2 * DATA]), progress=False)
    assert_allclose(series.iterate[1], lwx.solve(problem, 2 * DATA).x, atol=1e-7)


@pytest.mark.parametrize(
    ("factors", "x0", "message"),
    [
        ([FIRST], None, "factors has 1 items"),
        (3, None, "give two matrices"),
        ([FIRST, SECOND[0]], None, r"second factor has shape \(3,\)"),
        ([FIRST * np.nan, SECOND], None, "first factor"),
        ([FIRST, np.zeros((0, 3))], None, "second factor"),
        ([FIRST, SECOND], np.zeros((3, 5)), r"give x0 the shape \(5, 3\)"),
    ],
)
def test_bad_input(factors, x0, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.from_kronecker("a", factors, x0=x0)

"""Bounds on x, against SciPy's bounded least squares."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear

import lwx
from lwx.methods.least_squares import Linearisations
from lwx.problems.bounds import Box
from lwx.problems.gram import Gram
from lwx.problems.projection import Projection

METHODS = ["landweber", "nesterov", "lm"]
RNG = np.random.default_rng(0)
MATRIX, DATA = RNG.standard_normal((12, 7)), 3 * RNG.standard_normal(12)
NODES = np.linspace(0, 6, 7)
H1 = lwx.h1_gram(NODES).toarray()
GRAMS = {
    "identity": None,
    "weights": 1 + NODES,
    "l2": lwx.l2_gram(NODES),
    "h1": lwx.h1_gram(NODES),
    "dense": H1,
    "functions": (H1.dot, np.linalg.inv(H1).dot),
}


@pytest.mark.parametrize("gram", GRAMS)
@pytest.mark.parametrize("method", METHODS)
def test_each_method_converges_to_bounded_least_squares(method, gram):
    bounds, weights = (-0.3, np.linspace(0.1, 1, 7)), np.linspace(1, 2, 12)
    expected = lsq_linear(MATRIX * weights[:, None], DATA * weights, bounds, method="bvls")
    assert {-1, 0, 1} == set(expected.active_mask)
    problem = lwx.from_matrix("a", MATRIX, bounds=bounds, gram_x=GRAMS[gram], gram_y=weights**2)
    solution = lwx.solve(problem, DATA, 1024, method=method, rule=lambda ds: 1 / ds.k)
    assert_allclose(solution.x, expected.x, atol=1e-8)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 12))
def test_the_projection_is_the_nearest_point(seed, size):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((size + 1, size)) * 10 ** rng.uniform(-1, 1, size)
    box = Box(-rng.random(size), np.where(rng.random(size) < 0.3, np.inf, rng.random(size)))
    projection = Projection(box, Gram("gram_x", root.T @ root, (size,)))
    for v in 2 * rng.standard_normal((3, size)):  # each starts from the one before
        expected = lsq_linear(root, root @ v, box, method="bvls", tol=1e-14, max_iter=999).x
        assert_allclose(projection.nearest(v), expected, atol=1e-7)


@pytest.mark.parametrize("gram", ["identity", "h1"])
@pytest.mark.parametrize("has_vjp", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_f_is_never_called_outside(method, has_vjp, gram, tmp_path):
    lower, upper, outside = np.zeros(7), np.array([1, 1, 1, 1e-3, 0, 1, 1]), []

    def forward(x):
        outside.extend(x[(x < lower) | (x > upper)])
        return MATRIX @ (x + x**2)

    def vjp(x, w):
        forward(x)
        return (1 + 2 * x) * (w @ MATRIX)

    problem = lwx.Problem(
        "a", forward, vjp if has_vjp else None, lower, upper, GRAMS[gram], bounds=(lower, upper)
    ).replace(method=method, kmax=24, deltas="30%")
    assert lwx.check(problem)
    lwx.solve(problem, DATA, 24)
    lwx.reconstruct(lwx.run(problem, seeds=1, record="GCV", store=tmp_path / "s"), problem, k=20)
    assert outside == []


def test_a_start_outside_is_projected_with_a_message(caplog):
    start = np.array([1, -1, 1, 1, 1, 1, 1.0])
    problem = lwx.from_matrix("a", MATRIX, x0=start, gram_x=H1, bounds=(0, None))
    root = scipy.linalg.cholesky(H1)
    assert_allclose(problem.x0, lsq_linear(root, root @ start, (0, np.inf), "bvls").x, atol=1e-12)
    assert caplog.text.count("lies outside the bounds, and is projected") == 1


def positive_only():
    """An F with no value below 0, and data whose path overshoots there."""
    blur = np.exp(-((NODES[:, None] - NODES) ** 2) / 4)

    def forward(x):
        return np.full(7, np.nan) if x.min() < 0 else blur @ x

    truth = np.array([1, 1, 0, 0, 0, 1, 1.0])
    return lwx.Problem("a", forward, lambda x, w: w @ blur, np.ones(7), truth), blur @ truth


@pytest.mark.parametrize("method", [None, *METHODS])
def test_a_run_that_leaves_the_domain_suggests_bounds(method, caplog):
    problem, data = positive_only()
    with pytest.warns(lwx.LwxWarning, match="leaves the domain of F.*bounds"):
        solution = lwx.solve(problem, data, method=method)
    assert solution.status == "diverged"
    assert solution.omega > lwx.solve(problem, data, 4).omega / 5
    assert 0 <= lwx.solve(problem.replace(bounds=(0, None)), data, method=method).x.min() < 1e-8
    lwx.run(problem, seeds=2, deltas="1%", method=method)
    assert "left the domain of F; bounds on x" in caplog.text


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((1, 0), "crossed: the lower is 1 and the upper 0"),
        ((NODES, 5.5), r"crossed at index \[6\]"),
        (0, r"give \(lower, upper\)"),
        ((np.nan, 1), "the lower bound is nan"),
        ((0, "1"), "the upper bound is '1'"),
        ((0, np.ones(3)), r"shape \(3,\) and x has \(7,\)"),
    ],
)
def test_bad_bounds_are_named(bounds, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.from_matrix("a", MATRIX, bounds=bounds)


def test_bounds_that_are_never_met_change_nothing():
    free = lwx.from_matrix("a", MATRIX, gram_x=H1)
    bounded = free.replace(bounds=(-1e3, 1e3))
    assert_array_equal(lwx.solve(bounded, DATA, 64).x, lwx.solve(free, DATA, 64).x)


@pytest.mark.parametrize("seed", range(3))
def test_differences_come_to_rest_where_the_jacobian_does(seed):
    s, t = np.linspace(0, 1, 14), np.linspace(0, 1, 20)
    blur = np.exp(-40 * (t[:, None] - s) ** 2) / 3
    data = blur @ (0.3 + np.sin(np.pi * s) ** 4) + np.random.default_rng(seed).normal(0, 0.01, 20)
    alone = lwx.Problem("alone", lambda x: blur @ x, x0=0 * s, bounds=(0, 1.1), method="lm")
    exact = lwx.solve(alone.replace(jacobian=lambda x: blur), data)
    assert lwx.solve(alone, data).k == pytest.approx(exact.k, rel=0.05)


DECAYS = np.exp(-np.outer(np.linspace(0.01, 10, 60), 1 / np.geomspace(0.01, 100, 40)))


@pytest.mark.parametrize("upper", [None, 0.1])
@pytest.mark.parametrize("rows", [slice(None), slice(0, 60, 10)])
def test_compiled_steps_are_bounded_least_squares_at_any_length(rows, upper):
    rng, matrix, weights = np.random.default_rng(1), DECAYS[rows], np.linspace(1, 3, 40)
    data = matrix @ rng.random((40, 3)) ** 8 + rng.normal(0, 0.01, (len(matrix), 3))
    operator = lwx.from_matrix("a", matrix, bounds=(0, upper), gram_x=weights**2).operator
    x = np.zeros((40, 3))
    linear = Linearisations(operator).at(x[:, 0])
    linear._by_active_set = None  # the compiled step must do without this help
    for length in 2.0 ** np.arange(-10, 39, 3):
        moved = linear.step(x, data - matrix @ x, length, 3)
        stacked = np.vstack([matrix, np.diag(weights / length**0.5)])
        for lane in range(3):
            target = np.append(data[:, lane], weights * x[:, lane] / length**0.5)
            best = lsq_linear(stacked, target, operator.box, "bvls", tol=1e-15, max_iter=999).x
            # Rounding the matrix moves x by about eps length |A| |r| where the misfit is flat.
            assert_allclose(moved[:, lane], best, atol=1e-8 + 1e-16 * length)
        x = moved


def test_a_series_with_bounds_is_each_solved_alone():
    rng, problem = np.random.default_rng(2), lwx.from_matrix("a", DECAYS, bounds=(0, None))
    data = rng.random((3, 40)) ** 8 @ DECAYS.T + rng.normal(0, 0.01, (3, 60))
    series = lwx.solve_many(problem, data, progress=False)
    assert_allclose(series.iterate, [lwx.solve(problem, curve).x for curve in data], atol=1e-7)

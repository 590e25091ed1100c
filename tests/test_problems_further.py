"""The further built-in problems, each against an answer from elsewhere."""

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import assert_derivative, assert_kernel, rate, record, walker_of
from scipy.integrate import quad
from scipy.special import erfc

import lwx

LINEAR = ["shaw", "gravity", "deriv2", "heat"]
NONLINEAR = ["abel", "growth", "potential", "gravimetry"]


@pytest.mark.parametrize("name", NONLINEAR)
def test_derivative(name):
    assert_derivative(lwx.get_problem(name))


@pytest.mark.parametrize("name", LINEAR)
def test_vjp_is_the_transposed_matrix(name):
    problem, units = lwx.get_problem(name, cells=9), np.eye(9)
    rows = [problem.vjp(problem.truth, unit) for unit in units]
    assert_allclose(rows, np.transpose([problem.forward(unit) for unit in units]))


@pytest.mark.parametrize("name", LINEAR + NONLINEAR)
def test_fit_for_an_ensemble(name):
    problem = cloudpickle.loads(cloudpickle.dumps(lwx.get_problem(name)))
    assert lwx.check(problem).ok
    assert problem.y.min() >= 0  # for Poisson noise
    error = record(problem, 0.05, [0], 1024)["error"][0]
    assert error.min() < min(error[0] / 2, error[-1])


@pytest.mark.parametrize("name", LINEAR + NONLINEAR)
def test_a_block_equals_single_seeds(name):
    assert_kernel(lwx.get_problem(name), 0.02, 16)


@pytest.mark.parametrize("name", NONLINEAR)
def test_a_lane_diverges_alone(name):
    problem = lwx.get_problem(name)
    walker, y = walker_of(problem), problem.y
    with np.errstate(all="ignore"):
        spoilt, clean = (
            walker.walk([y, other, y], 0.01).visit(np.array([20])) for other in (1e9 * y, y)
        )
    assert not np.isfinite(spoilt.r[..., 1]).any()
    assert_array_equal(spoilt.x[..., [0, 2]], clean.x[..., [0, 2]])


def shaw_data(s):
    def integrand(t):
        u = np.pi * (np.sin(s) + np.sin(t))
        truth = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
        return ((np.cos(s) + np.cos(t)) * np.sin(u) / u) ** 2 * truth

    return quad(integrand, -np.pi / 2, np.pi / 2, points=[-s])[0]


def slab(s):
    """The pull of a rectangle between depths 0.15 and 0.25, integrated along the surface first."""
    return quad(lambda z: 2 * (np.arctan(s / z) + np.arctan((1 - s) / z)), 0.15, 0.25)[0]


# name: x (None for the truth), F(x)
ANSWERS = {
    "shaw": (None, shaw_data),
    "gravity": (1, lambda s: 4 * sum(t / np.hypot(0.25, t) for t in (s, 1 - s))),
    "deriv2": (None, lambda s: (s - s**3) / 6),
    "heat": (1, lambda s: erfc(0.5 / np.sqrt(s))),
    "growth": (None, lambda s: np.exp(2 * s - s**2 + (1 - np.cos(3 * np.pi * s)) / 3 / np.pi)),
    "potential": (25, lambda s: 4 - 4 * np.cosh(5 * s - 2.5) / np.cosh(2.5)),
    "gravimetry": (0.1, slab),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_meets_an_independent_answer_to_second_order(name):
    x, exact = ANSWERS[name]
    cells, errors = np.array([64, 128, 256]), []
    for n in cells:
        problem = lwx.get_problem(name, cells=n)
        y = problem.y if x is None else problem.forward(np.full(n, float(x)))
        errors.append(np.abs(y - [exact(s) for s in problem.data_grid["s"]])[:: n // 16].max())
    assert errors[-1] < 1e-3
    assert rate(1 / cells, errors) == pytest.approx(2, abs=0.1)


def test_abel_integrates_a_constant_exactly():
    problem = lwx.get_problem("abel")
    assert_allclose(problem.forward(3 * problem.x0), 18 * np.sqrt(problem.data_grid["s"] / np.pi))


def test_the_pulse_of_heat():
    truth = lwx.get_problem("heat", cells=40).truth
    assert_allclose(
        truth[[1, 3, 4, 7, 19, 20]], [3 / 16, 0.75, 1, 0.75 / np.e**2, 0.75 / np.e**14, 0]
    )


@pytest.mark.parametrize(("name", "x"), [("potential", -11), ("gravimetry", 0.25)])
def test_outside_the_domain_is_nan(name, x):
    problem = lwx.get_problem(name)
    assert np.isnan(problem.forward(np.full_like(problem.x0, x))).all()

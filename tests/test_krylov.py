"""The method krylov against Landweber's steps, and what it saves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import lwx
from lwx.methods import golub_kahan, krylov, landweber
from lwx.methods.method import Walker
from lwx.noise import noisy_data
from lwx.problems.derivative import step_size
from lwx.tracing import quantities
from lwx.tracing.trace import Trace

S = np.linspace(0, 1, 240)
BLUR = np.exp(-2000 * (S[:, None] - S) ** 2) / 9
TRUTH = np.maximum(np.sin(7 * S), 0)
MATRIX = lwx.from_matrix(
    "matrix", BLUR, truth=TRUTH, x0=S / 4, gram_x=lwx.h1_gram(S * 200), gram_y=1 + S
)
SQUARES = lwx.Problem(
    "squares", lambda x: BLUR @ x**2, lambda x, w: 2 * x * (w @ BLUR), 1 + 0 * S, truth=1 + TRUTH
)
PROBLEMS = {
    "matrix": MATRIX,
    "functions": SQUARES,
    "bounded matrix": lwx.from_matrix("bounded", BLUR, truth=TRUTH, bounds=(0, None)),
    "bounded functions": SQUARES.replace(bounds=(1, 2)),
    "bounded in H1": MATRIX.replace(bounds=(0, None)),
    "jacobian": SQUARES.replace(vjp=None, jacobian=lambda x: 2 * x * BLUR),
}
TWIN = quantities.STANDARD + quantities.built_in(["freedom", "twin_residual", "twin_norm"])


def trace(problem, method, wanted=quantities.STANDARD, keeps=False, knows_truth=True):
    data, omega = [noisy_data(problem, 0.01, 0)], step_size(problem)
    problem = problem if knows_truth else problem.replace(truth=None)
    return Trace(Walker(problem, method.METHOD, True), data, omega, wanted, keeps=keeps)


def assert_close(found, expected, names, rtol):
    late = expected.k >= 32
    for name in names:
        assert_allclose(found[name][:, late], expected[name][:, late], rtol, err_msg=name)


@pytest.mark.parametrize("name", [*PROBLEMS, "gravimetry", "shaw"])
def test_it_follows_landwebers_path(name):
    problem = PROBLEMS.get(name) or lwx.get_problem(name)
    found, expected = (trace(problem, method).extend(256) for method in (krylov, landweber))
    assert_close(found, expected, ["error", "residual", "distance", "iterate_norm"], 0.05)


@pytest.mark.parametrize("name", ["matrix", "functions"])
def test_a_twin_responds_as_landwebers_does(name):
    found, expected = (
        trace(PROBLEMS[name], method, TWIN, knows_truth=False).extend(1024)
        for method in (krylov, landweber)
    )
    names = ["freedom", "twin_residual", "twin_norm", "gap", "residual_product"]
    assert_close(found, expected, names, 0.1)
    error = abs(found.gap_product - expected.gap_product)  # which passes through 0
    assert (error <= 0.1 * expected.gap * expected.iterate_norm)[:, 32:].all()


@pytest.mark.parametrize("name", ["matrix", "functions", "bounded functions"])
def test_an_iterate_does_not_depend_on_what_was_visited_before(name):
    searched, fresh = trace(PROBLEMS[name], krylov, keeps=True), trace(PROBLEMS[name], krylov)
    searched.extend(512)
    for k in (0, 3, 16, 17, 300):
        found, expected = (t.iterates(np.array([k])) for t in (searched, fresh))
        assert_array_equal(found.x, expected.x)
        searched.replay.forget()
        assert_array_equal(searched.iterates(np.array([k])).r, expected.r)


@pytest.mark.parametrize("name", ["matrix", "functions"])
def test_a_basis_with_little_room_gives_the_same_path(name, monkeypatch):
    expected = trace(PROBLEMS[name], landweber).iterates(np.array([40, 1000]))
    monkeypatch.setattr(golub_kahan, "BASIS_BYTES", 8 * 8 * 2 * S.size)
    found = trace(PROBLEMS[name], krylov).iterates(np.array([40, 1000]))
    assert_allclose(found.x, expected.x, atol=0.02)
    assert_allclose(found.r, expected.r, atol=0.005)


def test_forward_is_never_called_beyond_the_bounds():
    seen = []
    problem = SQUARES.replace(forward=lambda x: seen.append(x) or BLUR @ x**2, bounds=(1, 2))
    lwx.solve(problem, noisy_data(SQUARES, 0.01, 0), kmax=256, method="krylov")
    assert (np.min(seen), np.max(seen)) == (1, 2)


def test_a_seed_does_not_depend_on_the_others_in_its_block():
    options = {"method": "krylov", "deltas": "1%", "kmax": 32}
    few, more = (lwx.run("diffusion", seeds=seeds, **options) for seeds in (1, 3))
    assert_array_equal(few.gap, more.gap.isel(seed=[0]))


@pytest.mark.parametrize("is_linear", [True, False])
def test_solve_takes_it_for_functions_and_needs_a_fraction_of_the_calls(is_linear):
    calls = []

    def blur(v):
        calls.append(1)
        return BLUR @ v

    if is_linear:
        operator = LinearOperator(BLUR.shape, blur, blur, dtype=float)
        problem = lwx.from_matrix("blur", operator, truth=TRUTH)
    else:
        problem = SQUARES.replace(forward=lambda x: blur(x**2), vjp=lambda x, w: 2 * x * blur(w))
    data, counts, errors = noisy_data(problem, 0.01, 0), {}, {}
    for method in (None, "nesterov"):
        calls.clear()
        solution = lwx.solve(problem, data, method=method)
        counts[solution.method] = len(calls)
        errors[solution.method] = np.linalg.norm(solution.x - problem.truth)
    assert counts["krylov"] < counts["nesterov"] / 2
    assert errors["krylov"] < 1.05 * errors["nesterov"]

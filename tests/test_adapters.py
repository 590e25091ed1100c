"""Each adapter against a closed form, hand-written derivatives or its library's own Landweber."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import assert_kernel, iterate, walker_of
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import lwx
from lwx.checks.diagnosis import require_sound
from lwx.noise import noisy_data
from lwx.problems.derivative import step_size

N, STEPS = 16, 25
S = np.linspace(0, 1, N)
A = np.random.default_rng(0).random((12, N)) / N
SQUARE = np.tril(np.ones((N, N))) / N


def shipped(problem):
    """The problem as a worker gets it, after it has been used."""
    require_sound(problem)
    return cloudpickle.loads(cloudpickle.dumps(problem))


def assert_iterate(problem, data, omega, expected):
    found = iterate(shipped(problem), data, omega, STEPS)
    assert np.abs(expected - problem.x0).max() > 0.01
    assert_allclose(found, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


def operator_of(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda w: w @ matrix)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.coo_matrix, operator_of])
def test_a_matrix_gives_landwebers_filter(form):
    problem = lwx.from_matrix("linear", form(A), truth=S.reshape(4, 4))
    u, sigma, vt = np.linalg.svd(A, full_matrices=False)
    expected = (1 - (1 - 2 * sigma**2) ** STEPS) / sigma * (u.T @ A @ S) @ vt
    assert_iterate(problem, problem.y, 2, expected.reshape(4, 4))


@pytest.mark.parametrize(
    ("matrix", "fields", "message"),
    [
        (sparse.csr_array([[np.nan]]), {}, "finite"),
        (LinearOperator(A.shape, A.dot), {}, "rmatvec="),
        (S, {}, "two axes"),
        (A.T, {"x0": S}, "transpose the matrix"),
        (A, {"thruth": S}, "did you mean 'truth'"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, fields, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.from_matrix("linear", matrix, **fields)


@pytest.mark.parametrize("name", ["jax", "regpy", "odl"])
def test_a_missing_library_is_named(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"pip install {name}"):
        getattr(lwx, f"from_{name}")("mine", None, S)


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.mark.parametrize(
    ("grams", "lanes"),
    [
        ({}, 8),
        ({"gram_x": lwx.h1_gram(S), "gram_y": 1 + S[:12].reshape(3, 4)}, 8),
        ({"gram_x": 0.5, "gram_y": lwx.l2_gram(S[:12]).toarray()}, 8),
        ({"gram_x": (lambda v: 2 * v, lambda v: v / 2)}, 1),
    ],
)
def test_jax_equals_a_derivative_by_hand(jax, grams, lanes):
    fields = {"x0": np.zeros((2, 8)), "truth": S.reshape(2, 8), **grams}
    problem = lwx.from_jax("jax", lambda x: (A @ jax.numpy.exp(x).ravel()).reshape(3, 4), **fields)
    by_hand = lwx.Problem(
        "hand",
        lambda x: (A @ np.exp(x).ravel()).reshape(3, 4),
        lambda x, w: np.exp(x) * (w.ravel() @ A).reshape(2, 8),
        **fields,
    )
    data, omega = noisy_data(by_hand, 0.01, 0), step_size(by_hand)
    assert walker_of(problem).lanes == lanes
    assert_iterate(problem, data, omega, iterate(by_hand, data, omega, STEPS))
    assert jax.numpy.ones(1).dtype == np.float32


def test_jax_batch_equals_single_samples(jax):
    problem = lwx.from_jax("jax", lambda x: jax.numpy.cumsum(x**3), 1 + 0 * S, truth=1 + S)
    assert_kernel(problem, 0.01, 16)


def test_a_jax_lane_diverges_alone(jax):
    walker = walker_of(lwx.from_jax("jax", lambda x: jax.numpy.where(x > 0, x, np.nan), [1.0]))
    (x,), (r,), _ = walker.walk([np.array([-9.0]), np.array([3.0])], 0.5).visit(np.array([3]))
    assert_array_equal([x[0, :2], r[0, :2]], [[np.nan, 2.75], [np.nan, 0.25]])


def test_a_jax_callback_runs_unbatched(jax):
    @jax.custom_jvp
    def exp(x):
        return jax.pure_callback(np.exp, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    exp.defjvps(lambda v, y, x: y * v)
    problem = lwx.from_jax("callback", exp, S)
    assert walker_of(problem).lanes == 1
    assert_allclose(problem.vjp(S, S), S * np.exp(S), rtol=1e-14)


@pytest.mark.parametrize("function", [np.exp, lambda x: x if x[0] else -x, lambda x: x[x > 0]])
def test_a_function_that_jax_cannot_trace_is_refused(jax, function):
    with pytest.raises(lwx.InputError, match=r"use jax\.numpy"):
        lwx.from_jax("plain", function, S)


def regpy_case(kind):
    """A setting, a start and a truth."""
    pytest.importorskip("regpy")
    from regpy import operators
    from regpy.hilbert import L2, Sobolev
    from regpy.solvers import Setting
    from regpy.vecsps import UniformGridFcts

    grid = UniformGridFcts(S, dtype=complex if kind == "complex" else float)
    op = operators.MatrixMultiplication(SQUARE, domain=grid, codomain=grid)
    op = op * operators.Exponential(grid)
    if kind == "sum":
        op = operators.VectorOfOperators([op, operators.Exponential(grid)])
    truth = S + 0.5j * S**2 if kind == "complex" else S
    return Setting(op, Sobolev, L2), 0 * truth, truth


def as_real(z):
    return np.stack([z.real, z.imag]) if np.iscomplexobj(z) else z


@pytest.mark.parametrize("kind", ["real", "complex", "sum"])
def test_regpy_landweber(kind):
    setting, x0, truth = regpy_case(kind)
    from regpy.solvers.nonlinear.landweber import Landweber

    problem = lwx.from_regpy("regpy", setting, x0, truth=truth)
    omega = step_size(problem)
    solver = Landweber(setting, x0, setting.op(truth), stepsize=omega, backtracking=False)
    for _ in range(STEPS):
        solver.next()
    assert_iterate(problem, problem.y, omega, as_real(solver.x))


def test_regpy_derivatives_survive_other_evaluations():
    setting, x0, truth = regpy_case("real")
    problem = lwx.from_regpy("regpy", setting)
    for disturb in (setting.op, problem.forward):
        problem.forward(truth)
        disturb(x0)
        assert_allclose(problem.vjp(truth, S), np.exp(truth) * (S @ SQUARE))


def test_threads_may_share_a_regpy_problem():
    walk = partial(iterate, lwx.from_regpy("regpy", regpy_case("real")[0]))
    arguments = [S, 2 * S, 3 * S], [0.5] * 3, [60] * 3
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(walk, *arguments))
    assert_array_equal(together, list(map(walk, *arguments)))


@pytest.fixture
def odl():
    with np.printoptions():  # which importing ODL changes, for all later tests
        return pytest.importorskip("odl")


def odl_operator(odl, kind):
    if kind == "gradient":  # to a product space
        space = odl.uniform_discr([0, 0], [1, 2], (4, 4))
        return odl.Gradient(space) * odl.PowerOperator(space, 3)
    if kind == "ragged":  # to parts of different shapes and weights
        space = odl.uniform_discr(0, 1, N)
        sampling = odl.SamplingOperator(space, [1, 5, 6])
        return odl.BroadcastOperator(odl.PowerOperator(space, 3), sampling)
    space = {
        "weights": odl.rn(N, weighting=1 + S),
        "boundary": odl.uniform_discr([0, 0], [1, 2], (4, 4), nodes_on_bdry=True),
        "complex": odl.uniform_discr(0, 1, N, dtype=complex),
    }[kind]
    return odl.PowerOperator(space, 3)


@pytest.mark.parametrize("kind", ["gradient", "ragged", "weights", "boundary", "complex"])
def test_odl_landweber(odl, kind):
    operator = odl_operator(odl, kind)
    values = 1 + S + 0.3j * S if kind == "complex" else 1 + S
    x, truth = operator.domain.one(), operator.domain.element(values.reshape(operator.domain.shape))
    problem = lwx.from_odl("odl", operator, x, truth=truth, exact_data=operator(truth))
    assert_allclose(problem.x_space.norm(problem.truth), truth.norm())
    assert_allclose(problem.y_space.norm(problem.y), operator(truth).norm())
    omega = step_size(problem)
    odl.solvers.landweber(operator, x, operator(truth), STEPS, omega)
    assert_iterate(problem, problem.y, omega, as_real(x.asarray()))


def test_odl_weights_of_a_product(odl):
    space = odl.ProductSpace(odl.rn(2, weighting=3.0), 2, weighting=[1.0, 5.0])
    problem = lwx.from_odl("odl", odl.IdentityOperator(space))
    assert_allclose(problem.gram_x, [[3, 3], [15, 15]])


def test_bad_odl_input_is_refused(odl):
    for arguments, message in [
        ((A,), r"give an odl\.Operator"),
        ((odl.IdentityOperator(odl.rn(3, exponent=1)),), "no inner product"),
        ((odl.NormOperator(odl.rn(3)),), "no inner product"),
        ((odl.IdentityOperator(odl.rn(3)), S), r"shape \(3,\)"),
    ]:
        with pytest.raises(lwx.InputError, match=message):
            lwx.from_odl("odl", *arguments)


def test_an_element_may_be_a_bound(odl):
    space = odl.uniform_discr(0, 1, 5)
    problem = lwx.from_odl("a", odl.ScalingOperator(space, 2.0), bounds=(None, space.one()))
    np.testing.assert_allclose(lwx.solve(problem, np.arange(5.0)).x, [0, 0.5, 1, 1, 1], atol=1e-9)


def test_an_odl_matrix_between_weighted_spaces_with_an_element_as_data(odl):
    matrix, data = np.random.default_rng(0).random((4, 8)), np.arange(4.0)
    operator = odl.MatrixOperator(matrix, odl.uniform_discr(0, 1, 8), odl.uniform_discr(0, 1, 4))
    solution = lwx.solve(lwx.from_odl("a", operator), operator.range.element(data), 64)
    expected = lwx.solve(lwx.from_matrix("a", matrix, gram_x=1 / 8, gram_y=1 / 4), data, 64)
    np.testing.assert_allclose(solution.x, expected.x, rtol=1e-8)


def test_a_solution_by_jax_keeps_its_precision_through_pickling():
    problem = lwx.from_jax("sine", pytest.importorskip("jax.numpy").sin, np.zeros(3))
    solution = lwx.solve(problem, [0.1, 0.5, 0.99], 64)
    unpickled = cloudpickle.loads(cloudpickle.dumps(solution))
    assert unpickled.at(20).x.tolist() == solution.at(20).x.tolist()

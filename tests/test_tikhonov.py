"""Tikhonov's path and the second Tikhonov iterate, against closed forms and SciPy's solvers."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import least_squares, lsq_linear
from scipy.sparse.linalg import aslinearoperator

import lwx
from lwx.methods import curvature
from lwx.methods.method import Walker
from lwx.methods.tikhonov import METHOD
from lwx.noise import noisy_data
from lwx.problems.derivative import step_size
from lwx.tracing.grid import k_grid

RNG = np.random.default_rng(3)
MATRIX = RNG.standard_normal((12, 8)) * 0.2 ** np.arange(8) @ RNG.standard_normal((8, 8))
GX, GY = lwx.h1_gram(np.linspace(0, 9, 8)).toarray(), lwx.l2_gram(np.arange(12.0)).toarray()
X0, TRUTH = RNG.uniform(-0.5, 0.5, 8), RNG.standard_normal(8)
SETTINGS = {"x0": X0, "truth": TRUTH, "gram_x": GX, "gram_y": GY}
LINEAR = lwx.from_matrix("linear", MATRIX, **SETTINGS)
FUNCTIONS = lwx.Problem("functions", lambda x: MATRIX @ x, lambda x, w: w @ MATRIX, **SETTINGS)
DATA, OMEGA = noisy_data(LINEAR, 0.01, 0), step_size(LINEAR)
WEIGHTS = np.arange(12.0) % 4


def as_functions(gram):
    return gram.dot, np.linalg.inv(gram).dot


def path(problem, data, ks, omega=OMEGA):
    """x_k, r_k and the partner's x, each with k along its first axis."""
    with np.errstate(all="ignore"):
        visits = Walker(problem, METHOD, single=True).walk([data], omega).visit(np.asarray(ks))
    return visits.x[..., 0], visits.r[..., 0], visits.partner.x[..., 0]


def linear_minimum(k, centre, data=DATA, gram_x=GX, gram_y=GY, bounds=(-np.inf, np.inf)):
    values, vectors = np.linalg.eigh(gram_y)
    in_y = np.sqrt(abs(values))[:, None] * vectors.T
    in_x = scipy.linalg.cholesky(gram_x) / np.sqrt(OMEGA * k)
    system, target = np.vstack([in_y @ MATRIX, in_x]), np.append(in_y @ data, in_x @ centre)
    return lsq_linear(system, target, bounds, method="bvls", tol=1e-15).x


def assert_near(found, expected, share):
    assert np.linalg.norm(found - expected) <= share * np.linalg.norm(expected)


@pytest.mark.parametrize("problem", [LINEAR, FUNCTIONS], ids=["matrix", "functions"])
def test_a_run_records_the_closed_form(problem):
    ds = lwx.run(problem, method="tikhonov", deltas=0.01, seeds=1, kmax=2**16)
    xs = np.array([linear_minimum(k, X0) for k in ds.k.values[1:]])
    seconds = np.array([linear_minimum(k, x) for k, x in zip(ds.k.values[1:], xs, strict=True)])
    rs, second_rs = DATA - xs @ MATRIX.T, DATA - seconds @ MATRIX.T
    squares = {
        "residual": np.vecdot(rs @ GY, rs),
        "error": np.vecdot((xs - TRUTH) @ GX, xs - TRUTH),
        "gap": np.vecdot((seconds - xs) @ GX, seconds - xs),
    }
    expected = {name: np.sqrt(values) for name, values in squares.items()} | {
        "residual_product": np.vecdot(rs @ GY, second_rs),
        "gap_product": np.vecdot(xs @ GX, seconds - xs),
    }
    for name, values in expected.items():
        resolution = max(1e-8, np.finfo(ds[name].dtype).eps)
        assert_allclose(ds[name].squeeze()[1:], values, rtol=resolution, atol=1e-9, err_msg=name)
    k = int(ds.k[300])
    x = lwx.reconstruct(ds, problem=problem, delta=0.01, seed=0, k=k)
    assert_near(x.iterate.values, xs[299], 1e-8)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.6, 0.7)], ids=["free", "bounded"])
@pytest.mark.parametrize(
    ("problem", "grams"),
    [
        (LINEAR, {}),
        (FUNCTIONS, {}),
        (FUNCTIONS.replace(vjp=None, jacobian=lambda x: MATRIX), {}),
        (FUNCTIONS.replace(gram_x=as_functions(GX), gram_y=as_functions(GY)), {}),
        (
            FUNCTIONS.replace(gram_x=sparse.csr_array(GX), gram_y=WEIGHTS),
            {"gram_y": np.diag(WEIGHTS)},
        ),
        (
            LINEAR.replace(gram_x=3.0, gram_y=WEIGHTS),
            {"gram_x": 3 * np.eye(8), "gram_y": np.diag(WEIGHTS)},
        ),
        (lwx.from_matrix("sparse", sparse.csr_array(MATRIX), **SETTINGS), {}),
        (lwx.from_matrix("operator", aslinearoperator(MATRIX), **SETTINGS), {}),
    ],
    ids=[
        "matrix",
        "vjp",
        "jacobian",
        "gram-functions",
        "zero-weights",
        "diagonal",
        "sparse",
        "operator",
    ],
)
def test_every_form_of_a_linear_problem(problem, grams, bounds):
    ks = [1, 3, 77, 5000, 10**6 + 1, 10**9]
    xs, rs, seconds = path(problem.replace(bounds=bounds), DATA, ks)
    for k, x, second in zip(ks, xs, seconds, strict=True):
        assert_near(x, linear_minimum(k, X0, bounds=bounds, **grams), 1e-8)
        assert_near(second, linear_minimum(k, x, bounds=bounds, **grams), 1e-8)
    assert_allclose(rs, DATA - xs @ MATRIX.T, atol=1e-8)


def test_every_k_is_right_while_bounds_come_and_go():
    bounds, ks = (-0.6, 0.7), k_grid(2**12)[1:]

    def forward(x):
        assert bounds[0] <= x.min() and x.max() <= bounds[1]
        return MATRIX @ x

    xs, _, _ = path(FUNCTIONS.replace(forward=forward, bounds=bounds), DATA, ks)
    assert len({np.isin(x, bounds).tobytes() for x in xs}) > 2
    assert_allclose(xs, [linear_minimum(k, X0, bounds=bounds) for k in ks], atol=1e-8)


def test_a_tiny_alpha_does_no_harm():
    xs, _, _ = path(FUNCTIONS, DATA, [10**12, 2**50])
    assert_near(xs[0], linear_minimum(10**12, X0), 1e-6)
    assert_near(xs[1], linear_minimum(2**50, X0), 1e-3)


CUBE = lwx.get_problem("hammerstein", cells=10)


@pytest.mark.parametrize(
    ("changes", "accuracy"),
    [
        ({}, 1e-7),
        ({"bounds": (0, 2.01)}, 1e-7),
        ({"forward": lambda x: CUBE.forward(x), "vjp": None}, 1e-7),
        ({"forward": lambda x: CUBE.forward(x.astype(np.float32))}, 1e-4),
    ],
    ids=["vjp", "bounded", "differences", "float32"],
)
def test_a_nonlinear_problem_against_scipy(changes, accuracy):
    problem, data, omega = CUBE.replace(**changes), noisy_data(CUBE, 0.02, 1), step_size(CUBE)
    in_x, in_y = (scipy.linalg.cholesky(g.toarray()) for g in (CUBE.gram_x, CUBE.gram_y))

    def minimum(k, centre):
        def misfit(x):
            penalty = in_x @ (x - centre) / np.sqrt(omega * k)
            return np.append(in_y @ (CUBE.forward(x) - data), penalty)

        tight = {"xtol": 1e-15, "ftol": None, "gtol": None}
        return least_squares(misfit, centre, "cs", problem.operator.box, "dogbox", **tight).x

    ks = [1, 13, 700, 30001]
    xs, _, seconds = path(problem, data, ks, omega)
    for k, x, second in zip(ks, xs, seconds, strict=True):
        assert_near(x, minimum(k, CUBE.x0), accuracy)
        assert_near(second, minimum(k, x), accuracy)


@pytest.mark.parametrize("max_rank", [curvature.MAX_RANK, 5], ids=["complete", "full"])
def test_a_blur_needs_no_jacobian(monkeypatch, max_rank):
    monkeypatch.setattr(curvature, "MAX_RANK", max_rank)
    frequencies = np.fft.fftfreq(32)
    symbol = np.exp(-200 * (frequencies[:, None] ** 2 + frequencies**2))

    def filtered(x, factors=symbol):
        return np.fft.ifft2(factors * np.fft.fft2(x)).real

    problem = lwx.Problem("blur", filtered, lambda x, w: filtered(w), x0=np.zeros((32, 32)))
    data = np.random.default_rng(0).random((32, 32))
    (x,), _, _ = path(problem, data, [50], omega=1.0)
    assert_near(x, filtered(data, symbol / (symbol**2 + 1 / 50)).ravel(), 1e-8)


def test_a_complex_problem():
    matrix, data = MATRIX[:6] + 1j * MATRIX[6:], DATA[:6] + 1j * DATA[6:]
    problem = lwx.from_matrix("complex", matrix, x0=np.zeros(8, complex), omega=OMEGA)
    solution = lwx.solve(problem, data, method="tikhonov", kmax=256)
    normal = matrix.conj().T @ matrix + np.eye(8) / (OMEGA * solution.k)
    assert_near(solution.x, np.linalg.solve(normal, matrix.conj().T @ data), 1e-8)


def test_steps_back_into_the_domain():
    problem = lwx.Problem("log", np.log, lambda x, w: w / x, x0=np.ones(2))
    data = np.array([-9.0, 0.5])
    (x,), (r,), _ = path(problem, data, [100], omega=1.0)
    assert_allclose(100 * r / x, x - 1, rtol=1e-3)  # the gradient vanishes
    assert x[0] == pytest.approx(np.exp(-9), rel=1e-4)


def test_a_path_that_leaves_the_domain_ends_there():
    problem = lwx.Problem("half", lambda x: np.where(x < 0.9, x, np.nan), lambda x, w: w, x0=[0, 0])
    xs, _, _ = path(problem, np.array([1, 0.5]), [0, 1, 2, 100, 1000], omega=1.0)
    assert_allclose(xs[:3, 0], [0, 1 / 2, 2 / 3])
    assert np.isnan(xs[3:]).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("problem", [LINEAR, CUBE], ids=["matrix", "nonlinear"])
def test_data_that_x0_fits_leave_x_there(problem):
    solution = lwx.solve(problem, problem.forward(problem.x0), method="tikhonov")
    assert_allclose(solution.x, problem.x0, atol=1e-12)


def test_twin_runs_resolve_their_nudge():
    options = {"deltas": 0.01, "seeds": 1, "kmax": 2**14, "record": ["GCV", "Cp"]}
    exact, found = (lwx.run(p, method="tikhonov", **options) for p in (LINEAR, FUNCTIONS))
    for name in ("freedom", "twin_residual", "twin_norm"):
        assert_allclose(found[name].values, exact[name].values, rtol=5e-3, err_msg=name)


@pytest.mark.parametrize("problem", [LINEAR, CUBE], ids=["matrix", "nonlinear"])
def test_a_seed_does_not_depend_on_the_others(problem):
    options = {"method": "tikhonov", "deltas": 0.01, "kmax": 64}
    alone, among = lwx.run(problem, seeds=[2], **options), lwx.run(problem, seeds=4, **options)
    assert_array_equal(alone.gap, among.gap.sel(seed=[2]))


@pytest.mark.parametrize("name", ["shaw", "hammerstein"])
def test_solve_finds_a_good_alpha_by_itself(name):
    problem = lwx.get_problem(name)
    solution = lwx.solve(problem, noisy_data(problem, 0.01, 0), method="tikhonov")
    ds = lwx.run(problem, method="tikhonov", deltas=0.01, seeds=1)
    assert problem.x_space.norm(solution.x - problem.truth) < 2 * ds.error.min()

"""What SciPy's solvers take works here, in any units, within the bounds, and with data left out."""

import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

import lwx
from lwx.methods.catalogue import cheapest
from lwx.methods.costs import Costs
from lwx.methods.least_squares import dense
from lwx.methods.nesterov import METHOD as NESTEROV

pytestmark = pytest.mark.filterwarnings("ignore::lwx.LwxWarning")

S, T = np.linspace(0, 1, 12), np.linspace(0, 1, 30)
A = np.rint(20 * np.exp(-60 * (T[:, None] - S) ** 2))  # whole numbers, which every dtype holds
TRUTH = np.sin(np.pi * S) ** 4
NOISE = np.random.default_rng(0).normal(0, 0.2, T.size)
DATA = A @ TRUTH + NOISE
METHODS = ["landweber", "nesterov", "lm", "tikhonov"]


def reusing(matrix):
    buffer = np.empty(len(matrix), matrix.dtype)
    return lambda v: np.dot(matrix, v, out=buffer)


def overwriting(matrix):
    def product(v):
        result = matrix @ v
        v[:] = 7
        return result

    return product


def flat_only(matrix):
    return lambda v: np.einsum("ij,j", matrix, np.asarray_chkfinite(v))


def single_only(matrix):
    return lambda v: matrix.astype("f4") @ v.astype("f4", casting="safe")


def operator(product, matrix=A, dtype=float):
    return LinearOperator(matrix.shape, product(matrix), product(matrix.conj().T), dtype=dtype)


FORMS = {
    "reuses its buffers": lambda: operator(reusing),
    "changes its argument": lambda: operator(overwriting),
    "takes only flat vectors": lambda: operator(flat_only),
    "takes only float32": lambda: operator(single_only, dtype="f4"),
    "says int": lambda: operator(flat_only, A.astype(int), int),
    "returns lists": lambda: operator(lambda m: lambda v: list(m @ v)),
    "duck": lambda: SimpleNamespace(shape=A.shape, matvec=A.dot, rmatvec=reusing(A.T)),
    "np.matrix": lambda: A.view(np.matrix),
    "int8": lambda: A.astype("i1"),
    "sparse uint8": lambda: sparse.coo_matrix(A.astype("u1")),
    "sparse long double": lambda: sparse.csr_array(A.astype(np.longdouble)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_every_form_of_a_matrix_gives_the_same_path(form, bounds):
    plain, other = (lwx.from_matrix("a", m, bounds=bounds) for m in (A, FORMS[form]()))
    assert lwx.check(other)
    for method in METHODS:
        x, y = (lwx.solve(p, DATA, 16, method=method).at(16).x for p in (plain, other))
        assert_allclose(y, x, atol=1e-5 if "float32" in form else 1e-10)


@pytest.mark.parametrize("matrix", [A, A * np.exp(1j * T)[:, None]])
def test_the_path_ends_where_lsqr_does(matrix):
    given, data = operator(reusing, matrix, matrix.dtype), matrix @ TRUTH + NOISE
    x = lwx.solve(lwx.from_matrix("a", given), data, 2**24, method="lm").at(2**24).x
    assert_allclose(x, lsqr(given, data, atol=1e-14, btol=1e-14, iter_lim=99)[0], atol=1e-7)


def test_a_jacobian_may_be_such_an_operator():
    problem = lwx.Problem("a", A.dot, x0=0 * S, jacobian=lambda x: operator(reusing))
    x, y = (
        lwx.solve(p, DATA, 64, method="lm").at(64).x for p in (problem, lwx.from_matrix("a", A))
    )
    assert_allclose(x, y, atol=1e-9)


def test_a_wide_operator_is_read_by_its_rows():
    wide = np.random.default_rng(0).random((2, 200_000))
    assert (dense(operator(flat_only, wide)) == wide).all()


def test_check_finds_what_only_a_matrix_made_from_the_operator_would_show():
    affine = LinearOperator(A.shape, lambda v: A @ v + 5, A.T.dot)
    assert "is not linear" in lwx.check(lwx.from_matrix("a", affine)).findings[0].message
    halved = LinearOperator(A.shape, (A / 2).dot, A.T.dot)
    diagnosis = lwx.check(lwx.Problem("a", A.dot, x0=0 * S, jacobian=lambda x: halved))
    assert [f.name for f in diagnosis.findings if f.verdict == "failed"] == ["jacobian"]


@pytest.mark.parametrize(("factor", "named"), [(7, r"(6\.9|7)"), (-0.01, r"-0\.0(099|1)")])
def test_the_factor_of_an_inexact_back_projector_is_named(factor, named):
    back = factor * (A + np.random.default_rng(0).normal(0, 0.3, A.shape)).T
    with pytest.raises(lwx.InputError, match=rf"it is (about )?{named}[\d.]* times"):
        lwx.solve(lwx.Problem("ct", A.dot, lambda x, w: back @ w, 0 * S), DATA)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gram_x", [None, lwx.l2_gram(S)])
def test_neither_an_iterate_nor_a_call_lies_outside_the_bounds(method, gram_x):
    seen = []

    def forward(x):
        seen.append(x)
        return A @ x

    start = np.full(S.size, 0.7)
    problem = lwx.Problem("a", forward, lambda x, w: w @ A, start, bounds=(0.1, 0.9), gram_x=gram_x)
    solution = lwx.solve(problem, DATA, 16, method=method)
    seen += [solution.at(k).x for k in range(17)]
    assert np.min(seen) == 0.1
    assert np.max(seen) <= 0.9


@pytest.mark.parametrize(
    ("gram", "unit"),
    [(lwx.l2_gram, 1e-12), (lwx.l2_gram, 1e12), (lwx.h1_gram, 1e-3), (lwx.h1_gram, 1e-9)],
)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_the_unit_of_a_grid_changes_nothing(gram, unit, bounds):
    problems = (
        lwx.from_matrix("a", A, gram_x=gram(S * u), gram_y=lwx.l2_gram(T * u), bounds=bounds)
        for u in (1, unit)
    )
    first, second = (lwx.solve(problem, DATA) for problem in problems)
    assert (first.k, first.status) == (second.k, second.status)
    assert_allclose(second.x, first.x, atol=1e-8)


def test_a_costly_projection_makes_implicit_steps_the_cheaper_early_on():
    s = np.linspace(0, 1, 250)
    problem = lwx.from_matrix("a", np.eye(s.size), bounds=(0, None))
    clipped, projected = (
        cheapest(Costs(p.operator), NESTEROV)
        for p in (problem, problem.replace(gram_x=lwx.h1_gram(s)))
    )
    assert 16 * projected.stable_from < clipped.stable_from


COVARIANCE = 0.8 ** np.abs(np.arange(T.size)[:, None] - np.arange(T.size))
PRECISION = np.linalg.inv(COVARIANCE)
KEPT = ~np.isin(np.arange(T.size), [0, 11, 12, 13, 20])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "gram_y", [PRECISION, sparse.csr_array(PRECISION), (PRECISION.dot, COVARIANCE.dot)]
)
def test_a_mask_cuts_the_covariance_and_not_its_inverse(gram_y, method):
    fewer = lwx.from_matrix("a", A[KEPT], gram_y=np.linalg.inv(COVARIANCE[KEPT][:, KEPT]))
    removed = lwx.solve(fewer, DATA[KEPT], 64, method=method).at(64)
    whole = lwx.from_matrix("a", A, gram_y=gram_y)
    masked = lwx.solve(whole, np.ma.array(DATA, mask=~KEPT), 64, method=method).at(64)
    assert_allclose(masked.x, removed.x, atol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(masked)).residual, removed.residual, rtol=1e-6)


def test_the_periodogram_ignores_what_the_model_gives_at_masked_entries():
    problems = (lwx.from_matrix("a", m, gram_y=PRECISION) for m in (A, KEPT[:, None] * A))
    data = np.ma.array(DATA, mask=~KEPT)
    first, second = (lwx.solve(p, data, 64, rule="NCP").k for p in problems)
    assert first == second


GAP = np.where(T[:, None] > 0, A, np.nan)  # as sin(q) / q gives at q = 0
UNDEFINED = {
    "matrix": lambda **f: lwx.from_matrix("a", GAP, **f),
    "sparse": lambda **f: lwx.from_matrix("a", sparse.csr_array(GAP), **f),
    "operator": lambda **f: lwx.from_matrix("a", LinearOperator(A.shape, GAP.dot, A.T.dot), **f),
    "finite vjp": lambda **f: lwx.Problem("a", GAP.dot, lambda x, w: w @ A, 0 * S, **f),
    "spoilt vjp": lambda **f: lwx.Problem("a", GAP.dot, lambda x, w: w @ GAP, 0 * S, **f),
    "jacobian": lambda **f: lwx.Problem("a", GAP.dot, x0=0 * S, jacobian=lambda x: GAP, **f),
    "differences": lambda **f: lwx.Problem("a", GAP.dot, x0=0 * S, **f),
    "batched": lambda **f: lwx.Problem(
        "a", lambda x: x @ GAP.T, lambda x, w: w @ A, 0 * S, batched=True, **f
    ),
}


@pytest.mark.parametrize("form", UNDEFINED)
@pytest.mark.parametrize("method", ["landweber", "lm"])
def test_a_model_may_be_undefined_where_the_data_are_left_out(form, method):
    make, gappy = UNDEFINED[form], np.where(T > 0, DATA, np.nan)
    removed = lwx.solve(lwx.from_matrix("a", A[1:]), DATA[1:], 16, method=method).at(16)
    for problem, data, options in [
        (make(), gappy, {"skip_nan": True}),
        (make(), DATA, {"sigma": np.where(T > 0, 0.2, np.inf)}),
        (make(gram_y=1.0 * (T > 0)), DATA, {}),
    ]:
        solution = lwx.solve(problem, data, 16, method=method, **options).at(16)
        assert_allclose(solution.x, removed.x, atol=1e-6)
        assert_allclose(solution.fit, [np.nan, *removed.fit], atol=1e-4)
    assert lwx.check(problem)
    assert not lwx.check(make())
    with pytest.raises(lwx.InputError, match=r"nan at index \[0\].*masked"):
        lwx.solve(make(), DATA)


def test_a_model_may_become_undefined_there_on_the_way():
    def forward(x):
        return (GAP if x.max() > 0.5 else A) @ x

    data = np.ma.array(DATA, mask=T == 0)
    solution = lwx.solve(lwx.Problem("a", forward, lambda x, w: w @ A, 0 * S), data, 16)
    removed = lwx.solve(lwx.from_matrix("a", A[1:]), DATA[1:], 16)
    assert_allclose(solution.at(16).x, removed.at(16).x, atol=1e-6)


def test_such_a_model_has_a_band():
    solution = lwx.solve(lwx.from_matrix("a", GAP), np.ma.array(DATA, mask=T == 0))
    band = solution.band(seeds=20, progress=False)
    assert (band.low < band.high).all()


def test_a_stray_nan_in_a_matrix_is_refused_at_once():
    with pytest.raises(lwx.InputError, match=r"nan at index \[0, 0\]"):
        lwx.from_matrix("a", np.where(S == 0, GAP, A))


def test_numba_may_be_switched_off_for_the_users_own_code():
    program = (
        "import lwx, numba\n"
        "print(lwx.solve(lwx.from_matrix('a', [[2], [2]]), [1, 3], 4).at(4).x.round(9))\n"
        "print(type(numba.njit(lambda: 0)).__name__)"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    output = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert output.split() == ["[1.]", "function"]

"""`require_sound` refuses wrong problems and no right ones; `check` explains."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import iterate
from scipy.sparse.linalg import cg

import lwx
from lwx.checks.diagnosis import require_sound
from lwx.errors import LwxWarning

N = 24
S = np.linspace(0, 1, N)
A = np.tril(np.ones((N, N))) / N
ZERO, ONE = np.zeros(N), np.ones(N)
FAINT = 1e-8 + S * (1 - S)
MASS, H1 = lwx.l2_gram(S).toarray(), lwx.h1_gram(S).toarray()


def pointwise(f, slope, x0, matrix=A, **fields):
    """F(x) = matrix f(x)."""
    return lwx.Problem(
        "mine", lambda x: matrix @ f(x), lambda x, w: slope(x) * (matrix.T @ w), x0, **fields
    )


def cubic(x0=ONE, **fields):
    return pointwise(lambda x: x + x**3, lambda x: 1 + 3 * x**2, x0, **fields)


def scaled(x_unit, y_unit, x0, f=np.exp, slope=np.exp):
    return pointwise(
        lambda x: y_unit * f(x / x_unit), lambda x: y_unit / x_unit * slope(x / x_unit), x0 * x_unit
    )


def single(x):
    return x.astype(np.float32)


def inner_solver():
    stiffness = N**2 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))

    def solve(c, f):
        return cg(stiffness + np.diag(c), f, rtol=1e-8)[0]

    return lwx.Problem("cg", lambda c: solve(c, S), lambda c, w: -solve(c, S) * solve(c, w), ONE)


def untidy():
    """Spoils its arguments, shares one buffer, and linearises at the last point evaluated."""
    buffer, last = np.empty(N), np.empty(N)

    def forward(x):
        last[:] = x
        x **= 2
        return np.dot(A, x, out=buffer)

    def vjp(x, w):
        w *= 2
        x[:] = np.nan
        return np.multiply(last, A.T @ w, out=buffer)

    return lwx.Problem("untidy", forward, vjp, ONE)


def raising_below_zero(x):
    if x.min() < 0:
        raise ValueError("negative")
    return x + x**2


def boxed(x):
    return np.where((x >= 0) & (x <= 1), np.exp(x), np.nan)


RIGHT = {
    **{
        f"x {x_unit:g}, y {y_unit:g}, from {x0[0]:g}": scaled(x_unit, y_unit, x0)
        for x_unit in (1e-9, 1, 1e9)
        for y_unit in (1e-9, 1e9)
        for x0 in (ZERO, ONE)
    },
    "oscillating": scaled(1e-9, 1, ZERO, np.sin, np.cos),
    "saturating": scaled(1e-9, 1, ZERO, np.tanh, lambda x: np.cosh(x) ** -2.0),
    "mixed units": scaled(np.logspace(-9, 9, N), 1, ONE),
    "large offset": pointwise(lambda x: 1e8 + np.sin(x), np.cos, ONE),
    "flat start": pointwise(np.square, lambda x: 2 * x, ZERO),
    "on the edge": pointwise(lambda x: x**1.5, lambda x: 1.5 * x**0.5, ZERO),
    "near the edge": pointwise(lambda x: np.log(x - 1), lambda x: 1 / (x - 1), ONE + 1e-9),
    "on both edges": pointwise(boxed, np.exp, np.round(S)),
    "raises outside": pointwise(raising_below_zero, lambda x: 1 + 2 * x, ZERO),
    "float32": pointwise(lambda x: np.exp(single(x)), lambda x: np.exp(single(x)), ONE, single(A)),
    "float32 inside": pointwise(lambda x: np.exp(single(x)), np.exp, ZERO),
    "inner solver": inner_solver(),
    "ends unused": cubic(matrix=A * (S * (1 - S))),
    "ends below solver error": lwx.Problem(
        "mine", lambda x: FAINT * x, lambda x, w: FAINT * w + 1e-7 * w[::-1], ONE
    ),
    "abs": pointwise(np.abs, np.sign, ZERO),
    "maximum": pointwise(lambda x: np.maximum(x, 1), lambda x: x > 1, ONE),
    "scalar y": lwx.Problem("scalar", lambda x: float(x @ x), lambda x, w: 2 * w * x, S),
    "scalar x": lwx.Problem(
        "scalar", lambda x: np.exp(x * S), lambda x, w: S * np.exp(x * S) @ w, 1
    ),
    "image": lwx.Problem("image", lambda x: x.T**2, lambda x, w: 2 * x * w.T, np.ones((3, 4))),
    "lists": lwx.Problem("lists", lambda x: list(A @ x), lambda x, w: list(A.T @ w), ZERO),
    "untidy": untidy(),
    "gram functions": cubic(gram_x=(H1.dot, np.linalg.inv(H1).dot), truth=1 + S),
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_problem_passes_cheaply(name):
    problem, calls = RIGHT[name], []
    require_sound(problem.replace(forward=lambda x: calls.append(x) or problem.forward(x)))
    assert len(calls) <= 60


@pytest.mark.parametrize("name", RIGHT)
def test_the_same_problem_is_warned_of_when_one_percent_off_and_refused_at_ten(name):
    problem = RIGHT[name]
    with pytest.warns(LwxWarning, match="% from the transpose"):
        require_sound(problem.replace(vjp=lambda x, w: 1.01 * np.array(problem.vjp(x, w))))
    with pytest.raises(lwx.InputError, match="does not match forward"):
        require_sound(problem.replace(vjp=lambda x, w: 1.1 * np.array(problem.vjp(x, w))))


@pytest.mark.parametrize("seed", range(8))
def test_a_back_projector_runs_within_five_percent_of_the_transpose(seed):
    rng = np.random.default_rng(seed)
    matrix, error = rng.standard_normal((2, 50, N))
    error *= np.linalg.norm(matrix) / np.linalg.norm(error)
    near, far = (
        lwx.Problem("ct", matrix.dot, lambda x, w, off=off: w @ (matrix + off * error), ZERO)
        for off in (0.05, 0.2)
    )
    with pytest.warns(LwxWarning, match="from the transpose"):
        assert_allclose(lwx.solve(near, matrix @ S, 2048).x, S, atol=1e-6)
    assert lwx.check(near)
    assert not lwx.check(far)


GOOD = cubic(gram_x=H1, gram_y=MASS)
WRONG = [
    (lambda x, w: -GOOD.vjp(x, w), "sign is wrong"),
    (lambda x, w: 2 * GOOD.vjp(x, w), "is 2 times"),
    (lambda x, w: 0 * x, "returns zeros"),
    (lambda x, w: A @ ((1 + 3 * x**2) * w), "transpose the derivative"),
    (lambda x, w: (1 + 3 * x**2) * (A @ w), "derive it again"),
    (lambda x, w: np.linalg.solve(H1, GOOD.vjp(x, MASS @ w)), "includes a Gram matrix"),
    (lambda x, w: GOOD.vjp(x, MASS @ w), "includes a Gram matrix"),
    (lambda x, w: (1 + 3 * x) * (A.T @ w), "right at x0 only"),
    (lambda x, w: A.T @ ((1 + 3 * x**2) * w), "right at x0 only"),
    (lambda x, w: GOOD.vjp(x, w)[:, None], r"shape \(24, 1\)"),
    (lambda x, w: GOOD.vjp(x, w) + 0j, "complex"),
    (lambda x, w: GOOD.vjp(x, w) / 0, "finite"),
    (lambda x, w: None, "is None"),
    (lambda x, w: GOOD.vjp(x, np.clip(w, -10, 10)), "not linear in w"),
    (lambda x, w: GOOD.vjp(w, x), "not linear in w"),
]


@pytest.mark.parametrize(("vjp", "hint"), WRONG)
def test_a_wrong_vjp_gets_its_hint(vjp, hint):
    problem = GOOD.replace(vjp=vjp)
    with pytest.raises(lwx.InputError, match=hint) as refusal:
        require_sound(problem)
    diagnosis = lwx.check(problem)
    assert not diagnosis
    assert str(refusal.value) in [f.message for f in diagnosis.findings if f.verdict == "failed"]
    assert max(map(len, str(diagnosis).splitlines())) <= 100


def test_a_vjp_that_is_right_at_zero_only():
    with pytest.raises(lwx.InputError, match="right at x0 only"):
        require_sound(pointwise(np.sin, np.ones_like, ZERO))


@pytest.mark.parametrize(("end", "factor"), [(0, 0), (-1, 0.5)])
def test_a_slip_at_one_end_of_many_entries(end, factor):
    slip = np.ones(100_000)
    slip[end] = factor
    problem = lwx.Problem("mine", np.exp, lambda x, w: slip * np.exp(x) * w, 0 * slip)
    with pytest.raises(lwx.InputError, match="first or last entry"):
        require_sound(problem)


def test_a_vjp_that_cannot_be_tested_does_not_pass_quietly():
    problem = cubic()
    with pytest.warns(LwxWarning, match="too rough"):
        require_sound(problem.replace(forward=lambda x: problem.forward(x).round(1)))


def test_untidy_functions_give_the_same_iterate():
    tidy, data = pointwise(np.square, lambda x: 2 * x, ONE), A @ (1 + S)
    found, expected = (iterate(p, data, 0.3, 20) for p in (untidy(), tidy))
    assert_allclose(found, expected, rtol=1e-14)
    assert_allclose(data, A @ (1 + S))


SIGNS = np.where(np.arange(N) == 5, -1, 1)


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        ((A.dot, np.linalg.inv(A).dot), "not symmetric"),
        ((SIGNS.__mul__, SIGNS.__mul__), "not positive definite"),
        ((H1.dot, H1.dot), "not inverse"),
        ((H1.dot, np.diff), "second function of gram_y returns 23"),
    ],
)
def test_wrong_gram_functions(pair, message):
    with pytest.raises(lwx.InputError, match=message):
        require_sound(cubic(gram_y=pair))


@pytest.mark.parametrize("role", ["forward", "vjp"])
def test_the_users_exception_passes_through_or_is_a_finding(role):
    problem = cubic().replace(**{role: lambda *arguments: {}["lost"]})
    with pytest.raises(KeyError, match="lost"):
        require_sound(problem)
    finding = findings(problem)[role]
    assert finding.verdict == "failed"
    assert "KeyError: 'lost' (test_diagnosis.py" in finding.message


def findings(problem):
    return {finding.name: finding for finding in lwx.check(problem).findings}


@pytest.mark.parametrize(
    ("product", "verdict"), [(0.99, "ok"), (1.01, "warning"), (1.99, "warning"), (2.01, "failed")]
)
def test_the_step_size_condition(product, verdict):
    found = findings(cubic(ZERO, truth=ONE, omega=product / np.linalg.norm(4 * A, 2) ** 2))
    assert found["step at start"].verdict == "ok"
    assert found["step at truth"].verdict == verdict
    assert f"is {product} " in found["step at truth"].message


def test_the_taylor_test_has_order_two_or_fails():
    assert "order 2.0" in findings(GOOD)["taylor"].message
    assert findings(GOOD.replace(vjp=WRONG[1][0]))["taylor"].verdict == "failed"


@pytest.mark.parametrize(("truth", "verdict"), [(1.5, "ok"), (4, "warning")])
def test_the_cone_constant_of_a_square(truth, verdict):
    """For F(x) = x^2 the ratio is |z - x| / |z + x|, and x0 and the truth are one of the pairs."""
    found = findings(pointwise(np.square, lambda x: 2 * x, [1], np.eye(1), truth=[truth]))
    assert found["tangential cone"].verdict == verdict
    eta = float(found["tangential cone"].message.split(",")[0].split()[-1])
    assert eta >= (truth - 1) / (truth + 1)


def test_without_a_truth_only_its_checks_are_skipped():
    others = {name: f.verdict for name, f in findings(cubic()).items() if f.verdict != "ok"}
    assert others == {"data": "skipped", "step at truth": "skipped"}


@pytest.mark.parametrize("name", ["hammerstein", "diffusion", "autoconvolution"])
def test_built_in_problems_pass_by_name(name):
    assert lwx.check(name).ok
    assert findings(name)["adjoint"].verdict == "ok"


@pytest.mark.parametrize("distinct", [1, 2, 3])
def test_gram_functions_with_few_eigenvalues_pass(distinct):
    """Their Krylov space ends early."""
    for size in range(1, 40):
        weights = np.resize(2.0 + np.arange(distinct), size)
        pair = weights.__mul__, weights.__rtruediv__
        problem = lwx.Problem("p", np.copy, lambda x, w: w, np.ones(size), gram_x=pair)
        assert lwx.check(problem).ok


def test_a_setting_may_be_an_array_of_no_dimension():
    shaw = lwx.get_problem("shaw", cells=np.array(8))
    problem = shaw.replace(omega=np.array(0.25), tau=np.array(2), kmax=np.array(16.0))
    assert (problem.x0.size, problem.omega, problem.tau, problem.kmax) == (8, 0.25, 2, 16)
    for wrong in (np.array(2.5), np.array(True), np.array([16])):
        with pytest.raises(lwx.InputError, match="give a whole number"):
            shaw.replace(kmax=wrong)

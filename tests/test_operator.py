"""Users' functions of every habit give the same run, and lwx gives the same in any units."""

import os
import pickle
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import walker_of
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import lwx
from lwx.problems.derivative import step_size

S = np.linspace(0, 1, 24)
BLUR = np.exp(-100 * (S[:, None] - S) ** 2) / 4
TRUTH = 1 + np.sin(np.pi * S) ** 8
NOISE = np.random.default_rng(0).normal(0, 0.02, S.size)
SMALL = {"seeds": 2, "deltas": "1%", "kmax": 40}


def forward(x):
    return BLUR @ x**2


def vjp(x, w):
    return 2 * x * (w @ BLUR)


SQUARE = lwx.Problem("square", forward, vjp, np.ones(S.size), TRUTH)


@pytest.mark.parametrize("method", ["landweber", "nesterov", "lm"])
@pytest.mark.parametrize("batched", [False, True])
def test_vjp_may_use_what_forward_kept(batched, method):
    kept = []

    def keeping(x):
        kept[:] = [x.copy()]
        return x**2 @ BLUR

    stateful = SQUARE.replace(
        forward=keeping, vjp=lambda x, w: 2 * kept.pop() * (w @ BLUR), batched=batched
    )
    options = SMALL | {"every_k": True, "record": "GCV", "method": method}
    xr.testing.assert_allclose(lwx.run(stateful, **options), lwx.run(SQUARE, **options), 1e-5, 1e-6)


class Tensor:
    """Refuses to become an array until it is detached, as PyTorch's does."""

    def __init__(self, values):
        self.numpy = lambda: values
        self.detach = self.cpu = self.double = self.resolve_conj = lambda: self

    def is_complex(self):
        return False


KINDS = [list, tuple, pd.Series, xr.DataArray, np.ma.array, Tensor, lambda v: pd.array(v).tolist()]


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_may_be_any_kind_of_array(kind):
    other = SQUARE.replace(forward=lambda x: kind(forward(x)), vjp=lambda x, w: kind(vjp(x, w)))
    assert lwx.check(other)
    data = forward(TRUTH) + NOISE
    assert_array_equal(lwx.solve(other, kind(data), 16).x, lwx.solve(SQUARE, data, 16).x)


ROOTS = {
    "masked": np.ma.sqrt,
    "masked entries in a list": lambda x: list(np.ma.sqrt(x)),
    "complex": np.emath.sqrt,
    "missing": lambda x: pd.Series(np.sqrt(x), dtype="Float64"),
    "one NaN": lambda x: np.nan if x.min() < 0 else np.sqrt(x),
}


@pytest.mark.parametrize("root", ROOTS)
def test_every_way_to_say_outside_the_domain_ends_the_run(root):
    def steps(function):
        problem = lwx.Problem(
            "root", function, lambda x, w: w / 2 / np.sqrt(abs(x)), 0 * S + 0.5, TRUTH - 0.98
        )
        return lwx.run(problem, seeds=4, deltas="20%", kmax=128, omega=0.05).steps

    assert steps(np.sqrt).min() < 256
    assert_array_equal(steps(ROOTS[root]), steps(np.sqrt))


def test_a_mask_inside_a_list_of_data_is_seen():
    rows = [np.ma.array([1.0, 2], mask=[0, 1]), np.ones(2)]
    with pytest.raises(lwx.InputError, match=r"x0 is nan at index \[0, 1\]"):
        lwx.Problem("a", np.copy, lambda x, w: w, rows)


def test_a_result_that_changes_its_size_is_refused():
    shrinking = SQUARE.replace(vjp=lambda x, w: vjp(x, w) if x.max() < 1.7 else 1.0, truth=None)
    with pytest.raises(lwx.InputError, match="vjp returns 1 values at some x"):
        lwx.solve(shrinking, forward(TRUTH), 256)


@pytest.mark.parametrize("in_place", [False, True])
def test_jax_keeps_the_constants_that_it_was_given(in_place):
    blur = BLUR.copy()
    problem = lwx.from_jax("square", lambda x: jnp.dot(blur, x**2), SQUARE.x0, truth=TRUTH)
    blur = np.multiply(blur, 1.5, out=blur if in_place else None)
    xr.testing.assert_allclose(lwx.run(problem, **SMALL), lwx.run(SQUARE, **SMALL))


def test_a_message_names_the_library():
    wrong = LinearOperator(BLUR.shape, BLUR.dot, lambda w: BLUR @ w[::-1], dtype=float)
    with pytest.raises(lwx.InputError, match="SciPy LinearOperator's rmatvec of 'a' does not"):
        lwx.solve(lwx.from_matrix("a", wrong), TRUTH)


def test_an_inexact_adjoint_does_not_make_the_step_shrink_for_ever():
    other = np.exp(-104 * (S[:, None] - S) ** 2) / 4 * (1 + 0.04 * np.cos(9 * S))
    problem = lwx.Problem("ct", BLUR.dot, lambda x, w: other @ w, 0 * S)
    with pytest.warns(lwx.LwxWarning, match="from the transpose"):
        solution = lwx.solve(problem, BLUR @ TRUTH + NOISE)
    assert solution.omega > 0.2 / np.linalg.norm(BLUR, 2) ** 2
    assert np.linalg.norm(solution.x - TRUTH) < 0.05 * np.linalg.norm(TRUTH)


@pytest.mark.parametrize(
    "problem",
    [
        SQUARE,
        lwx.from_matrix("matrix", BLUR, truth=TRUTH, gram_x=lwx.h1_gram(S), bounds=(0, None)),
        lwx.get_problem("hammerstein", cells=8).replace(x0=np.full(9, 1.5)),
        lwx.get_problem("aet75", rings=3),
        lwx.get_problem("abel", cells=8),
    ],
    ids=lambda problem: problem.name,
)
def test_a_problem_and_its_solution_survive_plain_pickling(problem):
    solution = lwx.solve(problem, 1.01 * problem.y, 16)
    copy = pickle.loads(pickle.dumps(problem))
    assert walker_of(copy).lanes == walker_of(problem).lanes
    assert_array_equal(lwx.solve(copy, 1.01 * problem.y, 16).x, solution.x)
    unpickled = pickle.loads(pickle.dumps(solution))
    assert str(unpickled) == str(solution)
    assert_array_equal(unpickled.at(12).x, solution.at(12).x)


def absorption(dtype, x0=0.0, offset=0.0):
    blur = BLUR.astype(dtype)

    def transmitted(x):
        return np.exp(-blur @ x.astype(dtype))

    return lwx.Problem(
        "absorption",
        lambda x: offset + transmitted(x).astype(float),
        lambda x, w: -(w.astype(dtype) * transmitted(x)) @ blur,
        np.full(S.size, x0),
    )


@pytest.mark.parametrize(
    "problem",
    [
        absorption(np.float64, 1e-12),
        absorption(np.float32, 1e-6),
        absorption(np.float32),
        absorption(np.float64, offset=1e8),
        lwx.Problem(
            "kink", lambda x: BLUR @ abs(x), lambda x, w: np.copysign(1, x) * (w @ BLUR), 0 * S
        ),
    ],
)
@pytest.mark.parametrize("has_vjp", [True, False])
def test_the_step_size_is_right_at_an_awkward_start(problem, has_vjp):
    problem = problem if has_vjp else problem.replace(vjp=None)
    assert_allclose(step_size(problem), np.linalg.norm(BLUR, 2) ** -2, rtol=0.01)


def test_the_step_size_of_an_image_takes_few_calls():
    calls = []

    def blur(x):
        calls.append(None)
        return gaussian_filter(x, 1.5, mode="wrap")

    assert_allclose(
        step_size(lwx.Problem("a", blur, lambda x, w: blur(w), np.zeros((96, 96)))), 1, 0.01
    )
    assert len(calls) < 200


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 0), (np.float64, 1e7)])
def test_the_twin_run_is_right_in_float32_and_with_an_offset(dtype, offset):
    def freedom(problem):
        data = problem.forward(TRUTH / 2) + NOISE / 5
        return lwx.solve(problem, data, 256, rule="GCV", omega=0.5).trajectory.freedom

    assert_allclose(freedom(absorption(dtype, 0, offset)), freedom(absorption(float)), atol=0.005)


def in_units(x_unit, y_unit, has_vjp, is_bounded):
    return lwx.solve(
        lwx.Problem(
            "scaled",
            lambda x: y_unit * forward(x / x_unit),
            (lambda x, w: y_unit / x_unit * vjp(x / x_unit, w)) if has_vjp else None,
            x_unit * SQUARE.x0,
            bounds=(x_unit, None) if is_bounded else None,
        ),
        y_unit * (forward(TRUTH) + NOISE),
    )


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(-12, 12), st.floats(-12, 12), st.booleans(), st.booleans())
def test_solve_finds_the_same_in_any_units(x_power, y_power, has_vjp, is_bounded):
    plain = in_units(1, 1, has_vjp, is_bounded)
    scaled = in_units(10**x_power, 10**y_power, has_vjp, is_bounded)
    assert scaled.k == pytest.approx(plain.k, rel=0.05)
    assert_allclose(scaled.x / 10**x_power, plain.x, rtol=1e-3)


def test_kernels_run_when_their_cache_cannot_be_saved(tmp_path):
    code = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))
from lwx.simd.jit import compiled

@compiled
def double(x):
    return 2 * x

print(double(21))
"""
    (tmp_path / "full.py").write_text(code)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-B", tmp_path / "full.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr

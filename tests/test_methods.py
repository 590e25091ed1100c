"""Nesterov's and the Levenberg-Marquardt method: their formulas, their path, and their reach."""

import logging

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from ensembles import SMOOTHING, computed, toy
from numpy.testing import assert_allclose
from oracles import assert_kernel, readable, walker_of

import lwx
from lwx.noise import noisy_data

FAST = ["nesterov", "lm"]
RNG = np.random.default_rng(3)
MATRIX = RNG.standard_normal((9, 6)) * 0.05 ** np.arange(6)
GX, GY = lwx.h1_gram(np.linspace(0, 9, 6)).toarray(), lwx.l2_gram(np.arange(9.0)).toarray()
X0, TRUTH = RNG.standard_normal((2, 6))
LINEAR = lwx.from_matrix("linear", MATRIX, x0=X0, truth=TRUTH, gram_x=GX, gram_y=GY)


def nesterov_filter(rates, last):
    """The times of the steps, and the share of each singular component that is still missing."""
    times, missing, z, s = [0.0], [np.ones_like(rates)], np.ones_like(rates), 0.0
    while times[-1] < last:
        beta = (len(times) - 1) / (len(times) + 30)
        new_z, new_s = missing[-1] * (1 - rates), times[-1] + 1
        missing.append(new_z + beta * (new_z - z))
        times.append(new_s + beta * (new_s - s))
        z, s = new_z, new_s
    return times, np.array(missing)


def lm_filter(rates, last):
    times, missing = list(range(9)), [(1 - rates) ** k for k in range(9)]
    while times[-1] < last:
        length = times[-1] * (2 ** (1 / 8) - 1)
        missing.append(missing[-1] / (1 + length * rates))
        times.append(times[-1] + length)
    return times, np.array(missing)


@pytest.mark.parametrize("problem", [LINEAR, readable(LINEAR)], ids=["matrix", "functions"])
@pytest.mark.parametrize(
    ("method", "formula", "kmax"), [("nesterov", nesterov_filter, 2**14), ("lm", lm_filter, 2**50)]
)
def test_each_method_equals_its_filter_formula(problem, method, formula, kmax):
    ds = lwx.run(problem, seeds=[5], deltas="3%", kmax=kmax, method=method).squeeze()
    rx, ry = scipy.linalg.cholesky(GX), scipy.linalg.cholesky(GY)
    u, s, vt = np.linalg.svd(ry @ MATRIX @ np.linalg.inv(rx), full_matrices=False)
    r0 = ry @ (noisy_data(problem, 0.03, 5) - MATRIX @ X0)
    times, missing = formula((s / s[0]) ** 2, 2 * kmax)

    def state(k):
        passed = (1 - np.array([np.interp(k, times, part) for part in missing.T]).T) * (r0 @ u)
        return rx @ X0 + passed / s @ vt, r0 - passed @ u.T

    (x, r), (x2, _) = state(ds.k.values), state(2 * ds.k.values)
    assert ds.k[-1] == kmax
    assert_allclose(ds.residual, np.linalg.norm(r, axis=1), rtol=1e-7)
    assert_allclose(ds.error, np.linalg.norm(x - rx @ TRUTH, axis=1), rtol=1e-7)
    assert (abs(ds.gap - np.linalg.norm(x2 - x, axis=1)) < 1e-7 * ds.iterate_norm).all()


@pytest.mark.parametrize(
    ("name", "options", "kmax", "methods"),
    [
        ("hammerstein", {"cells": 32}, 8192, FAST),
        ("diffusion", {}, 4096, FAST),
        ("shaw", {}, 4096, FAST),
        ("aet75", {"rings": 6}, 512, ["nesterov"]),
        ("spect", {"cells": 16, "angles": 15}, 512, ["nesterov"]),
    ],
)
def test_the_methods_follow_landwebers_path(name, options, kmax, methods):
    problem = lwx.get_problem(name, **options).replace(deltas="1%", kmax=kmax)
    plain = lwx.run(problem, seeds=3)
    for method in methods:
        fast = lwx.run(problem, seeds=3, method=method)
        assert abs(fast.error / plain.error - 1).sel(k=slice(32, None)).max() < 0.03
        ratios = [lwx.select(ds, "valley,QO,LS").error_ratio.median("seed") for ds in (plain, fast)]
        assert_allclose(*ratios, atol=0.05)


@pytest.mark.parametrize("settings", [{"method": "nesterov"}, {"bounds": (0, 1.2)}])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hammerstein", {"cells": 8}),
        ("diffusion", {"cells": 8}),
        ("autoconvolution", {"cells": 8}),
        ("spect", {"cells": 8, "angles": 7}),
        ("aet75", {"rings": 3}),
        ("shaw", {"cells": 8}),
    ],
)
def test_the_kernels_take_momentum_and_bounds(name, options, settings):
    problem = lwx.get_problem(name, **options)
    if "bounds" in settings:  # which cut off the upper half of the way to the truth
        top = max(problem.x0.max(), (problem.x0.max() + problem.truth.max()) / 2)
        settings = {"bounds": (None, top), "method": "nesterov"}
    assert_kernel(problem.replace(exact_data=problem.y, **settings), 0.01, 12)


def forms_of_toy():
    """The same F in each form that lwx takes."""
    forward, vjp, x0, fields = toy().forward, toy().vjp, toy().x0, {"truth": toy().truth}
    return {
        "jacobian": lwx.Problem("toy", forward, x0=x0, jacobian=lambda x: SMOOTHING * np.exp(x)),
        "sparse": lwx.Problem(
            "toy", forward, x0=x0, jacobian=lambda x: scipy.sparse.csr_array(SMOOTHING * np.exp(x))
        ),
        "both": lwx.Problem("toy", forward, vjp, x0, jacobian=lambda x: SMOOTHING * np.exp(x)),
        "differences": lwx.Problem("toy", forward, x0=x0),
        "batched": lwx.Problem(
            "toy",
            lambda x: np.exp(x) @ SMOOTHING.T,
            lambda x, w: np.exp(x) * (w @ SMOOTHING),
            x0,
            batched=True,
        ),
        "batched differences": lwx.Problem(
            "toy", lambda x: np.exp(x) @ SMOOTHING.T, x0=x0, batched=True
        ),
        "jax": lwx.from_jax("toy", lambda x: SMOOTHING @ jnp.exp(x), x0, **fields),
    }


@pytest.mark.parametrize("bounds", [None, (0.1, 0.7)])
@pytest.mark.parametrize("method", ["landweber", *FAST])
@pytest.mark.parametrize("form", forms_of_toy())
def test_every_form_of_a_problem_gives_the_same_run(form, method, bounds):
    settings = {"seeds": 3, "deltas": "10%", "kmax": 40, "method": method}
    other = forms_of_toy()[form].replace(truth=toy().truth, bounds=bounds)
    expected, found = (lwx.run(p, **settings) for p in (toy(bounds=bounds), other))
    xr.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("method", FAST)
def test_extra_recordings_and_every_k_follow_the_path(method):
    problem = lwx.from_matrix("linear", SMOOTHING, truth=toy().truth)
    settings = {"seeds": 2, "deltas": "5%", "kmax": 256, "record": "NCP,GCV"}
    plain, fast = (lwx.run(problem, method=m, **settings) for m in ("landweber", method))
    later = {"k": slice(32, None)}
    assert_allclose(fast.freedom.sel(later), plain.freedom.sel(later), atol=0.02)
    x = lwx.reconstruct(fast, problem, seed=1, k=200).iterate.values
    power = np.abs(np.fft.fft(noisy_data(problem, 0.05, 1) - SMOOTHING @ x)) ** 2
    cumulative = np.cumsum(power[[1, 5, 2, 4, 3]])[[1, 3, 4]] / power[1:].sum()
    distance = np.linalg.norm(cumulative - [0.4, 0.8, 1])
    assert_allclose(fast.periodogram.sel(seed=1, k=200), distance, rtol=1e-8)
    dense = lwx.run(problem, method=method, every_k=True, **settings)
    xr.testing.assert_allclose(dense.sel(k=fast.k), fast, rtol=1e-9)


@pytest.mark.parametrize("method", FAST)
def test_a_store_keeps_the_method_and_replays_it(method, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        f'method = "{method}"\nseeds = 2\n[problems.shaw]\noptions = {{cells = 16}}\n'
        'bounds = [0, inf]\ndeltas = "5%"\nkmax = 4096\n'
    )
    ds = lwx.run(study, store=tmp_path / "runs.zarr")
    stop = lwx.select(ds, "QO").sel(rule="QO", seed=1).squeeze().compute()
    replayed = lwx.reconstruct(ds, seed=1, rule="QO")
    assert_allclose(replayed.error, stop.error, rtol=1e-9)
    assert lwx.reconstruct(ds, seed=1, k=4096).iterate.min() == 0
    with computed() as again:
        lwx.run(study, store=tmp_path / "runs.zarr")
    assert again == []
    with pytest.raises(lwx.InputError, match=f'method was "{method}" and is now "landweber"'):
        lwx.run(study, store=tmp_path / "runs.zarr", method="landweber")
    lwx.report(ds, tmp_path / "report.html")
    assert method in (tmp_path / "report.html").read_text(encoding="utf-8").lower()


def test_the_command_runs_a_method_on_a_cluster(cli, tmp_path):
    flags = ["--seeds", "2", "--deltas", "1%", "--kmax", 2**40, "--dashboard", "0"]
    done = cli("run", "shaw", "--method", "lm", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    expected = lwx.run("shaw", method="lm", seeds=2, deltas="1%", kmax=2**40)
    assert_allclose(lwx.open(tmp_path / "runs.zarr").error, expected.error, rtol=1e-6)


def test_a_plan_of_years_is_refused_and_names_the_faster_methods():
    with pytest.raises(lwx.InputError, match=r"years.*--method nesterov takes.*--method lm"):
        lwx.run(toy(), kmax=2**50)
    with pytest.raises(lwx.InputError, match="years"):
        lwx.solve(toy(), toy().y, kmax=2**50)


def test_a_plan_of_days_says_so_before_it_starts(caplog):
    class Warned(Exception):
        pass

    class Stop(logging.Handler):
        def emit(self, record):
            raise Warned(record.getMessage())

    logging.getLogger("lwx").addHandler(stop := Stop(logging.WARNING))
    try:
        with pytest.raises(Warned, match=r"days.*--method nesterov"):
            lwx.run(toy(), seeds=1, kmax=2**36)
    finally:
        logging.getLogger("lwx").removeHandler(stop)


def untouchable(x):
    assert not x.any(), "work has begun"
    return x


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (toy(), {"method": "nestrov"}, "unknown method 'nestrov'; did you mean 'nesterov'"),
        (
            lwx.Problem("big", untouchable, lambda x, w: w, np.zeros(6000), np.ones(6000)),
            {"method": "lm"},
            "6,000 unknowns.*use 'nesterov'",
        ),
        (
            toy().replace(forward=np.diff, vjp=None, jacobian=lambda x: np.ones((6, 5))),
            {},
            r"jacobian of 'toy' has shape \(6, 5\).*transpose it",
        ),
        (toy().replace(vjp=None, jacobian=lambda x: np.eye(6)), {}, "jacobian.*does not match"),
        (
            toy().replace(forward=lambda x: x - x.mean() / 2, vjp=None, batched=True),
            {},
            "mixes its samples",
        ),
        (toy(batched=True), {}, "takes one sample.*leave out batched=True"),
    ],
)
def test_a_mistake_is_named_before_any_work(problem, settings, message):
    with computed() as work, pytest.raises(lwx.InputError, match=message):
        lwx.run(problem, **settings)
    assert work == []
    with pytest.raises(lwx.InputError, match=message):
        lwx.solve(problem, problem.forward(0 * problem.x0), **settings)


@pytest.mark.parametrize("method", FAST)
def test_a_walk_gives_the_same_iterates_one_at_a_time_and_all_at_once(method):
    problem = lwx.get_problem("shaw").replace(method=method)
    ks, walker = np.arange(200), walker_of(problem, single=True)
    at_once, in_turn = walker.walk([problem.y], 0.1), walker.walk([problem.y], 0.1)
    singly = np.concatenate([in_turn.visit(k).x.copy() for k in ks[:, None]])
    assert_allclose(singly, at_once.visit(ks).x, rtol=1e-12)


@pytest.mark.parametrize("gram", [None, np.linspace(1, 2, 30), lwx.h1_gram(np.linspace(0, 1, 30))])
@pytest.mark.parametrize("kmax", [1, 100, 2**30])
def test_the_closed_form_of_lm_gives_the_curves_of_its_steps(gram, kmax):
    s = np.linspace(0, 1, 30)
    matrix = np.exp(-50 * (s[:, None] - s[::2]) ** 2)
    gram_x = None if gram is None else lwx.l2_gram(s[::2])
    problem = lwx.from_matrix(
        "p", matrix, x0=1 - s[::2], truth=s[::2] ** 2, gram_x=gram_x, gram_y=gram
    )
    stepped = lwx.run(problem, seeds=1, deltas="1%", kmax=kmax, method="lm").squeeze()
    closed = lwx.solve(problem, noisy_data(problem, 0.01, 0), kmax, method="lm").trajectory
    for name in ("residual", "iterate_norm", "distance", "residual_product", "gap", "gap_product"):
        assert_allclose(
            closed[name], stepped[name], rtol=1e-7, atol=1e-9 * abs(closed[name]).max().item()
        )

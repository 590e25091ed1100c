"""Each seed draws its own truth."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import lwx

S = np.linspace(0, 1, 8)
BLUR = np.exp(-20 * (S[:, None] - S) ** 2) / 3
QUICK = {"deltas": "1%, 5%", "kmax": 16, "progress": False}


def bump(rng):
    return 1 + rng.uniform(0.5, 1) * np.exp(-20 * (S - rng.random()) ** 2)


def linear(truth=bump, **fields):
    return lwx.from_matrix("blur", BLUR, truth=truth, omega=0.5, **fields)


def squares():
    forward, vjp = (lambda x: BLUR @ x**2), (lambda x, w: 2 * x * (w @ BLUR))
    return lwx.Problem("squares", forward, vjp, np.ones(8), bump, omega=0.05, noise="poisson")


def waves(rng):
    return bump(rng) * np.exp(1j * rng.random() * S)


def compiled():
    problem = lwx.get_problem("hammerstein", cells=7)
    return problem.replace(truth=bump, omega=0.02)


PROBLEMS = {
    "block products": lambda: linear(noise="multiplicative"),
    "closed form": lambda: linear(method="tikhonov", noise="multiplicative", gram_x=1 + S),
    "one basis": lambda: linear(method="krylov", noise="multiplicative"),
    "counts": lambda: linear(noise="poisson", misfit="poisson", x0=np.ones(8)),
    "functions": squares,
    "compiled lanes": compiled,
    "complex": lambda: lwx.from_matrix("waves", BLUR * (1 + 1j), truth=waves, omega=0.25),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_seed_runs_as_its_truth_would_if_it_were_fixed(kind):
    problem = PROBLEMS[kind]()
    record = {"one basis": ["Cp"], "counts": ["split"]}.get(kind, ["Cp", "split"])
    together = lwx.run(problem, seeds=3, record=record, **QUICK).sel(seed=[2])
    alone = lwx.run(problem, seeds=[2], record=record, **QUICK)
    truth = problem.for_seed(2).truth
    twin = problem.replace(truth=truth)
    fixed = lwx.run(twin, seeds=[2], record=record, **QUICK)
    assert not np.allclose(truth, problem.truth)
    for name in together.data_vars:
        assert_array_equal(together[name], alone[name], err_msg=name)
        assert_allclose(together[name], fixed[name], rtol=1e-9, atol=1e-12, err_msg=name)
    result = lwx.reconstruct(together, problem, "5%", k=9)
    assert_array_equal(result.truth, truth)
    assert_allclose(result.iterate, lwx.reconstruct(fixed, twin, "5%", k=9).iterate)


@pytest.mark.parametrize("kind", ["block products", "complex"])
def test_noisy_data_are_those_of_the_run(kind):
    problem = PROBLEMS[kind]()
    run = lwx.run(problem, seeds=[5], **QUICK).sel(delta=0.01).squeeze()
    data, exact = lwx.noisy_data(problem, "1%", 5), problem.forward(problem.for_seed(5).truth)
    assert (data.shape, data.dtype) == (exact.shape, exact.dtype)
    assert_allclose(np.linalg.norm(data - exact), [run.noise_norm, 0.01 * np.linalg.norm(exact)])
    x = 0 * problem.x0
    for _ in range(3):
        x = x + problem.omega * problem.vjp(x, data - problem.forward(x))
    assert_allclose(np.linalg.norm(data - problem.forward(x)), run.residual.sel(k=3))


def test_the_truth_is_independent_of_the_noise():
    problem = lwx.from_matrix("same", np.eye(400), truth=lambda rng: rng.standard_normal(400))
    truth = problem.for_seed(1).truth
    assert abs(np.corrcoef(truth, lwx.noisy_data(problem, 0.5, 1) - truth)[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (lambda rng: rng.random(7), r"shape \(7,\) and x0 has \(8,\)"),
        (lambda rng: rng.random(8 + (rng.random() < 0.02)), r"for seed \d+ has shape \(9,\)"),
        (lambda rng: S + (np.nan if rng.random() < 0.02 else rng.random()), r"seed \d+ is nan"),
        (lambda rng: S * (rng.random() > 0.02), r"seed \d+' have norm 0"),
        (lambda rng: S, "ignores rng"),
        (lambda rng: np.random.default_rng().random(8), "same rng"),
        (lambda: S, "takes a NumPy Generator"),
        (lambda rng: None, "is None"),
    ],
)
def test_a_faulty_function_is_refused_before_any_work(truth, message, tmp_path):
    with pytest.raises(lwx.InputError, match=message):
        lwx.run(linear(truth, x0=0 * S), seeds=300, store=tmp_path / "s.zarr", **QUICK)
    assert not (tmp_path / "s.zarr").exists()


def test_only_a_new_truth_replaces_the_function():
    problem = linear()
    assert_array_equal(problem.replace(tau=2).for_seed(4).truth, problem.for_seed(4).truth)
    assert_array_equal(problem.replace(truth=problem.truth).for_seed(4).truth, problem.truth)
    assert_array_equal(dataclasses.replace(problem, truth=S).for_seed(4).truth, S)
    with pytest.raises(lwx.InputError, match="leave out exact_data"):
        problem.replace(exact_data=S)


def test_an_image_takes_its_shape_from_the_function_and_labels_are_matched():
    image = lwx.from_psf("image", np.ones((2, 2)), truth=lambda rng: rng.random((3, 4)))
    assert lwx.noisy_data(image, 0.01, 1).shape == (3, 4)
    backwards = linear(lambda rng: xr.DataArray(bump(rng), {"s": S})[::-1], grid={"s": S})
    assert_array_equal(backwards.for_seed(3).truth, linear().for_seed(3).truth)


def test_check_tries_the_step_size_at_several_truths():
    problem = squares().replace(truth=lambda rng: S + 10 ** -rng.uniform(-1, 1), omega=None)
    verdicts = [
        {finding.name: finding.verdict for finding in lwx.check(one).findings}["step at truth"]
        for one in (problem.for_seed(0), problem)
    ]
    assert verdicts[0] == "ok" != verdicts[1]


def test_a_store_knows_the_function_by_its_values(tmp_path):
    settings = QUICK | {"store": tmp_path / "s.zarr"}
    lwx.run(linear(), seeds=2, **settings)
    grown = lwx.run(linear(lambda rng: 1 * bump(rng)), seeds=3, **settings)
    assert_array_equal(grown.error, lwx.run(linear(), seeds=3, **QUICK).error)
    for other in (linear().truth, lambda rng: bump(rng) + 1e-3):
        with pytest.raises(lwx.InputError, match="truth"):
            lwx.run(linear(other), seeds=3, **settings)


def test_the_report_says_that_the_truth_is_random(tmp_path):
    lwx.report(lwx.run(linear(), seeds=3, **QUICK), tmp_path / "report.html", rules="QO")
    assert "each seed draws its own" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_workers_draw_the_same_truths_from_a_users_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import lwx\nproblem = lwx.from_matrix("
        "'mine', [[1, 1j], [0, 1]], truth=lambda rng: rng.random(2) + 1j)"
    )
    name = f"{tmp_path / 'mine.py'}:problem"
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        there = lwx.run(name, seeds=3, client=client, **QUICK).error.values
    assert_array_equal(there, lwx.run(name, seeds=3, **QUICK).error)

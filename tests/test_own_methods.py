"""A user's generator is a method like any other."""

from functools import partial

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from ensembles import SMOOTHING, assert_refused, computed, toy
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.noise import noisy_data
from lwx.schema import State

SOURCE = """
def heavy_ball(problem, data):
    x = before = problem.x0
    while True:
        step = problem.omega * problem.vjp(x, data - problem.forward(x))
        x, before = x + step + 0.5 * (x - before), x
        yield x

def peak(x, r):
    return x.max()
"""


def landweber(problem, data):
    x = problem.x0
    while True:
        x = problem.project(x + problem.omega * problem.vjp(x, data - problem.forward(x)))
        yield x


def heavy_ball(problem, data, weight=0.5):
    x = before = problem.x0
    while True:
        step = problem.omega * problem.vjp(x, data - problem.forward(x))
        x, before = x + step + weight * (x - before), x
        yield x


def stateful():
    """Its vjp uses what forward kept, in an x of two axes."""
    kept = {}

    def forward(x):
        kept["exp"] = np.exp(x)
        return SMOOTHING @ kept["exp"]

    truth = np.linspace(0.2, 0.7, 12).reshape(6, 2)
    return lwx.Problem(
        "kept", forward, lambda x, w: kept["exp"] * (SMOOTHING.T @ w), 0 * truth, truth
    )


@pytest.mark.parametrize(
    "problem",
    [
        lwx.get_problem("hammerstein", cells=16),
        toy(bounds=(0.1, 0.6), gram_x=lwx.h1_gram(np.arange(6.0)), exact_data=toy().y),
        lwx.from_matrix("complex", SMOOTHING * (1 + 2j), truth=np.exp(1j * np.arange(6))),
        stateful(),
    ],
    ids=lambda problem: problem.name,
)
def test_landweber_as_a_generator_is_the_built_in_one(problem):
    settings = {"seeds": 2, "deltas": "1%", "kmax": 150, "record": "split,Cp"}
    own, built_in = (lwx.run(problem, method=m, **settings) for m in (landweber, "landweber"))
    twin = ["twin_residual", "twin_norm"]
    xr.testing.assert_allclose(own.drop_vars(twin), built_in.drop_vars(twin), rtol=1e-8, atol=1e-12)
    xr.testing.assert_allclose(own[twin], built_in[twin], rtol=1e-4)


def test_it_solves_weighted_measurements_alone_and_in_series():
    data, sigma = (
        np.ma.array(noisy_data(toy(), 0.01, 0), mask=[0, 0, 1, 0, 0, 0]),
        np.arange(1, 7) / 99,
    )
    own, built_in = (lwx.solve(toy(), data, 200, sigma=sigma, method=m) for m in (landweber, None))
    assert (own.k, own.method) == (built_in.k, "own landweber")
    assert_allclose(own.x, built_in.x)
    assert_allclose(cloudpickle.loads(cloudpickle.dumps(own)).at(7).x, built_in.at(7).x)
    assert_allclose(own.band(20).low, built_in.band(20).low)
    many = lwx.solve_many(toy(), [data, data], 200, sigma=sigma, method=landweber)
    assert_allclose(many.iterate, [built_in.x] * 2)


def test_an_open_search_shortens_a_step_that_is_too_long_for_it():
    problem = lwx.get_problem("hammerstein", cells=16)
    solution = lwx.solve(
        problem.replace(truth=None), noisy_data(problem, 0.01, 0), method=heavy_ball
    )
    assert_allclose(solution.x, problem.truth, atol=0.05)


def test_conjugate_gradients_have_the_norms_that_they_need():
    def cgls(problem, data):
        x, r = problem.x0, data - problem.forward(problem.x0)
        direction = gradient = problem.vjp(x, r)
        for _ in range(6):
            image, size = problem.forward(direction), problem.inner_x(gradient, gradient)
            length = size / problem.inner_y(image, image)
            x, r = x + length * direction, r - length * image
            gradient = problem.vjp(x, r)
            direction = gradient + problem.inner_x(gradient, gradient) / size * direction
            yield x

    problem = lwx.from_matrix(
        "p", SMOOTHING, gram_x=np.arange(1.0, 7), gram_y=np.arange(6.0, 0, -1)
    )
    solution = lwx.solve(problem, toy().y, 16, method=cgls)
    assert_allclose(solution.at(30).x, np.exp(toy().truth), rtol=1e-6)


def test_a_generator_may_reuse_and_spoil_its_arrays_and_end_early():
    def untidy(problem, data):
        x, y = problem.x0, data.copy()
        data[:] = np.nan
        for _ in range(5):
            x += problem.omega * problem.vjp(x, y - problem.forward(x))
            yield x
        x[:] = 99

    problem = toy()
    own, plain = lwx.run(problem, method=untidy, seeds=2), lwx.run(problem, seeds=2)
    assert_allclose(own.error, plain.error.isel(k=np.minimum(np.arange(17), 5)))
    assert (own.gap.sel(k=slice(5, None)) == 0).all() and (own.state == State.DONE).all()
    assert_array_equal(problem.x0, toy().x0)


def test_a_nan_is_divergence():
    def fragile(problem, data):
        for k, x in enumerate(landweber(problem, data), 1):
            yield x if k < 40 else x * np.nan

    ds = lwx.run(toy(), method=fragile, seeds=1, kmax=64).squeeze()
    assert (ds.state, ds.steps) == (State.DIVERGED, 39)
    with pytest.warns(lwx.LwxWarning, match="k = 40"):
        solution = lwx.solve(toy(), toy().y, method=fragile)
    assert (solution.status, np.isfinite(solution.x).all()) == ("diverged", True)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda p, y: iter([p.x0[:3]]), r"yields an x that is float64 of shape \(3,\).*\(6,\)"),
        (lambda p, y: iter([None]), "yields an x that is None"),
        (lambda p, y: iter([(p.x0, 1.0)]), "yields an x that is"),
        (lambda p, y: iter([p.x0 * 1j]), "complex128.*give real numbers"),
        (lambda p, y: p.x0, "write it as a generator"),
        (lambda p, y: iter([p.x0 - 1]), r"leaves the bounds.*problem.project\(x\)"),
        (5, "unknown method 5.*give a generator"),
    ],
)
def test_a_mistake_gets_one_message_before_any_work(method, message):
    with computed() as work, pytest.raises(lwx.InputError, match=message):
        lwx.run(toy(bounds=(0, None)), method=method)
    assert work == []
    with pytest.raises(lwx.InputError, match=message):
        lwx.solve(toy(bounds=(0, None)), toy().y, method=method)


def test_one_that_cannot_be_repeated_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(lwx.InputError, match="seed its random numbers"):
        lwx.run(toy(), method=lambda p, y: iter([rng.random(6)]))


def test_one_that_raises_fails_its_own_problem():
    def failing(problem, data):
        for k, x in enumerate(landweber(problem, data)):
            yield x + 0 / (k - 9)

    with pytest.raises(lwx.RunError, match=r"'bad' failed: ZeroDivisionError.*line") as caught:
        lwx.run([toy(), toy("bad", method=failing)], seeds=1)
    assert caught.value.dataset.state.sel(problem="toy") == State.DONE


def test_its_code_belongs_to_the_label(tmp_path):
    file, run = tmp_path / "my.py", partial(lwx.run, toy(), store=tmp_path / "runs.zarr")
    file.write_text(SOURCE)
    run(method=f"{file}:heavy_ball", seeds=1)
    file.write_text("# A comment changes nothing.\n" + SOURCE.replace("before", "last"))
    with computed() as found:
        ds = run(method=f"{file}:heavy_ball", seeds=2)
    assert [seed for *_, seed in found] == [1]
    replayed = lwx.reconstruct(ds, toy(), seed=1, k=9, method=f"{file}:heavy_ball")
    assert_allclose(replayed.error, ds.error.sel(seed=1, k=9).squeeze())
    with pytest.raises(lwx.InputError, match="'heavy_ball' is your own method"):
        lwx.reconstruct(ds, toy(), seed=1, k=9)
    for old, new in [("+ 0.5", "- 0.5"), ("while True", "for _ in range(20)")]:
        file.write_text(SOURCE.replace(old, new))
        with pytest.raises(lwx.InputError, match=r"the method.* changed"):
            run(method=f"{file}:heavy_ball", seeds=2)
        with pytest.raises(lwx.InputError, match="differs from 'heavy_ball'"):
            lwx.reconstruct(ds, toy(), seed=1, k=9, method=f"{file}:heavy_ball")


def test_a_study_brings_its_method_and_quantity_to_worker_processes(cli, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "my.py").write_text(SOURCE)
    (tmp_path / "study" / "s.toml").write_text(
        'problems = ["shaw"]\nmethod = "my.py:heavy_ball"\nseeds = 2\ndeltas = "1%"\nkmax = 32\n'
        'record = ["split", {top = "my.py:peak"}]\n'
    )
    done = cli("run", "study/s.toml", "--dashboard", "0", "--workers", 1, cwd=tmp_path)
    assert (done.returncode, "shaw (heavy_ball)" in done.stdout) == (0, True), done.stderr
    record = ["split", {"top": lambda x, r: x.max()}]
    expected = lwx.run("shaw", method=heavy_ball, seeds=2, deltas="1%", kmax=32, record=record)
    xr.testing.assert_allclose(lwx.open(tmp_path / "runs.zarr"), expected)
    assert "top" in expected
    assert_refused(cli("run", "--method", "study/my.py:ball", cwd=tmp_path), 2, "'heavy_ball'")

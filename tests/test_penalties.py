"""The paths of l1, total variation, entropy and counts, against their formulas."""

import numpy as np
import pytest
import xarray as xr
from ensembles import computed, toy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog, lsq_linear
from scipy.special import kl_div

import lwx
from lwx.methods import total_variation
from lwx.noise import noisy_data
from lwx.problems import counts

RNG = np.random.default_rng(0)
S = np.linspace(0, 1, 40)
BLUR = np.exp(-300 * (S[:, None] - S) ** 2) / 4
PEAKS = 5 + 200 * np.exp(-900 * (S - 0.3) ** 2) + 80 * np.exp(-300 * (S - 0.7) ** 2)
COUNTS = RNG.poisson(BLUR @ PEAKS).astype(float)
MATRIX = lwx.from_matrix("blur", BLUR)


def test_l1_takes_the_steps_of_the_linearised_bregman_iteration():
    penalty = {"name": "l1", "weight": 2}
    solution = lwx.solve(MATRIX, COUNTS, 64, penalty=penalty)
    threshold = 2 * abs(lwx.solve(MATRIX, COUNTS, 32, method="nesterov").at(32).x).max()
    dual = x = np.zeros(40)
    for _ in range(100):
        dual = dual + solution.omega * BLUR.T @ (COUNTS - BLUR @ x)
        x = dual - dual.clip(-threshold, threshold)
    assert 0 < np.count_nonzero(x) < 40
    assert_allclose(solution.at(100).x, x, atol=1e-9)


@pytest.mark.parametrize("factor", [1, np.exp(1j * np.arange(40))], ids=["real", "complex"])
def test_l1_finds_a_sparse_x_from_few_exact_data(factor):
    matrix, sparse = np.random.default_rng(1).standard_normal((20, 40)), np.zeros(40)
    sparse[[3, 17, 30]] = 1, -2, 0.5
    least = linprog(np.ones(80), A_eq=np.hstack([matrix, -matrix]), b_eq=matrix @ sparse).x
    assert_allclose(least[:40] - least[40:], sparse, atol=1e-9)
    problem = lwx.from_matrix("few", matrix, x0=0 * factor * sparse)
    solution = lwx.solve(problem, matrix @ (factor * sparse), penalty="l1")
    assert_allclose(solution.x, factor * sparse, atol=1e-3)


def test_total_variation_along_one_axis_is_the_solution_of_its_dual_problem():
    v, differences = RNG.standard_normal(12).cumsum(), np.diff(np.eye(12), axis=0)
    expected = v - differences.T @ lsq_linear(differences.T, v, (-1.5, 1.5), "bvls").x
    for shape in [(1, 1, 1, 12), (1, 1, 12, 1), (1, 12, 1, 1)]:
        ones, field = np.ones(shape), np.zeros((1, 3, *shape[1:]))
        x = total_variation.relax(
            v.reshape(shape), field, np.array([1.5]), ones, -9 * ones, 9 * ones, 3000
        )
        assert_allclose(x.ravel(), expected, atol=1e-8)


def test_total_variation_along_three_axes_closes_the_duality_gap():
    v, ones = RNG.standard_normal((1, 3, 4, 5)), np.ones((1, 3, 4, 5))
    field = np.zeros((1, 3, 3, 4, 5))
    (x,) = total_variation.relax(v, field, np.array([0.2]), ones, -9 * ones, 9 * ones, 3000)
    slopes = np.stack([np.diff(x, axis=a, append=x.take([-1], a)) for a in range(3)])
    assert_allclose(
        (field[0] * slopes).sum(), 0.2 * np.linalg.norm(slopes, axis=0).sum(), rtol=1e-5
    )
    assert_allclose(x - v[0], sum(np.diff(field[0, a], axis=a, prepend=0) for a in range(3)))


@pytest.mark.parametrize("shape", [(64,), (12, 14), (6, 7, 8)])
def test_total_variation_fills_the_gaps_of_a_block(shape):
    truth = np.zeros(shape)
    truth[len(truth) // 2 :] = 1
    is_seen = np.random.default_rng(2).random(shape) < 0.7
    is_seen[len(truth) // 2 - 1 : len(truth) // 2 + 1] = True
    problem = lwx.Problem(
        "gaps",
        lambda x: x[is_seen],
        lambda x, w: np.bincount(np.flatnonzero(is_seen), w, truth.size).reshape(shape),
        0 * truth,
    )
    assert_allclose(
        lwx.solve(problem, truth[is_seen], 2**14, method="nesterov", penalty="tv").x,
        truth,
        atol=0.02,
    )


@pytest.mark.parametrize("penalty", ["l1", "tv", "entropy"])
def test_a_path_starts_at_x0_keeps_its_bounds_and_has_no_units(penalty):
    x0 = 10 + 5 * np.cos(9 * S)
    settings = {"kmax": 4096, "method": "nesterov", "penalty": penalty}
    plain = lwx.solve(MATRIX.replace(x0=x0, bounds=(1, 90)), COUNTS, **settings)
    assert_allclose(plain.at(0).x, x0)
    assert (plain.at(4096).x.min() >= 1, plain.at(4096).x.max()) == (True, 90)
    scaled = lwx.from_matrix("scaled", BLUR / 2**9, x0=2**20 * x0, bounds=(2**20, 90 * 2**20))
    assert_allclose(lwx.solve(scaled, 2**11 * COUNTS, **settings).x, 2**20 * plain.x, rtol=1e-6)


def test_entropy_ends_at_the_solution_of_largest_entropy():
    moments = np.stack([np.ones(40), S])
    truth = 2 * np.exp(-3 * S)  # which is of the form exp(A^T lambda)
    problem = lwx.from_matrix("moments", moments, penalty="entropy")
    assert_allclose(lwx.solve(problem, moments @ truth, 2048).at(4096).x, truth, rtol=1e-3)


def test_counts_take_the_steps_of_richardson_and_lucy():
    is_used = np.arange(40) != 7
    solution = lwx.solve(MATRIX, np.ma.array(COUNTS, mask=~is_used), 32, misfit="poisson").at(20)
    matrix, data, x = BLUR[is_used], COUNTS[is_used], np.ones(40)
    for _ in range(20):
        x = x * (matrix.T @ (data / (matrix @ x))) / matrix.sum(axis=0)
    assert_allclose(solution.x, x)
    assert_allclose(solution.residual**2, 2 * kl_div(data, matrix @ x).sum())


def test_the_fit_follows_from_the_residual_of_counts():
    problem, data, fit = (
        MATRIX.replace(misfit="poisson"),
        np.array([0, 1, 5, 900.0]),
        np.array([2, 0.1, 9, 890]),
    )
    assert_allclose(counts.fit_of(problem, data, counts.residual(problem, data, fit)), fit)


@pytest.mark.parametrize("penalty", [None, "tv"])
def test_counts_have_a_default_stop_a_band_and_a_simulation(penalty):
    solution = lwx.solve(MATRIX, COUNTS, misfit="poisson", penalty=penalty)
    errors = [np.linalg.norm(solution.at(k).x - PEAKS) for k in [solution.k, *2 ** np.arange(12)]]
    assert errors[0] < 2 * min(errors)
    assert 15 < solution.residual**2 < 70  # the deviance of 40 counts
    short = lwx.solve(MATRIX, COUNTS, 256, misfit="poisson", penalty=penalty)
    assert (short.band(20).high > short.x).any()
    assert short.simulate(4).delta == pytest.approx(
        COUNTS.sum() ** 0.5 / np.linalg.norm(COUNTS), 0.01
    )


@pytest.mark.parametrize(
    "geometry", [{"penalty": p} for p in ("l1", "tv", "entropy")] + [{"misfit": "poisson"}]
)
@pytest.mark.parametrize(
    "problem", [toy(), lwx.get_problem("hammerstein", cells=8)], ids=["toy", "kernel"]
)
def test_a_nonlinear_problem_is_fitted_in_run_as_in_solve(problem, geometry):
    ds = lwx.run(problem, seeds=2, deltas="0.1%", kmax=4096, method="nesterov", **geometry)
    assert (ds.residual.min("k") < 0.05 * ds.residual.isel(k=0)).all()
    data = noisy_data(problem, 0.001, 1)
    solution = lwx.solve(problem, data, 4096, method="nesterov", omega=ds.omega.item(), **geometry)
    assert_allclose(solution.x, lwx.reconstruct(ds, problem, seed=1).iterate)


@pytest.mark.parametrize("name", ["edges", "spikes"])
def test_the_default_stop_of_a_penalty_beats_the_best_plain_iterate(name, tmp_path):
    settings = {"seeds": 8, "deltas": "1%", "kmax": 2**16}
    ds = lwx.run(name, store=tmp_path / "runs.zarr", **settings)
    plain = lwx.run(name, penalty="none", **settings)
    assert lwx.select(ds, "auto").error.compute().median() < 0.3 * plain.error.min("k").median()
    alone = lwx.run(name, **settings | {"seeds": [5]})
    xr.testing.assert_allclose(alone, ds.sel(seed=[5]), rtol=1e-12)
    with pytest.raises(lwx.InputError, match="penalty was"):
        lwx.run(name, store=tmp_path / "runs.zarr", penalty="entropy", **settings)


def test_the_command_and_a_series_take_them(cli, tmp_path):
    problem = lwx.get_problem("edges")
    np.save(tmp_path / "y.npy", data := noisy_data(problem, 0.01, 0))
    done = cli(
        "solve", "edges", "y.npy", "--penalty", "tv:3", "--kmax", 512, "-o", "x.npy", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    many = lwx.solve_many(problem, [data, -data], 512, penalty={"name": "tv", "weight": 3})
    assert_allclose(many.iterate, np.load(tmp_path / "x.npy") * [[1], [-1]], atol=1e-9)
    assert_array_equal(*many.k)


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (toy(), {"penalty": "l2"}, "unknown penalty 'l2'"),
        (toy(), {"penalty": {"name": "tv", "weight": -1}}, "weight is -1"),
        (toy(), {"penalty": {"name": "entropy", "weight": 1}}, "parameter of the penalty entropy"),
        (toy(), {"misfit": "counts"}, "unknown misfit"),
        (toy(), {"penalty": "tv", "method": "lm"}, "cannot take the penalty 'tv'"),
        (lwx.get_problem("aet75", rings=3), {"penalty": "tv"}, "on a mesh"),
        (
            toy().replace(x0=np.arange(6.0)),
            {"penalty": "entropy"},
            r"0.0 at index \[0\].*start above 0",
        ),
        (toy(exact_data=np.arange(6.0) - 1), {"misfit": "poisson"}, "needs counts of at least 0"),
        (
            lwx.from_matrix("signed", np.eye(3) - 0.4, truth=[-1, -1, -1]),
            {"misfit": "poisson"},
            "fall when x grows",
        ),
    ],
)
def test_a_mistake_is_named_before_any_work(problem, settings, message):
    with computed() as work, pytest.raises(lwx.InputError, match=message):
        lwx.run(problem, **settings)
    assert work == []
    with pytest.raises(lwx.InputError, match=message):
        lwx.solve(problem, problem.y, **settings)

"""The runs that `auto` is fitted to, and the command that fits it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.rules.auto.choice import choose
from lwx.rules.auto.network import fitted_weights
from lwx.schema import Path
from training import __main__ as command
from training import batches, matrices, operators, setups, sources, spectra
from training.chance import Chance
from training.closed_form import closed_form_runs, landweber_filters
from training.iterated import iterated_runs
from training.runs import KS, paired


@pytest.mark.parametrize("seed", range(16))
def test_the_random_nonlinear_maps_have_the_right_derivatives(seed):
    (forward, vjp), size = operators.nonlinear(Chance(seed))
    x, direction = 1 + 0.2 * Chance(seed).random((2, size))
    w = Chance(seed).random(forward(x).size)
    slope = (forward(x + 1e-6 * direction) - forward(x - 1e-6 * direction)) / 2e-6
    assert vjp(x, w) @ direction == pytest.approx(slope @ w, rel=1e-6)


def test_the_filters_of_a_spectrum_are_those_of_a_run():
    singular, truth = np.array([1, 0.3, 0.01]), np.array([1, 2, 3.0])
    problem = lwx.from_matrix("diagonal", np.diag(singular), truth=truth, omega=1.3)
    run = lwx.run(problem, seeds=1, deltas=0, kmax=256, points_per_octave=2).squeeze()
    filters = landweber_filters(singular, 1.3)
    for name in ("residual", "distance", "gap"):
        norms = np.linalg.norm(getattr(filters, name) * singular * truth, axis=1)
        assert_allclose(norms[: run.k.size], run[name], 1e-9, 1e-14)


def test_the_closed_form_of_a_matrix_is_a_run_of_tikhonovs_method():
    entries = operators.blur(Chance(0), 12, 9)
    entries[:, -1] = 0
    entries /= np.linalg.norm(entries, 2)
    problem = lwx.from_matrix("p", entries, truth=np.arange(9.0), omega=1, method="tikhonov")
    run = lwx.run(problem, seeds=1, deltas=0.1, kmax=256, points_per_octave=2).squeeze()
    svd = np.linalg.svd(entries, full_matrices=False)
    draw = matrices.in_modes(svd, problem.truth, lwx.noisy_data(problem, 0.1, 0) - problem.y)
    chance = Chance(0)
    chance.step_factor = lambda: 1
    runs = closed_form_runs(chance, Path.TIKHONOV, svd.S.clip(1e-30), [draw], entries.shape)
    assert runs.noise_norm[0] == pytest.approx(run.noise_norm.item())
    for name in ("residual", "distance", "gap", "error"):
        assert_allclose(runs[name][0, : run.k.size], run[name], 1e-8, 1e-12)


@pytest.mark.parametrize("name", ["linear", "bounded", "sparse", "edges", "entropy", "poisson"])
def test_a_source_makes_runs_that_fit_their_data(name):
    def short(chance):
        return replace(getattr(setups, name)(chance), octaves=14, count=4)

    runs = iterated_runs(Chance(1), short)
    assert_array_equal(runs.error, iterated_runs(Chance(1), short).error)
    last = runs.at(2**14)
    assert (runs.residual[:, last] < runs.residual[:, 0]).all()
    assert (runs.least_error <= runs.error)[:, : last + 1].all()
    assert np.isnan(runs.gap[:, last + 1 :]).all()


def test_a_pair_has_the_noise_of_its_first_run_in_all_its_data():
    runs = spectra.spectral_runs(Chance(0), Path.FLOW)
    runs = runs.part(np.flatnonzero(runs.y_size < 100), slice(None))
    pairs = paired(Chance(0), runs)
    variances = [one.noise_norm**2 / one.y_size for one in (pairs, runs)]
    assert np.isclose(variances[0][:, None], variances[1], rtol=1e-9, atol=0).any(axis=1).all()


def test_the_shipped_risk_holds_on_fresh_runs():
    runs = sources.joined([spectra.spectral_runs(Chance(7, i), Path.FLOW) for i in range(8)])
    runs = runs.part(slice(None), slice(KS.searchsorted(2**20) + 1))
    stops = choose(runs)
    is_poor = runs.error[np.arange(3200), stops.position] > 2 * runs.least_error[:, -1]
    for band in (stops.risk < 0.1, stops.risk >= 0.1):
        assert is_poor[band].mean() == pytest.approx(stops.risk[band].mean(), abs=0.02, rel=0.25)


def test_the_whiteness_of_the_residual_helps_where_it_is_recorded():
    runs = sources.joined([iterated_runs(Chance(7, i), setups.linear) for i in range(40)])
    runs = runs.part(slice(None), slice(KS.searchsorted(2**30) + 1))
    ratios = runs.error / runs.least_error[:, -1:]
    helped, plain = (
        np.log(ratios[np.arange(len(ratios)), choose(one).position]).mean()
        for one in (runs, runs.assign(periodogram=np.nan * runs.gap))
    )
    assert helped < plain


def test_the_command_writes_weights_that_have_learnt(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sources, "SOURCES", {"spectra": sources.SOURCES["spectra"]})
    monkeypatch.setattr(batches, "LENGTHS", {32: 1})
    command.main(
        ["--share", "0.008", "--steps", "150", "--jobs", "1", "-o", str(tmp_path / "w.npz")]
    )
    assert "spectra: 1,200 runs" in capsys.readouterr().out
    with np.load(tmp_path / "w.npz") as file:
        weights = {name: file[name].astype(np.float32) for name in file}
    assert {n: w.shape for n, w in weights.items()} == {
        n: w.shape for n, w in fitted_weights().items()
    }
    runs = spectra.spectral_runs(Chance(5), Path.FLOW).part(slice(None), slice(33))
    ratios = runs.error / runs.least_error[:, -1:]
    chosen = ratios[np.arange(400), choose(runs, weights).position]
    assert np.log(chosen).mean() < 0.6 * np.log(ratios).mean(axis=0).min()  # of the best fixed k


def test_a_mistake_is_refused_before_any_work(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(["--steps", "0", "-o", str(tmp_path / "w.npz")])
    assert "--steps" in capsys.readouterr().err

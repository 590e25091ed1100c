"""One measurement, from Python and from the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.noise import noisy_data

MEASUREMENT = Path(__file__).parents[1] / "data" / "synthetic-measurement.csv"
HAMMERSTEIN = lwx.get_problem("hammerstein")
DATA = noisy_data(HAMMERSTEIN, 0.01, 4)


def without_truth(problem):
    parts = problem.forward, problem.vjp, problem.x0, None, problem.gram_x, problem.gram_y
    return lwx.Problem("mine", *parts)


@pytest.mark.parametrize("rule", ["auto", "QO", "GCV", lambda ds: ds.gap * ds.k**0.1])
def test_solve_is_an_ensemble_of_one(rule):
    ds = lwx.run(HAMMERSTEIN, seeds=[4], deltas="1%", kmax=4096, record="GCV")
    stored = lwx.reconstruct(ds, rule=rule)
    solution = lwx.solve(HAMMERSTEIN, DATA, kmax=4096, rule=rule)
    assert (solution.k, solution.rule, solution.omega) == (stored.k, stored.rule, ds.omega)
    assert_array_equal(solution.x, stored.iterate)
    assert_array_equal(solution.trajectory.gap, ds.gap.squeeze())
    residual = HAMMERSTEIN.y_space.norm(DATA - HAMMERSTEIN.forward(solution.x))
    assert_allclose(solution.residual, residual, rtol=1e-9)
    paper = ["HD", "HR", "QO", "LS"]
    assert_array_equal(
        solution.choices.k_stop.sel(rule=paper), lwx.select(ds, paper).k_stop.squeeze()
    )


def test_a_step_from_the_start_that_is_too_long_is_shortened(caplog):
    solution = lwx.solve(without_truth(HAMMERSTEIN), DATA)
    ds = lwx.run(HAMMERSTEIN, seeds=[4], deltas="1%")
    assert "was too long; restarted with" in caplog.text
    assert 0.5 < solution.omega / ds.omega.item() < 1.8
    assert solution.status == "ok"
    assert 8 * solution.k <= solution.trajectory.kmax
    assert HAMMERSTEIN.x_space.norm(solution.x - HAMMERSTEIN.truth) < 1.5 * ds.error.min()


def test_a_given_step_is_kept_and_warned_of():
    with pytest.warns(lwx.LwxWarning, match="omega = 0.05 is too long"):
        assert lwx.solve(HAMMERSTEIN, DATA, 64, omega=0.05).omega == 0.05
    with pytest.raises(lwx.InputError, match="smaller omega"):
        lwx.solve(HAMMERSTEIN, DATA, 64, omega=1e200)


def test_the_search_goes_on_past_an_early_valley():
    solution, s = lwx.solve("hammerstein", MEASUREMENT), HAMMERSTEIN.grid["s"]
    assert solution.status == "ok"
    assert_allclose(solution.x, 2 + 0.3 * np.cos(2 * np.pi * s), atol=0.03)


def test_dp_stops_at_the_noise_level():
    solution = lwx.solve(HAMMERSTEIN, DATA, rule="DP", delta="1%", tau=1.2)
    level = 0.012 * HAMMERSTEIN.y_space.norm(DATA)
    assert (
        solution.residual <= level < solution.trajectory.residual.sel(k=slice(solution.k - 1)).min()
    )


@pytest.mark.parametrize("data", [np.zeros((2, 3)), np.arange(6.0).reshape(2, 3)])
def test_a_well_posed_problem_is_solved_exactly(data):
    solution = lwx.solve(lwx.Problem("double", lambda x: 2 * x, lambda x, w: 2 * w, 0 * data), data)
    assert_allclose(solution.x, data / 2, atol=1e-12)
    assert solution.status == "ok"


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-6, 1), (1, 3e5)])
def test_units_do_not_change_the_choice(x_unit, y_unit):
    p = lwx.get_problem("shaw")
    scaled = lwx.Problem(
        "scaled",
        lambda x: y_unit * p.forward(x / x_unit),
        lambda x, w: y_unit / x_unit * p.vjp(x / x_unit, w),
        x_unit * p.x0,
        None,
        p.gram_x,
        p.gram_y,
    )
    data = noisy_data(p, 0.02, 0)
    plain = without_truth(p).replace(forward=lambda x: p.forward(x))  # as functions too
    assert lwx.solve(scaled, y_unit * data).k == lwx.solve(plain, data).k


def test_the_simulation_finds_the_noise_level_and_ranks_the_rules():
    advice = lwx.solve(HAMMERSTEIN, DATA).simulate(seeds=16)
    assert advice.delta == pytest.approx(0.01, rel=0.1)
    assert sorted(advice.ranking) == ["HD", "HR", "LS", "QO", "auto"]
    assert (advice.table.error_ratio_median.sel(rule=list(advice.ranking)).diff("rule") >= 0).all()
    assert "stand-in for the truth" in str(advice)


@pytest.mark.parametrize(
    ("name", "options"),
    [("diffusion", {}), ("spect", {"cells": 8, "angles": 7}), ("aet100", {"rings": 3})],
)
def test_every_format_holds_the_iterate_and_the_plot_has_its_panels(name, options, tmp_path):
    problem = lwx.get_problem(name, **options)
    solution = lwx.solve(problem, noisy_data(problem, 0.01, 0), kmax=64)
    with np.printoptions(legacy="1.13"):  # which importing ODL sets, and which cuts digits
        for suffix in ("npy", "csv", "nc"):
            solution.save(tmp_path / f"x.{suffix}")
    assert_array_equal(np.load(tmp_path / "x.npy"), solution.x)
    text = pd.read_csv(tmp_path / "x.csv", dtype=str).iterate
    assert_array_equal(text.map(float), solution.x.ravel())
    with xr.open_dataset(tmp_path / "x.nc") as saved:
        assert_array_equal(saved.iterate, solution.x)
        assert_array_equal(saved.residual, solution.trajectory.residual)
        assert (saved.attrs["k"], saved.attrs["status"]) == (solution.k, solution.status)
    figure = solution.plot()
    figure.savefig(tmp_path / "x.png")
    assert {"functional", "residual"} <= {ax.get_ylabel() for ax in figure.axes}
    assert figure.findobj(lambda artist: artist.get_gid() == "misfit")
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA[1:]}, r"shape \(128,\) and forward\(x0\) has \(129,\)"),
        ({"data": np.where(np.arange(129) == 7, np.nan, DATA)}, r"nan at index \[7\]"),
        ({"data": DATA + 0j}, "the data are complex, and forward"),
        ({"rule": "DP"}, "needs the noise level"),
        ({"rule": "optimal"}, "needs the truth"),
        ({"rule": "HD,QO"}, "give one"),
        ({"rule": "QO", "kmax": 8}, "discard is 10, beyond kmax 8"),
        ({"tau": 2}, "only DP uses"),
        ({"rule": lambda ds: ds.gap * np.nan, "kmax": 64}, "no finite value; check the rule"),
        ({"problem": HAMMERSTEIN.replace(x0=0 * DATA)}, "is 0 at x0"),
        ({"kmax": 0}, "kmax is 0"),
        ({"problem": HAMMERSTEIN.replace(vjp=lambda x, w: w)}, "does not match forward"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.solve(**{"problem": HAMMERSTEIN, "data": DATA} | arguments)


def test_the_command_prints_json_and_saves(cli, tmp_path):
    flags = ["--kmax", "512", "--json", "--simulate", "-o", "x.csv", "--plot", "x.pdf"]
    done = cli("solve", "hammerstein", str(MEASUREMENT), *flags, cwd=tmp_path)
    printed, solution = json.loads(done.stdout), lwx.solve("hammerstein", MEASUREMENT, 512)
    for key in ("rule", "k", "status", "residual"):
        assert printed[key] == getattr(solution, key)
    assert len(printed["ranking_on_stand_in"]) == 5
    assert_array_equal(lwx.read_data(tmp_path / "x.csv", (129,)), solution.x)
    assert (tmp_path / "x.pdf").read_bytes().startswith(b"%PDF")


def test_the_command_does_not_save_over_the_measurement(cli, tmp_path):
    np.save(tmp_path / "y.npy", DATA)
    done = cli("solve", "hammerstein", "y.npy", "-o", "./y.npy", cwd=tmp_path)
    assert (done.returncode, "the measurement itself" in done.stderr) == (2, True)
    assert_array_equal(np.load(tmp_path / "y.npy"), DATA)


def test_a_result_that_fits_nothing_is_not_ok():
    squares = lwx.Problem("squares", np.square, lambda x, w: 2 * x * w, np.ones(4))
    assert lwx.solve(squares, -np.arange(1.0, 5), 1024).status == "unsure"
    stuck = lwx.solve(HAMMERSTEIN, DATA, 64, omega=1e-30)
    assert (stuck.status, stuck.at("valley").status) == ("at_kmax", "unsure")


@pytest.mark.parametrize("c", [1e-12, 1, 1e9])
def test_the_step_size_at_zero_is_right_in_any_unit(c):
    problem = lwx.Problem(
        "exp", lambda x: np.exp(c * x), lambda x, w: c * np.exp(c * x) * w, [0, 0]
    )
    assert_allclose(lwx.solve(problem, [0.9, 0.8], 64).omega, c**-2, rtol=1e-6)


def test_a_trajectory_of_solve_can_be_summarised():
    table = lwx.summarize(lwx.select(lwx.solve(HAMMERSTEIN, DATA, 64).trajectory, "QO"))
    assert table["count"].item() == 1


def test_json_survives_a_chatty_file_and_a_failed_simulation(cli, tmp_path):
    source = "import lwx\nprint('hello')\np = lwx.from_matrix('p', [[2, 0], [0, 1]])\n"
    (tmp_path / "mine.py").write_text(source)
    np.save(tmp_path / "y.npy", [2.0, 3.0])
    done = cli("solve", "mine.py:p", "y.npy", "--json", "--simulate", cwd=tmp_path)
    assert json.loads(done.stdout)["residual"] < 1e-6
    assert "no noise level to simulate" in done.stderr


def test_an_uneven_column_is_not_taken_for_a_coordinate_in_silence(tmp_path, caplog):
    np.savetxt(tmp_path / "y.txt", [[1.1, 0.1], [2.5, 0.3], [3.7, 0.2], [4.9, 0.1]])
    lwx.read_data(tmp_path / "y.txt", 4)
    assert "taking column 2 for the values" in caplog.text


def test_the_default_search_is_cheap_and_the_same_on_every_run():
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(None) or function(*arguments)

    problem = without_truth(HAMMERSTEIN)
    problem = problem.replace(forward=counted(problem.forward), vjp=counted(problem.vjp))
    data = noisy_data(HAMMERSTEIN, 0.002, 0)
    first = lwx.solve(problem, data)
    assert (len(calls) <= 400, first.method) == (True, "krylov")
    assert_array_equal(lwx.solve(problem, data).x, first.x)


def test_a_kmax_alone_means_plain_landweber_steps():
    assert lwx.solve(HAMMERSTEIN, DATA, 64).method == "landweber"
    assert lwx.solve(HAMMERSTEIN, DATA, 64, method="lm").method == "lm"


def test_a_given_step_that_is_too_long_for_momentum_gets_none():
    shaw = lwx.get_problem("shaw", cells=300)
    problem = without_truth(shaw).replace(forward=lambda x: shaw.forward(x))  # not as a matrix
    problem = problem.replace(bounds=(-1e3, None))  # without which solve takes krylov
    data = noisy_data(shaw, 0.05, 0)
    safe = lwx.solve(problem, data)
    bold = lwx.solve(problem, data, omega=1.8 * safe.omega)
    assert (safe.method, bold.method) == ("nesterov", "landweber")
    assert_allclose(bold.x, safe.at(round(1.8 * bold.k)).x, atol=0.02)


def test_the_search_finds_an_unknown_of_a_far_smaller_effect():
    s = np.linspace(0, 1, 200)
    matrix = np.column_stack([np.exp(-s[:, None] * np.arange(1, 30)), 1e6 * np.sin(40 * s)])
    truth = np.append(np.exp(-((np.arange(29) - 9) ** 2) / 20), 1e-5)
    data = matrix @ truth + np.random.default_rng(0).normal(0, 0.01, 200)
    solution = lwx.solve(lwx.from_matrix("mixed units", matrix, bounds=(0, None)), data)
    assert (solution.method, solution.k > 1e12) == ("lm", True)
    assert solution.residual < 1.1 * 0.01 * 200**0.5

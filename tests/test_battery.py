"""The battery: its closed form against real iterations, its scores, and its command."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import lwx
from analysis.battery import nonlinear
from analysis.battery.__main__ import main
from analysis.battery.baseline import BASELINE
from analysis.battery.closed_form import closed_form
from analysis.battery.families import FAMILIES
from analysis.battery.imaging import blur, picture, scan
from analysis.battery.integral_equations import discretised, inverse_laplace
from analysis.battery.linear import LinearProblem
from analysis.battery.noise import DELTAS, unit_noise
from analysis.battery.parts import PARTS, Trial
from analysis.battery.scores import best_fixed_k, scores
from lwx.rules.naming import name_rules
from lwx.schema import RECORDED_FOR, STANDARD, Path
from lwx.tracing.twin import signs

SMALL = [
    discretised("abel_peaks", 12, 12),
    discretised("shaw", 20, 8),
    discretised("gravity1", 8, 20),
    LinearProblem("defocus", blur("defocus", 2, 8), picture("blobs", 8)),
]


def run(problem, **settings):
    units = np.eye(problem.truth.size).reshape(-1, *problem.truth.shape)
    matrix = np.array([problem.operator(unit).ravel() for unit in units]).T
    omega = linalg.norm(matrix, 2) ** -2
    real = lwx.from_matrix("real", matrix, truth=problem.truth.ravel(), omega=omega)
    return lwx.run(real, seeds=1, deltas=DELTAS, kmax=256, progress=False, **settings).squeeze()


@pytest.mark.parametrize(("path", "method"), [(Path.FLOW, None), (Path.TIKHONOV, "tikhonov")])
@pytest.mark.parametrize("problem", SMALL, ids=lambda problem: problem.name)
def test_the_closed_form_equals_a_run(problem, path, method):
    closed = closed_form(problem, 256, [3], "model error", path).squeeze()
    draw = unit_noise(problem, "model error", 3).ravel()
    ds = run(problem, noise=lambda rng, y: draw, method=method)
    for name in (*STANDARD, "noise_norm", "omega"):
        np.testing.assert_allclose(closed[name], ds[name], 1e-6, 1e-12 * ds[name].max().item())


@pytest.mark.parametrize("problem", SMALL, ids=lambda problem: problem.name)
def test_the_closed_form_equals_a_twin_run(problem, monkeypatch):
    monkeypatch.setattr("analysis.battery.closed_form.probe", lambda p, seed: signs(p.y.shape))
    closed, ds = closed_form(problem, 256, [3]).squeeze(), run(problem, record="GCV,Cp")
    for name in ("freedom", *RECORDED_FOR["Cp"]):  # which a run has from a finite difference
        np.testing.assert_allclose(closed[name], ds[name], 1e-4, 1e-5)


def test_the_halves_hold_236_different_problems():
    halves = {p.name: family.half for family in FAMILIES.values() for p in family.problems()}
    assert Counter(halves.values()) == {"design": 106, "test": 130}


def test_operators_agree_with_known_transforms():
    s = np.arange(1, 101) / 10
    np.testing.assert_allclose(inverse_laplace(1, 100).y, 1 / (s + 0.5), 1e-6)
    image = picture("leaves", 8)
    np.testing.assert_allclose(scan(8, 5, 180)(image.ravel()).sum(axis=1), 9 * image.sum(), 0.02)


@pytest.mark.parametrize("name", nonlinear.FAMILIES)
def test_the_nonlinear_models_have_the_right_derivatives_and_stable_steps(name):
    assert lwx.check(next(nonlinear.FAMILIES[name].problems())).ok


def test_the_baseline_keeps_its_known_failure():
    ds = closed_form(discretised("deriv2_1", 20, 20), 2**20, range(20)).sel(delta=1e-4)
    ratio = lwx.select(ds, {"baseline": BASELINE}).error_ratio.median().item()
    assert ratio == pytest.approx(29, rel=0.1)


def test_scores_by_hand():
    runs = pd.DataFrame(
        {
            "rule": "mine",
            "problem": list("aaabbb"),
            "delta": 0.1,
            "ratio": [1, 1, 3, 2, 5, np.inf],
            "status": ["ok", "ok", "ok", "ok", "unsure", "missing"],
        }
    )
    row = scores(runs, []).loc["mine"]
    assert row.tolist() == pytest.approx([6, 2.5, np.inf, 5, 400 / 6, 25, 0, 3])


def test_the_best_fixed_k_is_the_optimum_of_a_single_seed():
    assert (best_fixed_k(closed_form(SMALL[0], 256, [0])).ratio == 1).all()


@pytest.mark.parametrize("part", ["level", "noise", "bounds", "tikhonov", "search"])
def test_a_part_judges_every_run(part, monkeypatch):
    labels = {"half": "test", "kind": "ill-posed", "family": "small"}
    monkeypatch.setattr(Trial, "problems", lambda self: [(discretised("shaw", 8, 8), labels)])
    trial = Trial(name_rules("auto,DP"), {}, seeds=1)
    table = scores(pd.concat(PARTS[part].run(trial)), PARTS[part].groups)
    assert (table.runs == len(DELTAS)).all() and table["median"].between(1, 10).all()


def test_the_command_judges_a_rule_from_a_file(tmp_path, capsys):
    (tmp_path / "rules.py").write_text("def mine(ds):\n    return ds.gap\n")
    rules = f"{tmp_path / 'rules.py'}:mine,QO"
    main(["--only", "volterra", "--seeds", "1", "--rules", rules, "-o", str(tmp_path)])
    assert "The worst cells of mine" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "white-scores.csv", index_col="rule")
    np.testing.assert_equal(table.loc["mine"].to_dict("list"), table.loc["QO"].to_dict("list"))
    assert table.runs.tolist() == [12 * 4] * 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--only tset", "tset"),
        ("--seeds 0", "--seeds"),
        ("--rules QQ --jobs 1", "QQ"),
        ("bounds --only blur_motion", "uses no problem"),
    ],
)
def test_mistakes_are_one_message(arguments, message, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*arguments.split(), "-o", str(tmp_path / "out")])
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "out").exists()

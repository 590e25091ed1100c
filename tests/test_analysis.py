"""The studies paper, tau and discard, on small stores."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lwx
from analysis import common, discard, evidence, findings, first_minimum, paper, tau

pytestmark = pytest.mark.filterwarnings("ignore:the optimum sits at kmax")
LABEL = "=<b>$x^^$_&=1+1/.."
SMALL = {"cells": 16}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """One of the paper's cases."""
    path = tmp_path_factory.mktemp("analysis") / "runs.zarr"
    problem = lwx.get_problem("hammerstein", **SMALL)
    lwx.run(problem, deltas=[0.005, 0.01, 0.02], seeds=4, kmax=1024, store=path)
    return path


@pytest.fixture(scope="module")
def odd(store):
    """None of them: one seed, no noise, and a problem that always diverges."""
    problem = lwx.get_problem("hammerstein", **SMALL)
    problems = [problem.replace(name=LABEL), problem.replace(name="wild", omega=50.0)]
    lwx.run(problems, deltas=0, seeds=1, kmax=32, store=store.with_name("odd.zarr"))
    return store.with_name("odd.zarr")


def run(module, store, folder):
    common.main("name", module.study, [str(store), "-o", str(folder)])


def median(folder, name, query):
    return pd.read_csv(folder / f"{name}.csv").query(query).error_ratio_median.item()


def test_paper_gives_what_it_can_and_names_the_rest(store, tmp_path, capsys):
    run(paper, store, tmp_path)
    printed = capsys.readouterr()
    assert "lacks diffusion, aet75" in printed.err and "Of 14 printed grades" in printed.out
    assert len(list(tmp_path.glob("0[12]-hammerstein-*.pdf"))) == 2
    grades = pd.read_csv(tmp_path / "grades.csv").query("indicator == 'error' and rule == 'HD'")
    ratios = lwx.select(lwx.open(store), "HD").error_ratio.compute().median("seed").squeeze()
    np.testing.assert_allclose(grades["median"], ratios[[0, -1]])
    assert grades.printed.tolist() == ["Good", "Bad"]
    found = pd.read_csv(tmp_path / "findings.csv")
    assert ((found.verdict == "not tested") == (found.problem != "hammerstein")).all()


def test_every_finding_is_judged_from_the_numbers(store):
    case = evidence.Case(lwx.open(store).sel(problem="hammerstein"))
    text = "QO and LS do better than DP"
    criteria = findings.HAMMERSTEIN[text]
    assert evidence.judge(criteria(case)) == "reproduced"
    for rule, verdict in (("QO", "partly"), ("LS", "not reproduced")):
        case.stops.error.loc[rule] *= 100
        assert evidence.judge(criteria(case)) == verdict
    assert str(criteria(case)[0]).endswith("> 0.5: QO 0 (no), LS 0 (no)")


def test_all_cases_give_twelve_figures_and_leave_no_finding_out(tmp_path, monkeypatch):
    # A cheap operator stands in under each label.
    problem, names = lwx.get_problem("hammerstein", **SMALL), []
    deltas = [0.0005, 0.002, 0.01, 0.02, 0.05, 0.1]
    problems = [problem.replace(name=name) for name in findings.SIX]
    ds = lwx.run(problems, deltas=deltas, seeds=1, kmax=32)
    monkeypatch.setattr(common.Output, "figure", lambda self, name, figure: names.append(name))
    paper.study(ds, common.Output(tmp_path))
    assert [int(name[:2]) for name in names] == list(range(1, 13))
    found = pd.read_csv(tmp_path / "findings.csv")
    assert set(found.query("verdict == 'not tested'").problem) == {"aet100_linear"}
    assert len(pd.read_csv(tmp_path / "grades.csv")) == 6 * 2 * 5 + 8  # eight grades are split


def test_a_missing_noise_level_is_named(store):
    case = evidence.Case(lwx.open(store).sel(problem="hammerstein", delta=[0.01]))
    reasons = {row[3] for row in findings.findings({"hammerstein": case})}
    assert {"the store lacks delta 2%", "the store lacks three noise levels"} <= reasons


def test_tau_equals_a_search_by_hand(store, tmp_path):
    run(tau, store, tmp_path)
    cell = lwx.open(store).sel(problem="hammerstein", delta=0.01).compute()
    for name, query, factor in (("tau", "tau == 1.5", 1.5), ("misjudged", "guess == 2", 2 * 2)):
        first = (cell.residual <= factor * cell.noise_norm).argmax("k")
        expected = (cell.error.isel(k=first) / cell.error.min("k")).median().item()
        assert median(tmp_path, name, f"{query} and delta == 0.01") == pytest.approx(expected)


def test_discard_equals_a_search_by_hand(store, tmp_path):
    run(discard, store, tmp_path)
    cell = lwx.open(store).sel(problem="hammerstein", delta=0.01).compute()
    ratios = cell.error / cell.error.min("k")
    for first in (2, 500):
        expected = ratios.sel(k=cell.gap.sel(k=slice(first, None)).idxmin("k")).median().item()
        query = f"discard == {first} and delta == 0.01 and rule == 'QO'"
        assert median(tmp_path, "discard-no-flank", query) == pytest.approx(expected)
    # Cut to k = 16, DP ends there, and is held against the optimum of the whole run.
    found = median(tmp_path, "kmax", "cut == 64 and delta == 0.01 and rule == 'DP'")
    assert found == pytest.approx(ratios.sel(k=16).median().item())


def test_the_first_minimum_of_hammerstein_belongs_to_landweber(store, tmp_path):
    problem, other = lwx.get_problem("hammerstein", **SMALL), tmp_path / "tikhonov.zarr"
    lwx.run(problem, method="tikhonov", deltas=0.01, seeds=2, kmax=1024, store=other)
    for path, share in ((store, 1), (other, 0)):
        run(first_minimum, path, tmp_path)
        assert (pd.read_csv(tmp_path / "first-minimum.csv")[["HD", "QO"]] == share).all(axis=None)


@pytest.mark.parametrize(
    ("module", "name"), [(tau, "tau"), (discard, "kmax"), (first_minimum, "first-minimum")]
)
def test_odd_stores(odd, tmp_path, capsys, module, name):
    run(module, odd, tmp_path)
    assert LABEL in capsys.readouterr().out
    assert set(pd.read_csv(tmp_path / f"{name}.csv").problem) == {f"'{LABEL}", "wild"}


def test_mistakes_are_one_message(odd, tmp_path, capsys):
    (tmp_path / "file").touch()
    for store, folder, message in (
        (odd, "out", "none of the paper's cases"),
        (tmp_path / "absent", "out", "there is no store"),
        (odd, "file/out", "is a file"),
    ):
        with pytest.raises(SystemExit, match="2"):
            run(paper, store, tmp_path / folder)
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line and not (tmp_path / "out").exists()


def test_a_study_is_a_command(tmp_path):
    command = [sys.executable, "-m", "analysis.tau", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert done.returncode == 2 and done.stderr.startswith("error: ")

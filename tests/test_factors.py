"""Sweeps: `over=`, factors as coordinates, and pooling by them."""

import logging
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.cli import command
from lwx.cli.stores import print_summary
from lwx.ensemble.plan import make_plan

SMALL = {"seeds": 3, "deltas": "1%,5%", "kmax": 16, "progress": False}
OVER = {"method": ["nesterov", "tikhonov"], "noise": ["white", "uniform"], "cells": [8, 12]}
SCRIPT = """
import numpy as np, lwx

def peaks(centres, cells=8, height=1.0):
    s = np.linspace(0, 1, cells)
    truth = height * sum(np.exp(-20 * (s - centre) ** 2) for centre in centres)
    return lwx.from_matrix(f"peaks{cells}", np.tri(cells), truth=truth)
"""
pytestmark = pytest.mark.filterwarnings("ignore:the optimum sits at kmax")


@pytest.fixture(scope="module")
def ds():
    return lwx.run("shaw", over=OVER, **SMALL)


@pytest.fixture(scope="module")
def stops(ds):
    return lwx.select(ds, ["HD", "QO", "optimal"], discard=1)


def test_each_cell_equals_the_run_made_alone(ds):
    assert ds.sizes["problem"] == 8
    for label in ds.problem.values:
        cell = ds.sel(problem=label)
        problem = lwx.get_problem("shaw", cells=cell.cells.item())
        alone = lwx.run(problem, method=cell.method.item(), noise=cell.noise.item(), **SMALL)
        for name in alone:
            assert_array_equal(cell[name], alone[name][0])
    replayed = lwx.reconstruct(ds, problem=label, delta=0.01, seed=1, k=16)
    assert_allclose(replayed.error, cell.error.sel(delta=0.01, seed=1, k=16))


def test_a_function_is_swept_and_omega_factor_multiplies_its_step():
    def scaled(gain):
        return lwx.from_matrix(f"gain {gain}", gain * np.eye(3), truth=[1, 2, 3])

    ds = lwx.run(scaled, over={"gain": np.array([1, 2]), "omega_factor": [0.5, 1]}, **SMALL)
    assert_allclose(ds.omega, ds.omega_factor / ds.gain**2)
    assert ds.problem.values[0] == "scaled (gain=1, omega_factor=0.5)"


def test_a_store_grows_by_a_value_and_keeps_its_factors_in_every_copy(tmp_path, caplog):
    store, other, tiny = tmp_path / "a.zarr", tmp_path / "b.zarr", SMALL | {"deltas": "1%"}
    lwx.run("shaw", over={"cells": [8], "noise": ["white"]}, store=store, **tiny)
    with caplog.at_level(logging.INFO, "lwx"):
        lwx.run("shaw", over={"noise": ["white"], "cells": [6, 8]}, store=store, **tiny)
        assert "3 trajectories are done, 3 to compute" in caplog.text
        assert xr.open_zarr(store).coords["cells"].values.tolist() == [8, 6]
        lwx.run("heat", store=store, **tiny)
        lwx.run("heat", over={"kappa": [2.5]}, store=other, **tiny)
        lwx.merge([store, other], tmp_path / "c.nc")
        lwx.export(tmp_path / "c.nc", tmp_path / "c.zarr")
    assert "our " not in caplog.text  # no factor is taken for a user's variable
    assert lwx.verify(store) == []
    assert_array_equal(xr.open_zarr(store).coords["cells"], [8, 6, np.nan])
    for copy in (tmp_path / "c.nc", tmp_path / "c.zarr"):
        for ds in (lwx.open(copy), lwx.select(lwx.open(copy), "QO"), xr.open_dataset(copy)):
            assert ds.coords["noise"].values.tolist() == ["white", "white", "", ""]
            assert_array_equal(ds.coords["kappa"], [np.nan, np.nan, np.nan, 2.5])


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_released_store_takes_a_sweep(release, tmp_path):
    zipfile.ZipFile(Path(__file__).with_name(f"store-{release}.zip")).extractall(tmp_path)
    store = next(tmp_path.rglob("problem")).parent
    before = lwx.open(store).compute()
    after = lwx.run("shaw", over={"cells": [6]}, store=store, **SMALL)
    assert_array_equal(after.error.sel(before.indexes), before.error)
    assert_array_equal(after.cells, [np.nan] * before.problem.size + [6])
    assert after.lwx_format == 1


@pytest.mark.parametrize("statistic", [lwx.summarize, lwx.wins, lwx.rates])
def test_pooling_a_factor_equals_pooling_its_labels(stops, statistic):
    ragged = stops.isel(problem=slice(1, None))
    pooled = statistic(ragged, pool="noise")
    assert (pooled.sizes["problem"], "noise" in pooled.coords) == (4, False)
    for label in pooled.problem.values[:2]:
        cell = pooled.sel(problem=label)
        chosen = (ragged.method == cell.method.item()) & (ragged.cells == cell.cells.item())
        expected = statistic(ragged.isel(problem=chosen.values), pool="problem")
        xr.testing.assert_allclose(cell.reset_coords(drop=True), expected)


def test_a_pooled_rate_is_the_mean_of_the_rates(stops):
    pooled = lwx.rates(stops, pool=list(OVER))
    assert pooled.problem.values.tolist() == ["shaw"]
    assert_allclose(pooled.rate.squeeze(), lwx.rates(stops).rate.mean("problem"))


def test_renamed_labels_still_pool(stops):
    pooled = lwx.summarize(stops.assign_coords(problem=list("abcdefgh")), pool="noise")
    assert_array_equal(pooled.error_median, lwx.summarize(stops, pool="noise").error_median)


def test_factors_unstack(stops):
    stacked = stops.set_index(problem=list(OVER))
    assert stacked.unstack("problem").error.sel(cells=8, noise="white").sizes["method"] == 2
    assert (lwx.summarize(stacked, pool="noise")["count"] == 6).all()


def test_no_factor_may_have_a_name_of_the_results(ds, stops):
    tables = ds, stops, lwx.summarize(stops), lwx.wins(stops), lwx.rates(stops)
    for name in {name for table in tables for name in table.variables} - {*OVER}:
        with pytest.raises(lwx.InputError, match=f"factor '{name}' clashes"):
            make_plan("shaw", over={name: [1]})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"cell": [8]}}, "unknown factor of shaw 'cell'; did you mean 'cells'"),
        ({"over": {"noise": []}}, "'noise' is an empty list"),
        ({"over": {"omega": [1]}}, "sweep omega_factor"),
        ({"over": {"omega_factor": [0]}}, "omega_factor is 0"),
        ({"over": {"cells": range(10**12)}}, "up to 1,000 labels"),
        ({"over": {"cells": range(40), "omega_factor": range(1, 40)}}, "1,560 labels.*to 1,000"),
        ({"over": {"noise": [lambda rng, y: y, lambda rng, y: -y]}}, "two functions named"),
        ({"over": {"noise": ["white"]}, "noise": "uniform"}, "both as a factor and on its own"),
        ({"over": ["noise"]}, "over is a list"),
        ({"over": {"cells": [8]}, "record": {"cells": lambda x, r: 0}}, "and the variable 'cells'"),
    ],
)
def test_a_mistake_is_named_before_any_work(arguments, message, tmp_path):
    with pytest.raises(lwx.InputError, match=message):
        lwx.run("shaw", store=tmp_path / "runs.zarr", **arguments)
    assert not list(tmp_path.iterdir())


def test_a_list_in_a_study_is_a_sweep_unless_it_is_one_value(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    (tmp_path / "study.toml").write_text("""
        deltas = ["1%", "2%"]
        bounds = [0, inf]
        noise = ["white", { model = "coloured", slope = -1 }]
        [problems.mine]
        problem = "mine.py:peaks"
        options = { centres = [0.2, 0.7], cells = [6, 9] }
        [problems.shaw]
        noise = "uniform"
        over = { cells = [8] }
    """)
    plan = make_plan(tmp_path / "study.toml")
    assert [problem.name for problem in plan.problems] == [
        *(f"mine (cells={n}, noise={e})" for e in ("white", "coloured slope=-1") for n in (6, 9)),
        "shaw (cells=8)",
    ]
    first = plan.problems[0]
    assert (first.origin["options"]["centres"], first.deltas) == ([0.2, 0.7], (0.01, 0.02))
    plan = make_plan(tmp_path / "study.toml", over={"cells": [5]}, noise="white")
    assert [problem.name for problem in plan.problems] == ["mine (cells=5)", "shaw (cells=5)"]


def test_the_flag_reads_numbers_words_and_tables():
    flags = ["cells=8,1e2", 'noise=white,{model="coloured", slope=-1}', "penalty=tv:3", "cells=4"]
    context = command.commands["run"].make_context("run", [f"--over={flag}" for flag in flags])
    assert context.params["over"] == {
        "cells": [8, 100, 4],
        "noise": ["white", {"model": "coloured", "slope": -1}],
        "penalty": [{"name": "tv", "weight": 3}],
    }


def test_a_sweep_is_drawn_as_panels_by_its_factors(stops):
    figure = Figure(layout="constrained")
    lwx.plot.error_vs_delta(stops, ax=figure.add_subplot())
    assert [ax.get_subplotspec().get_geometry()[:2] for ax in figure.axes] == [(4, 2)] * 8
    assert len({ax.get_ylim() for ax in figure.axes}) == 1
    assert sum(ax.get_legend() is not None for ax in figure.axes) == 1
    assert figure.axes[-1].get_title("left") == "method tikhonov\nnoise uniform\ncells 12"
    drawn = next(line for line in figure.axes[-1].lines if line.get_gid() == "QO")
    assert_allclose(drawn.get_ydata(), stops.error.sel(rule="QO")[-1].median("seed"))
    card = lwx.plot.scorecard(stops, ax=Figure().add_subplot())
    assert card.get_yticklabels()[0].get_text() == "nesterov / white / 8"


def test_the_terminal_has_a_column_for_each_factor(ds, capsys):
    print_summary(ds.sel(delta=[0.05]), rules="QO", discard=1)
    title, head, *rows = capsys.readouterr().out.splitlines()
    assert (title, head.split()) == ("shaw at delta 5%", [*OVER, "runs", "QO"])
    assert rows[7].split()[:4] == ["tikhonov", "uniform", "12", "3"]


def test_a_report_has_one_section_for_a_sweep(tmp_path):
    (tmp_path / "study.toml").write_text(
        "[problems.shaw]\noptions = { cells = [6, 8] }\n[problems.heat]\noptions = { cells = [5] }"
    )
    ds = lwx.run(tmp_path / "study.toml", **SMALL)
    page = lwx.report(ds, tmp_path / "r.html", figures=tmp_path, rules=["QO", "DP"]).read_text()
    assert re.findall(r'id="problem-\d">\s*<h2>(.*?)<', page) == ["shaw", "heat (cells=5)"]
    table = pd.read_csv(tmp_path / "shaw-sweep.csv").set_index(["cells", "rule"])
    expected = lwx.select(ds, "QO").error_ratio.sel(problem="shaw (cells=8)").median()
    assert_allclose(table.loc[(8, "QO"), "median"], expected)
    assert {"shaw-by-cells.pdf", "shaw-panels.pdf"} <= {file.name for file in tmp_path.iterdir()}

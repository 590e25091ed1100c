"""Datasets that were masked, joined, stacked, partly recorded or cut short."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.reporting import table_files, terminal, verdict
from lwx.schema import State, Status
from lwx.statistics.summary import tabulate

J = np.arange(1, 41.0)
DIAGONAL = lwx.from_matrix("diagonal", np.diag(1 / J), truth=J**-1.5)
RULES = ["auto", "HD", "QO", "LC", "DP", "optimal", {"own": lambda ds: ds.gap * ds.residual}]


def run(problem=DIAGONAL, **settings):
    return lwx.run(problem, **{"seeds": 4, "deltas": "5%,10%", "kmax": 2048} | settings)


def joined(datasets, dim):
    return xr.concat(datasets, dim, data_vars="all", join="outer")


def assert_same_table(table, expected):
    numbers = [name for name in expected if expected[name].dtype.kind != "U"]
    table = table.reindex_like(expected).transpose(*expected[numbers[0]].dims)
    xr.testing.assert_allclose(table[numbers], expected[numbers])


@pytest.fixture(scope="module")
def ds():
    return run()


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "keep", [lambda k: k <= 32, lambda k: k >= 4, lambda k: k % 2 == 0, lambda k: k <= 5]
)
def test_masking_k_equals_selecting_it(ds, keep, lazy):
    masked = (ds.chunk(seed=2) if lazy else ds).where(keep(ds.k))
    xr.testing.assert_equal(lwx.select(masked, RULES), lwx.select(ds.sel(k=keep(ds.k)), RULES))


@pytest.mark.parametrize("lazy", [False, True])
def test_each_run_may_have_its_own_mask(ds, lazy):
    masked = (ds.chunk(seed=2) if lazy else ds).where(ds.k <= 40 * ds.seed - 1)
    stops = lwx.select(masked, RULES).compute()
    assert (stops.state.sel(seed=0) == State.NOT_PLANNED).all()
    expected = lwx.select(ds.sel(seed=2, k=slice(79)), RULES)
    xr.testing.assert_equal(stops.sel(seed=2), expected)


def test_masked_runs_are_absent_from_every_statistic(ds):
    stops = lwx.select(ds, RULES)
    for masked in (lwx.select(ds.where(ds.seed > 0), RULES), stops.where(stops.seed > 0)):
        for statistic in (lwx.summarize, lwx.wins, lwx.rates):
            assert_same_table(statistic(masked), statistic(stops.sel(seed=[1, 2, 3])))


def test_each_rule_may_have_its_own_runs(ds):
    stops = lwx.select(ds, ["HD", "QO"])
    masked = stops.where((stops.rule == "QO") | (stops.seed > 1))
    for statistic in (lwx.summarize, lwx.rates):
        assert_same_table(statistic(masked), statistic(stops.sel(rule=["QO"])))
        assert_same_table(statistic(masked), statistic(stops.sel(rule=["HD"], seed=[2, 3])))
    pair = {"rule": ["QO"], "other": ["HD"]}
    assert_same_table(lwx.wins(masked), lwx.wins(stops.sel(seed=[2, 3])).sel(pair))


def test_without_an_error_there_is_a_k_and_no_grade(ds):
    table = lwx.summarize(lwx.select(ds.assign(error=ds.error * np.nan), "QO"))
    assert table.error_median.isnull().all() and (table.error_grade == "").all()
    assert_array_equal(table.k_stop_median, lwx.summarize(lwx.select(ds, "QO")).k_stop_median)


def test_a_rule_that_fails_on_recorded_values_is_bad(ds):
    table = lwx.summarize(lwx.select(ds, lambda ds: ds.gap * np.nan))
    assert (table.error_grade == "Bad").all()


@pytest.mark.parametrize("dims", [("delta", "seed"), ("problem", "delta", "seed"), ("seed", "k")])
def test_stacking_changes_no_result(ds, dims):
    stacked = ds.stack(run=dims)
    for statistic in (lwx.summarize, lwx.wins, lwx.rates):
        assert_same_table(statistic(lwx.select(stacked, RULES)), statistic(lwx.select(ds, RULES)))
    xr.testing.assert_equal(
        lwx.reconstruct(stacked, DIAGONAL, 0.1, 2), lwx.reconstruct(ds, DIAGONAL, 0.1, 2)
    )


def test_stacked_cells_stay_stacked_in_a_summary(ds):
    stops = lwx.select(ds.stack(case=("problem", "delta")), "QO")
    assert lwx.summarize(stops)["count"].dims == ("rule", "case")
    assert lwx.summarize(stops, pool="delta")["count"].item() == 8
    assert_same_table(lwx.rates(stops), lwx.rates(lwx.select(ds, "QO")))
    stacked = ds.stack(case=("problem", "delta"))
    assert (lwx.select(stacked.where(ds.k == 40), "QO").k_stop == 40).all()
    assert (lwx.select(stacked.sel(k=40), "QO").k_stop == 40).all()


def test_joining_other_grids_and_seeds_changes_no_stop(ds):
    dense = run(DIAGONAL.replace(name="dense"), every_k=True, kmax=512, seeds=[3, 9])
    stops = lwx.select(joined([ds, dense], "problem"), RULES)
    dense["problem"].attrs = {}  # as in the join, so that auto does without its sizes
    for part in (ds, dense):
        expected = lwx.select(part, RULES)
        xr.testing.assert_equal(stops.reindex_like(expected), expected)
    assert_array_equal(tabulate(stops)["count"].sel(rule="auto", delta=0.1), [4, 2])


@pytest.mark.parametrize("other", [{"every_k": True}, {"seeds": 1}])
def test_stores_that_xarray_opened_and_joined_are_not_called_damaged(tmp_path, other):
    ds = run(kmax=256, store=tmp_path / "a")
    run(DIAGONAL.replace(name="other"), kmax=256, store=tmp_path / "b", **other)
    stops = lwx.select(joined([xr.open_zarr(tmp_path / name) for name in "ab"], "problem"))
    assert_array_equal(stops.k_stop.sel(problem=["diagonal"]), lwx.select(ds).k_stop)


def test_dp_has_no_k_without_a_level(ds):
    tau = xr.DataArray([1.5], {"delta": [0.05]})
    stops = lwx.select(ds, "DP", tau=tau)
    assert_array_equal(stops.k_stop.isnull().all("seed").squeeze(), [False, True])
    assert_array_equal(lwx.summarize(stops)["count"].squeeze(), [4, 0])
    stacked = lwx.select(ds.stack(run=("delta", "seed")), "DP", tau=tau)
    assert_array_equal(stacked.k_stop.values.ravel(), stops.k_stop.values.ravel())
    assert lwx.select(ds.sel(delta=0.1), "DP", tau=tau).k_stop.isnull().all()


def test_an_unrecorded_rule_is_neither_graded_nor_recommended(ds, tmp_path):
    both = joined([ds, run(DIAGONAL.replace(name="with"), record="GCV")], "problem")
    rules = ["GCV", "HD", {"own": lambda ds: ds.residual / ds.freedom}]
    stops = lwx.select(both, rules)
    table = lwx.summarize(stops)
    assert_array_equal(table["count"].sel(delta=0.1), [[0, 4], [4, 4], [0, 4]])
    assert (table.error_grade.sel(rule="GCV", problem="diagonal") == "").all()
    assert lwx.wins(stops).win.sel(rule="HD", other="GCV", problem="diagonal").isnull().all()
    assert verdict.candidates(table) == ["HD"]
    page = lwx.report(both.where(both.k <= 1024), tmp_path / "r.html", rules=rules).read_text()
    assert "Runs of diagonal lack the values for GCV and own" in page
    assert ">nan" not in page and " nan" not in page


def test_reconstruct_replays_the_run_asked_for_or_refuses(ds):
    others = [run(omega=0.3), run(method="nesterov"), run(DIAGONAL.replace(noise="uniform"))]
    variants = joined([ds, *others], "variant")
    result = lwx.reconstruct(variants.isel(variant=1), DIAGONAL, 0.1, 1, k=20)
    assert_allclose(result.error, others[0].error.sel(delta=0.1, seed=1, k=20).item())
    for part, message in [
        (variants.isel(variant=2), "another run"),
        (variants.isel(variant=3), "another run"),
        (variants, "variant=..."),
        (joined([ds, others[0]], "problem"), "problem=..."),
        (ds.where(ds.seed == 0), "masked"),
    ]:
        with pytest.raises(lwx.InputError, match=message):
            lwx.reconstruct(part, DIAGONAL, 0.1, 1, k=20)


def test_reconstruct_finds_a_problem_whose_configuration_concat_dropped(ds):
    shaw = run("shaw", kmax=64)
    result = lwx.reconstruct(joined([ds, shaw], "problem"), "shaw", 0.1, 1, k=20)
    assert_allclose(result.error, shaw.error.sel(delta=0.1, seed=1, k=20).item())


def test_a_run_that_diverged_says_so_and_earns_no_grade():
    def forward(x):  # the iterates run into a hole of the domain at k = 52
        return np.where(abs(x[0] - 0.7) < 0.05, np.nan, x)

    ds = run(lwx.Problem("hole", forward, lambda x, w: w, np.zeros(8), np.ones(8)), omega=0.02)
    stops = lwx.select(ds, ["HD", "DP", "optimal"])
    assert (stops.status == Status.DIVERGED).all()
    with pytest.warns(lwx.LwxWarning, match="diverged.*bounds") as caught:
        table = lwx.summarize(stops)
    assert "kmax" not in str(caught[0].message) and (table.error_grade == "").all()
    assert "favour no rule" in verdict.headline(table)
    with pytest.warns(lwx.LwxWarning, match="diverged"):
        lwx.rates(stops)
    for shorter in (ds.sel(k=slice(16)), ds.where(ds.k <= 16)):
        assert (lwx.select(shorter, "optimal").status == Status.AT_KMAX).all()


def test_rates_warn_when_kmax_cuts_off_the_optimum(ds):
    with pytest.warns(lwx.LwxWarning, match="diagonal at 5%.*raise kmax.*A rate"):
        lwx.rates(lwx.select(ds.sel(k=slice(16))))


@pytest.mark.parametrize(("seeds", "is_bounded"), [(8, False), (58, False), (59, True)])
def test_a_95th_percentile_needs_59_seeds_for_an_upper_end(seeds, is_bounded):
    table = tabulate(lwx.select(run(seeds=seeds, kmax=16), "HD"), "delta")
    assert np.isfinite(table.error_ratio_q95_high.item()) == is_bounded == (0.95**seeds < 0.05)


def test_figures_tables_and_the_report_name_method_and_bounds(tmp_path, capsys):
    ds = run(DIAGONAL.replace(bounds=(0, None)), method="lm", kmax=2**50, seeds=1, deltas="1%")
    name = "diagonal (lm, bounds [0, inf])"
    ax = lwx.plot.error_vs_k(ds, "DP", tau=1e-30, ax=Figure().add_subplot())
    assert ax.get_title("left").startswith(name)
    assert ax.get_legend().get_texts()[0].get_text() == "DP: 1.13e15"
    table = tabulate(lwx.select(ds))
    terminal.show(*terminal.summary_tables(table))
    assert name in capsys.readouterr().out
    assert set(table_files.summary_frame(table).bounds) == {"[0, inf]"}
    page = lwx.report(ds, tmp_path / "r.html", rules="QO").read_text()
    assert "Method lm, bounds [0, inf]" in page and "kmax 1.13e15" in page

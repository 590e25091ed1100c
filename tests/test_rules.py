"""Functionals and selection: against a plain loop, and on any part of a Dataset."""

import math

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.schema import Status


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    return lwx.run(seeds=16, store=tmp_path_factory.mktemp("rules") / "runs.zarr")


def by_hand(curve, discard, flank):
    points = [(k, value) for k, value in enumerate(curve) if math.isfinite(value) and k >= discard]
    if not points:
        return math.nan, "missing"
    falls = [i for i in range(1, len(points)) if points[i][1] < points[i - 1][1]]
    kept = points[falls[0] :] if flank and falls else points
    k = min(kept, key=lambda point: point[1])[0]
    if k == points[0][0]:
        return k, "no_minimum"
    return k, "at_kmax" if k == points[-1][0] else "ok"


def outcome(stop):
    return stop.k_stop.item(), Status(stop.status.item()).name.lower()


VALUES = st.sampled_from([-2.0, 1.0, 1.0, 2.0, 3.0, 5.0, 8.0, math.inf, -math.inf, math.nan])
RUNS = st.lists(VALUES, max_size=5).flatmap(
    lambda run: st.sampled_from([run, sorted(run), sorted(run)[::-1], run[:1] * 4])
)
CURVES = st.lists(RUNS, max_size=4).map(lambda runs: np.concatenate([*runs, [np.nan] * 21])[:21])


@settings(derandomize=True, database=None, deadline=None, max_examples=250)
@given(CURVES, CURVES, st.integers(0, 6), st.booleans(), st.sampled_from([0.5, 2.0, 4.0]))
def test_selection_equals_a_plain_loop(curve, error, discard, flank, level):
    variables = {"gap_product": curve, "residual": curve, "error": error}
    ds = xr.Dataset({name: ("k", v) for name, v in variables.items()}, {"k": np.arange(21)})
    stops = lwx.select(ds.assign(noise_norm=level / 2), "LS,DP,optimal", discard, 2, flank=flank)
    valid = np.flatnonzero(np.isfinite(curve))
    below = [k for k in valid if curve[k] <= level]
    reached = (below[0], "ok") if below else (valid[-1], "not_reached") if valid.size else None
    expected = [by_hand(curve, discard, flank), reached, by_hand(error, 0, False)]
    if expected[0][1] == "ok" and -math.inf < curve[0] < curve[expected[0][0]]:
        expected[0] = expected[0][0], "unsure"  # the residual is above the start's
    for i, wanted in enumerate(expected):
        np.testing.assert_equal(outcome(stops.isel(rule=i)), wanted or (math.nan, "missing"))
        k = stops.k_stop[i].item()
        assert_array_equal(stops.error[i], math.nan if math.isnan(k) else error[int(k)])


def test_a_functional_that_sinks_to_rounding_is_at_kmax():
    curve = np.array([1, 2, 1e-3, 1e-9, 2e-16, 1e-16, 3e-16, 2e-16])
    ds = xr.Dataset({"gap": ("k", curve), "error": ("k", curve)}, {"k": np.arange(8)})
    assert outcome(lwx.select(ds, "QO", 0)) == (5, "at_kmax")


def test_functionals_are_their_formulas(ds):
    psi = lwx.functionals(ds, "HD,HR,QO,LS,Reginska")
    assert psi.dims == ("rule", "problem", "delta", "seed", "k")
    formulas = [np.sqrt(ds.k) * ds.residual, ds.k * ds.residual_product, ds.gap, ds.gap_product]
    for found, formula in zip(psi, [*formulas, ds.residual * ds.distance], strict=True):
        assert_array_equal(found, formula.transpose(*found.dims))


def test_the_corner_of_a_hyperbola_is_at_its_vertex():
    t = np.linspace(2, -2, 201)  # the curve (e^t, e^-t) has the curvature 1 / sqrt(2) at t = 0
    curves = {"residual": np.exp(np.exp(t)), "distance": np.exp(np.exp(-t)), "error": t**2}
    ds = xr.Dataset({name: ("k", v) for name, v in curves.items()}, {"k": np.arange(201)})
    assert outcome(lwx.select(ds, "LC")) == (100, "ok")
    assert_allclose(lwx.functionals(ds, "LC")[0, 100], -(0.5**0.5), rtol=1e-3)


def test_nothing_is_read_until_it_is_computed(ds):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        stops, psi = lwx.select(ds, ["auto", "DP", lambda ds: ds.gap]), lwx.functionals(ds)
    assert psi.chunks
    assert all(variable.chunks for variable in stops.values())
    assert stops.status.dims == ("rule", "problem", "delta", "seed")


@pytest.mark.parametrize(
    "part",
    [
        {"problem": 1},
        {"problem": 0, "delta": 5, "seed": 3},
        {"problem": [2, 0], "seed": [7, 1]},
        {"delta": slice(None, None, -2)},
        {"problem": 2, "delta": 7},
        {"seed": slice(0)},
        {"problem": xr.DataArray([0, 2], dims="cell"), "delta": xr.DataArray([5, 1], dims="cell")},
    ],
)
def test_any_part_gives_that_part_of_the_whole(ds, part):
    for reduce in (lwx.select, lwx.functionals):
        found, whole = reduce(ds.isel(part)), reduce(ds).isel(part)
        xr.testing.assert_equal(found, whole.transpose(*found.dims))


def test_any_part_of_the_k_axis(ds):
    one = ds.sel(problem="diffusion", delta=0.01)
    xr.testing.assert_equal(lwx.select(one.isel(k=slice(None, None, -1))), lwx.select(one))
    xr.testing.assert_equal(lwx.functionals(one.sel(k=40)), lwx.functionals(one).sel(k=40))
    assert (lwx.select(one.sel(k=40)).k_stop == 40).all()
    assert (lwx.select(one.sel(k=slice(5)), "QO").status == Status.MISSING).all()
    assert (lwx.select(one.isel(k=slice(0))).status == Status.MISSING).all()


def test_the_papers_pattern(ds):
    status = lwx.select(ds).status.compute()
    for problem, delta in (("hammerstein", 0.02), ("diffusion", 0.01)):
        cell = status.sel(problem=problem, delta=delta)
        assert (cell.sel(rule=["HD", "HR"]) == Status.NO_MINIMUM).all()
        assert (cell.sel(rule=["QO", "LS"]) == Status.OK).all()
        assert (status.sel(problem=problem, delta=0.002, rule=["HD", "HR"]) == Status.OK).all()
    cell = status.sel(problem="autoconvolution", delta=0.0005, rule=["QO", "LS"])
    assert (cell == Status.AT_KMAX).all()


def test_without_the_flank_step_qo_falls_for_the_early_minimum(ds):
    assert (
        lwx.select(ds.sel(problem="diffusion", delta=0.01), "QO", flank=False).k_stop == 10
    ).all()


def test_many_taus_at_once(ds):
    taus = xr.DataArray([1.05, 3], coords={"tau": [1.05, 3]})
    together = lwx.select(ds, "DP", tau=taus).k_stop
    assert_array_equal(together, lwx.select(ds, "DP", tau=[1.05, 3]).k_stop)
    assert_array_equal(together.sel(tau=3), lwx.select(ds, "DP", tau=3).k_stop)


def test_a_users_rule_sees_neither_truth_nor_noise_level(ds, tmp_path):
    seen = []

    def mine(ds):
        seen.append(ds)
        return np.sqrt(ds.k) * ds.residual

    (tmp_path / "rule.py").write_text("def from_file(ds):\n    return ds.gap\n")
    stops = lwx.select(ds, [mine, f"{tmp_path}/rule.py:from_file", {"named": mine}])
    assert list(stops.rule) == ["mine", "from_file", "named"]
    assert_array_equal(stops.k_stop, lwx.select(ds, "HD,QO").k_stop[[0, 1, 0]])
    assert not {"error", "noise_norm", "delta", "tau"} & set(seen[0].variables)
    assert not seen[0].problem.attrs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rules": "QQ"}, "unknown rule 'QQ'; did you mean 'QO'"),
        ({"rules": []}, "rules is empty"),
        ({"rules": "GCV"}, "--record GCV"),
        ({"rules": [lambda ds: ds.error]}, "neither truth nor noise level"),
        ({"rules": [lambda ds: ds.residual - ds.delta]}, "neither truth nor noise level"),
        ({"rules": [lambda ds: ds.gap.min("k")]}, "return a DataArray along k"),
        ({"rules": [lambda ds: ds.gap, lambda ds: ds.gap]}, "two rules are called"),
        ({"discard": 40000}, "discard is 40000, beyond kmax 32768"),
        ({"discard": -1}, "discard is -1"),
        ({"tau": 0}, "tau is 0"),
    ],
)
def test_mistakes_are_named(ds, arguments, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.select(ds, **arguments)


def test_auto_is_near_the_optimum_in_every_cell(ds):
    ratio = lwx.select(ds, "auto").error_ratio.compute().to_series().dropna()
    assert ratio.groupby(["problem", "delta"]).median().max() < 1.3


def test_auto_uses_neither_truth_nor_noise_level_nor_units(ds):
    scaled = {name: 3e7 * ds[name] for name in ("gap", "distance", "iterate_norm")}
    nonsense = {"error": ds.k % 7 + 0 * ds.error, "noise_norm": -ds.noise_norm}
    changed = ds.assign(scaled | nonsense | {"residual": 7e-9 * ds.residual})
    for name in ("k_stop", "status"):
        assert_array_equal(lwx.select(changed, "auto")[name], lwx.select(ds, "auto")[name])


def test_auto_finds_an_optimum_below_ten():
    s = np.arange(1.0, 101) ** -0.5
    problem = lwx.Problem("mild", s.__mul__, lambda x, w: s * w, 0 * s, s**2)
    stops = lwx.select(lwx.run(problem, seeds=8, deltas="30%", kmax=2048), "auto")
    assert stops.k_optimal.max() < 10
    assert stops.error_ratio.median() < 1.3
    assert (stops.status == Status.UNSURE).all()  # that it is noise which comes later is a guess


def test_auto_passes_an_early_valley_with_signal_still_to_come():
    problem = lwx.get_problem("hammerstein")
    wavy = problem.replace(truth=2 + 0.3 * np.cos(2 * np.pi * problem.grid["s"]))
    assert lwx.select(lwx.run(wavy, seeds=8, deltas="2%"), "auto").error_ratio.median() < 1.3


@pytest.mark.parametrize("kmax", [4, 64, 256])
def test_auto_says_when_kmax_is_too_small(ds, kmax):
    short = ds.sel(problem=["hammerstein", "diffusion"], delta=0.001, k=slice(kmax))
    assert lwx.select(short, "auto").status.isin([Status.AT_KMAX, Status.UNSURE]).all()

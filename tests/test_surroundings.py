"""A store is the same whatever Zarr's settings, the spelling of its URL, its grid or its model."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from ensembles import SMOOTHING, assert_same, computed, contents, plain, selection, toy

import lwx
from lwx.schema import State, Status

FORMS = ["copy.nc", "copy.zip", "copy.zarr"]
DAYS = np.arange("2020-03-01", "2020-03-07", dtype="datetime64[D]")


def with_xarray(path, **options):
    if path.suffix == ".nc":
        return xr.load_dataset(path, auto_complex=True, **options)
    store = zarr.storage.ZipStore(path) if path.suffix == ".zip" else path
    return plain(store, **options).load()


def test_the_settings_of_zarr_change_no_file(tmp_path):
    def made(folder):
        for seeds in (1, 2):
            lwx.run(toy(), seeds=seeds, store=folder / "runs.zarr")
        lwx.export(folder / "runs.zarr", folder / "copy.zarr")
        return {file.relative_to(folder): content for file, content in contents(folder).items()}

    usual = made(tmp_path / "usual")
    with zarr.config.set({"default_zarr_format": 2, "array.order": "F"}):
        assert made(tmp_path / "other") == usual


@pytest.mark.parametrize("start", ["file://", "file://localhost", "file:"])
def test_a_file_url_is_decoded(start, tmp_path):
    store = tmp_path / "my runs, 5% #1 é" / "a.zarr"
    url = store.as_uri().replace("file://", start)
    lwx.run(toy(), seeds=1, store=url)
    assert [*tmp_path.iterdir()] == [store.parent]
    assert lwx.verify(url) == lwx.verify(store) == lwx.verify(f"file://{store}") == []


def test_a_store_in_a_folder_that_was_not_decoded_still_opens(tmp_path):
    lwx.run(toy(), seeds=1, store=tmp_path / "my%20runs.zarr")
    assert lwx.verify((tmp_path / "my runs.zarr").as_uri()) == []


@pytest.mark.parametrize(
    "axis",
    [
        DAYS,
        DAYS.astype("M8[ns]"),
        DAYS + np.timedelta64(1, "ns"),
        DAYS - DAYS[0],
        1j * np.arange(6),
    ],
    ids=["days", "days in ns", "ns", "durations", "complex"],
)
def test_a_grid_survives_netcdf(axis, tmp_path):
    lwx.run(toy(grid={"t": axis}), seeds=1, store=tmp_path / "runs.zarr")
    lwx.export(tmp_path / "runs.zarr", tmp_path / "runs.nc")
    lwx.export(tmp_path / "runs.nc", tmp_path / "back.zarr")
    for name in ("runs.nc", "back.zarr"):
        assert lwx.verify(tmp_path / name) == []
        assert (with_xarray(tmp_path / name, group="toy").t.values == axis).all()


def test_a_grid_of_objects_is_stored_as_text(tmp_path):
    months = pd.period_range("2020-01", periods=6, freq="M")
    lwx.run(toy(grid={"t": months}), seeds=1, store=tmp_path / "runs.zarr")
    assert lwx.verify(tmp_path / "runs.zarr") == []
    assert plain(tmp_path / "runs.zarr", group="toy").t.values[1] == "2020-02"


def test_a_netcdf_export_can_be_opened_again_and_again(tmp_path):
    lwx.run(toy(), seeds=1, store=tmp_path / "runs.zarr")
    lwx.export(tmp_path / "runs.zarr", tmp_path / "runs.nc")
    code = "import gc, lwx\nfor _ in range(4):\n ds = lwx.open('runs.nc')\n gc.collect()"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def save(ds, store, **options):
    ds.to_zarr(store, mode="a", consolidated=False, **options)


@pytest.fixture(scope="module")
def annotated(tmp_path_factory):
    """A store with unsorted seeds, and what a user has saved into it at the top and in a group."""
    store = tmp_path_factory.mktemp("annotated") / "runs.zarr"
    for seeds in ([5], [1, 3]):
        lwx.run(toy(), seeds=seeds, store=store)
    ds = plain(store).load().drop_encoding()
    mine = xr.Dataset(
        {
            "best": ds.error.min("k").assign_attrs(units="m"),
            "scaled": ds.error * xr.DataArray([1, 2], {"factor": np.array(["one", "two"], object)}),
            "when": ("seed", DAYS[:3].astype("M8[ns]")),
        },
        attrs={"author": "me"},
    )
    notes = xr.Dataset({"weights": ("i", [1, 2])})
    save(mine, store)
    save(notes, store, group="notes/old")
    return store, mine.sortby("seed"), notes


@pytest.mark.parametrize("form", FORMS)
def test_a_copy_and_its_copy_have_what_the_user_added(form, annotated, tmp_path, caplog):
    store, mine, notes = annotated
    lwx.export(store, tmp_path / form)
    lwx.export(tmp_path / form, tmp_path / "again.zarr")
    for path in (tmp_path / form, tmp_path / "again.zarr"):
        copy = with_xarray(path)
        for name in (*mine, "factor"):
            np.testing.assert_array_equal(copy[name].transpose(*mine[name].dims), mine[name])
        assert (copy.best.units, copy.author, copy.lwx_format) == ("m", "me", 1)
        assert with_xarray(path, group="notes/old").equals(notes)
        assert lwx.verify(path) == []
    assert "lacks" not in caplog.text


def test_a_merge_joins_the_users_variables_and_names_those_in_conflict(tmp_path, caplog):
    stores = [tmp_path / f"{seed}.zarr" for seed in (1, 0)]
    for seed, store in zip((1, 0), stores, strict=True):
        best = lwx.run(toy(), seeds=[seed], store=store).error.min("k").compute()
        save(xr.Dataset({"best": best, "mean_best": best.mean("seed")}), store)
    lwx.merge(stores, tmp_path / "both.zarr")
    both = with_xarray(tmp_path / "both.zarr")
    assert both.best.equals(both.error.min("k")) and "mean_best" not in both
    assert "lacks your mean_best: the stores have different values" in caplog.text


def test_what_netcdf_cannot_hold_is_named(tmp_path, caplog):
    lwx.run(toy(), seeds=1, store=tmp_path / "runs.zarr")
    save(xr.Dataset({"odd": ("i", [1], {"nested": {"a": 1}})}), tmp_path / "runs.zarr")
    zarr.create_array(tmp_path / "runs.zarr", name="bare", shape=(2,), dtype="f8")
    lwx.export(tmp_path / "runs.zarr", tmp_path / "runs.nc")
    assert "lacks your odd" in caplog.text and "lacks your bare" in caplog.text
    assert lwx.verify(tmp_path / "runs.nc") == []


class Solver:
    """A model that gives NaN from the moment that the noise of seed 1 is drawn, while `breaks`."""

    breaks, is_broken = True, False

    def forward(self, x):
        return SMOOTHING @ np.exp(x) * (np.nan if self.is_broken else 1)

    def noise(self, rng, y):
        self.is_broken |= self.breaks and rng.bit_generator.seed_seq.entropy == 1
        return rng.standard_normal(y.shape)


def test_runs_that_fail_at_the_start_open_and_overwrite_repeats_them(tmp_path, caplog):
    solver, store = Solver(), tmp_path / "runs.zarr"
    problem = toy().replace(forward=solver.forward, noise=solver.noise)
    lwx.run(problem, seeds=[2], store=store)
    ds = lwx.run(problem, seeds=[1], store=store)
    assert (ds.steps.values.tolist(), lwx.verify(store)) == ([[[-1, 32]]], [])
    assert "even at x0" in caplog.text and "--overwrite" in caplog.text
    for opened in (ds, plain(store)):
        assert (selection(opened).status.sel(seed=1) == Status.MISSING).all()
    lwx.export(store, tmp_path / "runs.nc")
    assert_same(lwx.open(tmp_path / "runs.nc"), ds)

    solver.breaks = solver.is_broken = False
    with computed() as found:
        assert (lwx.run(problem, seeds=[1, 2], store=store).state == State.DIVERGED).any()
        mended = lwx.run(problem, seeds=[1, 2], store=store, overwrite=True)
    assert found == [("toy", 0.01, 1)]
    assert_same(mended, lwx.run(problem, seeds=[1, 2]))


def test_lost_steps_of_diverged_runs_are_still_damage(tmp_path):
    wild = lwx.Problem("wild", lambda x: x, lambda x, w: w, [0, 0], [1, 2], omega=1e10, kmax=16)
    lwx.run(wild, seeds=1, deltas=0.01, store=tmp_path / "runs.zarr")
    shutil.rmtree(tmp_path / "runs.zarr/steps/c")
    assert lwx.verify(tmp_path / "runs.zarr") == [
        "steps (problem wild, delta 1%, seeds 0 to 0) is lost"
    ]

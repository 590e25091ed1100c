"""Users' quantities and the split of the error, in stores."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import lwx
from lwx.errors import InputError, StoreError
from lwx.store.ledger import checksum

OWN = {
    "peak": lambda x, r: x.max(),
    "wild": lambda x, r: np.inf if x.any() else np.nan,
    "nowhere": lambda x, r: np.nan,
}
RECORD = ["split", OWN]
NAMES = ["approximation_error", "stability_error", *OWN]
MATRIX = np.diag(1 / np.arange(1.0, 7))


def run(store=None, label="a", record=RECORD, **settings):
    problem = lwx.from_matrix(label, MATRIX, truth=np.ones(6))
    settings = {"seeds": 2, "deltas": "1%", "kmax": 16} | settings
    return lwx.run(problem, record=record, store=store, progress=False, **settings)


def assert_same(left, right):
    xr.testing.assert_equal(left[NAMES].compute(), right[NAMES].compute())


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("zarr.json")}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    run(path := tmp_path_factory.mktemp("quantities") / "made.zarr")
    return path


@pytest.fixture
def store(made, tmp_path):
    return shutil.copytree(made, tmp_path / "runs.zarr")


def test_a_store_holds_what_memory_does_with_nan_and_inf(made):
    ds = run()
    assert np.isnan(ds.wild[..., 0]).all() and np.isinf(ds.wild[..., 1:]).all()
    assert np.allclose(ds.peak.sel(k=1), ds.omega, rtol=0.05)  # x_1 = omega A^T y
    assert_same(lwx.open(made), ds)
    assert_same(xr.open_zarr(made), ds)
    assert lwx.verify(made) == []
    rule = {"mine": lambda ds: ds.gap + ds.nowhere.fillna(0)}
    assert lwx.select(xr.open_zarr(made), rule).k_stop.notnull().all()


def test_growth_with_labels_that_lack_the_quantities(store):
    wider = {"seeds": 3, "deltas": "0.5%,1%"}
    run(store, "b", [], kmax=400)
    run(store, **wider)
    run(store, "c", [OWN], kmax=400)  # over several chunks along k
    ds = lwx.open(store)
    assert_same(ds.sel(problem=["a"], k=slice(16)), run(**wider))
    assert ds.peak.sel(problem="b").isnull().all()
    assert ds.peak.sel(problem="c", delta=0.01, seed=0).notnull().all()
    assert lwx.verify(store) == []
    (store / "peak/c/2/0/0/1").unlink()
    assert lwx.verify(store) == ["peak (problem c, delta 1%, seeds 0 to 2) is lost"]


def test_overwriting_leaves_no_former_value(store):
    run(store, record=[], kmax=8, overwrite=True)
    run(store, record=[], kmax=8, seeds=3)
    assert "peak" not in lwx.open(store) and xr.open_zarr(store).peak.isnull().all()
    run(store, record=[{"peak": lambda x, r: -1}], overwrite=True)
    assert (lwx.open(store).peak.sel(seed=[0, 1]) == -1).all()


@pytest.mark.parametrize("lost", ["peak/c/0/0/0/0", "nowhere/c/0/0/0/0.nan", "wild/zarr.json"])
def test_a_loss_is_found_and_repaired(made, store, lost):
    (store / lost).unlink()
    (damage,) = lwx.verify(store)
    assert damage.startswith(lost.split("/")[0])
    run(store)
    assert lwx.verify(store) == []
    assert_same(lwx.open(store), lwx.open(made))


def test_the_quantities_outlive_the_top_metadata(made, store):
    (store / "zarr.json").unlink()
    assert_same(lwx.open(store), lwx.open(made))


def test_chunks_of_nan_that_xarray_omits_are_not_lost(store, tmp_path):
    ds = lwx.open(store).compute()
    ds.peak.attrs["long_name"] = "Peak height"
    for place, mode in ((tmp_path / "copy.zarr", "w"), (store, "a")):
        ds.to_zarr(place, mode=mode, consolidated=False)
        assert lwx.verify(place) == []
    assert_same(run(store, seeds=3), run(seeds=3))


@pytest.mark.parametrize("suffix", [".nc", ".zip", ".zarr"])
def test_export_and_merge_with_an_overlap(made, tmp_path, suffix):
    lwx.export(made, copy := tmp_path / f"copy{suffix}")
    run(second := tmp_path / "second.zarr", seeds=[1, 2])
    lwx.merge([copy, second], joined := tmp_path / f"joined{suffix}")
    assert_same(lwx.open(joined), run(seeds=3))
    assert lwx.verify(joined) == []


def test_merge_tells_a_number_from_inf(made, store, tmp_path):
    ds = xr.open_zarr(store)[["wild"]].compute()
    ds.wild[..., 3] = 1.0
    ds.to_zarr(store, mode="a", consolidated=False)
    with pytest.raises(InputError, match=r"wild .* conflicts"):
        lwx.merge([made, store], tmp_path / "joined.zarr")


@pytest.mark.parametrize(
    ("label", "name"),
    [("peak", "other"), ("b", "a"), ("b", "A"), ("b", "b"), ("b", "Peak")],
)
def test_a_name_that_lwx_uses_is_refused(store, label, name):
    before = contents(store)
    with pytest.raises(InputError, match="rename"):
        run(store, label, [{name: OWN["peak"]}])
    assert contents(store) == before


@pytest.mark.parametrize("name", ["best", "Best", "notes"])
def test_a_name_that_the_user_has_saved_is_refused(store, name):
    saved = xr.Dataset({"best": ("own", [1.0])})
    saved.to_zarr(store, mode="a", consolidated=False)
    saved.to_zarr(store, group="notes", mode="a", consolidated=False)
    with pytest.raises(InputError, match="you have saved"):
        run(store, "b", [{name: OWN["peak"]}])


def test_a_clash_stops_a_merge_and_a_new_store_but_not_memory(made, tmp_path):
    run(other := tmp_path / "other.zarr", "peak", [])
    with pytest.raises(InputError, match="the variable 'peak' and the problem 'peak'"):
        lwx.merge([made, other], tmp_path / "joined.zarr")
    with pytest.raises(InputError, match="same folder"):
        run(tmp_path / "new.zarr", "peak")
    assert [path.name for path in tmp_path.iterdir()] == ["other.zarr"]
    assert run(None, "peak").peak.notnull().all()


def test_the_names_of_the_split_stay_free_where_it_is_not_recorded(tmp_path):
    store = tmp_path / "runs.zarr"
    mine = run(store, "approximation_error", []).error.rename("stability_error").drop_attrs()
    mine.drop_vars(mine.coords).compute().to_zarr(store, mode="a", consolidated=False)
    assert "truth" in xr.open_zarr(store, group="approximation_error", consolidated=False)
    assert "stability_error" not in run(store, "approximation_error", [], seeds=3)
    assert lwx.verify(store) == []
    with pytest.raises(InputError, match="rename"):
        run(store, "b", ["split"])


@pytest.mark.parametrize("name", ["../outside", "a/x0", "state"])
def test_a_recorded_name_that_is_no_quantity_is_refused(store, name):
    shutil.copytree(store / "peak", store.parent / "outside")
    (store / "zarr.json").unlink()
    node = json.loads((store / "problem/zarr.json").read_text())
    text = node["attributes"]["configurations"].replace('"peak"', json.dumps(name))
    node["attributes"] |= {"configurations": text, "checksum": checksum(text.encode())}
    (store / "problem/zarr.json").write_text(json.dumps(node))
    with pytest.raises(StoreError, match="is no name of a quantity"):
        lwx.open(store)

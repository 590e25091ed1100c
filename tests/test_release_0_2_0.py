"""The stores and the results of lwx 0.2.0 still stand."""

import shutil

import numpy as np
import pytest
import release_0_2_0 as then
import xarray as xr
from ensembles import computed
from numpy.testing import assert_allclose

import lwx

FROM_A_TWIN = ("freedom", "twin_residual", "twin_norm")  # whose nudge of 1e-7 costs seven digits

NOW_BY_KRYLOV = "squares by default"


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(then.STORE, tmp_path / "runs.zarr")
    return tmp_path / "runs.zarr"


def test_its_store_opens_whole_and_resumes_without_computing_again(store):
    before, plain = lwx.open(store).compute(), xr.open_zarr(store)
    assert lwx.verify(store) == []
    assert set(before.variables) == set(plain.variables) >= {"periodogram", *FROM_A_TWIN}
    assert set(np.unique(before.state)) == {0, 2, 3}
    for name in plain.data_vars:
        np.testing.assert_array_equal(before[name], plain[name], err_msg=name)
    with computed() as found:
        after = lwx.run(then.problems(), store=store, **then.SETTINGS | {"seeds": 3})
    assert {seed for _, _, seed in found} == {2}
    xr.testing.assert_equal(after.sel(seed=[0, 1]), before)


def test_each_method_gives_the_numbers_of_its_store(store):
    old = lwx.open(store).compute()
    problems = [p.replace(omega=old.omega.sel(problem=p.name).item()) for p in then.problems()]
    new = lwx.run(problems, **then.SETTINGS)
    xr.testing.assert_equal(new.state, old.state)
    old, new = (ds.sel(delta=0.01) for ds in (old, new))  # a run that diverges amplifies rounding
    for name in [name for name in old.data_vars if "k" in old[name].dims]:
        size = abs(old[name]).max("k")
        atol = 1e-4 if name in FROM_A_TWIN else 1e-9
        assert_allclose(new[name] / size, old[name] / size, 1e-7, atol, err_msg=name)


def assert_as_then(case, found):
    with np.load(then.RESULTS) as results:
        for name, value in found.items():
            expected = results[f"{case}/{name}"]
            if isinstance(value, str):
                assert value == expected, name
            else:
                size = np.abs(np.nan_to_num(expected)).max()
                rtol = 1e-4 if name == "noise" else 1e-7
                assert_allclose(value, expected, rtol, 1e-7 * size, err_msg=name)


def test_functions_by_default_give_nearly_its_x_with_another_method():
    found = then.solved(*then.searches()[NOW_BY_KRYLOV])
    with np.load(then.RESULTS) as results:
        assert found["method"] == "krylov"
        assert_allclose(found["x"], results[f"{NOW_BY_KRYLOV}/x"], rtol=0.01)


@pytest.mark.parametrize("case", [case for case in then.searches() if case != NOW_BY_KRYLOV])
def test_solve_gives_its_results(case):
    assert_as_then(case, then.solved(*then.searches()[case]))


@pytest.mark.parametrize("method", then.METHODS)
def test_a_series_and_a_band_give_its_results(method):
    assert_as_then(method, then.series_and_band(method))

"""A larger kmax takes the runs of a store further, and is all there or not at all."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from ensembles import assert_same, computed, contents, interrupted, plain, toy

import lwx
from lwx.ensemble.job import Job
from lwx.schema import State
from lwx.store.reader import Reader

# The noise at which the second unknown starts grows by 1.2 a step, so these runs diverge in turn.
UNSTABLE = lwx.from_matrix(
    "unstable", np.diag([1, 2.2**0.5]), truth=[1, 0], omega=1, deltas=[1e-9, 1e-2]
)
RECORD = {"late": lambda x, r: x[1] if abs(x[1]) > 1e-4 else np.nan}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "runs.zarr"


def loaded(store):
    return Reader(store).require_intact().dataset().compute(scheduler="synchronous")


@pytest.mark.parametrize("method", ["landweber", "nesterov", "lm", "krylov", "tikhonov"])
def test_all_runs_of_the_label_equal_a_run_that_was_long_from_the_start(store, method):
    lwx.run(toy(), seeds=[1, 2], method=method, store=store)
    ds = lwx.run(toy(kmax=140), seeds=[0, 1], method=method, store=store)
    assert_same(ds, lwx.run(toy(kmax=140), seeds=3, method=method))


def test_after_each_write_the_store_has_its_old_or_its_new_values(store, tmp_path):
    settings = {"problems": UNSTABLE, "seeds": 1, "record": RECORD}
    old = lwx.run(**settings, kmax=56, store=store).compute()
    new = lwx.run(**settings, kmax=140)
    assert old.state.values.ravel().tolist() == [State.DONE, State.DIVERGED]
    assert (new.state == State.DIVERGED).all() and (new.steps > 56).all()
    replace, cuts = Path.replace, []

    def copying(draft, path):
        replace(draft, path)
        cuts.append(tmp_path / f"cut{len(cuts)}.zarr")
        shutil.copytree(store, cuts[-1], ignore=shutil.ignore_patterns("*.draft"))

    one_at_a_time = mock.patch(
        "lwx.store.writer.ThreadPoolExecutor", lambda _: ThreadPoolExecutor(1)
    )
    with mock.patch.object(Path, "replace", copying), one_at_a_time:
        lwx.run(**settings, kmax=140, store=store)
    is_new = []
    for cut in cuts:
        ds = loaded(cut)
        is_new.append(ds.kmax.item() == 140)
        xr.testing.assert_equal(ds, new if is_new[-1] else old)
    assert is_new == sorted(is_new) and is_new.index(True) > 20
    for cut in cuts[is_new.index(True) - 1 :: -20]:
        assert lwx.verify(cut) == []
        assert_same(lwx.run(**settings, kmax=140, store=cut), new)


def test_a_run_that_was_cut_off_keeps_its_work_and_hides_it(store, tmp_path):
    problems = [toy(), toy("long", kmax=32)]
    lwx.run(problems, seeds=[2], store=store)
    lazy = lwx.run(problems, seeds=[0], store=store)
    old = lazy.compute()
    interrupted(toy(kmax=32), after=1, seeds=[0], store=store)
    assert plain(store).error.sel(problem="toy", k=32).count() == 1
    assert_same(lwx.open(store), old)
    lwx.export(store, tmp_path / "copy.zarr")
    assert_same(plain(tmp_path / "copy.zarr"), old)
    with computed() as found:
        ds = lwx.run(toy(kmax=32), seeds=[0], store=store)
    assert len(found) == 1
    assert_same(ds, lwx.run(problems, seeds=[0, 2], kmax=32))
    assert_same(lazy, old)


def test_a_smaller_kmax_keeps_the_stored_one(store):
    lwx.run(toy(kmax=32), seeds=1, store=store)
    assert_same(lwx.run(toy(kmax=8), seeds=2, store=store), lwx.run(toy(kmax=32), seeds=2))


def test_runs_that_diverged_early_are_not_computed_again(store):
    wild = UNSTABLE.replace(omega=1e3, kmax=16)
    lwx.run(wild, seeds=1, store=store)
    with computed() as found:
        ds = lwx.run(wild, seeds=1, kmax=32, store=store)
    assert not found
    assert_same(ds, lwx.run(wild, seeds=1, kmax=32))


def test_a_failure_or_a_missing_quantity_leaves_the_old_kmax(store):
    old = lwx.run(toy(), seeds=1, record=RECORD, store=store).compute()
    before = contents(store)
    with pytest.raises(lwx.InputError, match="your quantity 'late'"):
        lwx.run(toy(kmax=32), seeds=1, store=store)
    assert contents(store) == before
    with mock.patch.object(Job, "_block", side_effect=OSError), pytest.raises(lwx.RunError):
        lwx.run(toy(kmax=32), seeds=1, record=RECORD, store=store)
    assert_same(lwx.open(store), old)


def test_a_run_that_does_not_repeat_is_replaced_whole(store, caplog):
    shift = 0.0

    def drifting(problem, data):
        x = problem.x0
        for k in range(10**6):
            yield x + 0.01 * k + shift * (k > 12)

    settings = {"problems": toy(), "seeds": 1, "method": drifting}
    lwx.run(**settings, store=store)
    shift = 0.5
    assert_same(lwx.run(**settings, kmax=32, store=store), lwx.run(**settings, kmax=32))
    assert "Replacing 1 runs of 'toy'" in caplog.text


@pytest.mark.parametrize(
    ("release", "problem", "record"),
    [("0.1.0", toy(), "NCP,GCV"), ("0.2.0", toy("toy-lm", method="lm"), "NCP,GCV,Cp")],
)
def test_a_store_of_an_earlier_release_grows(store, release, problem, record):
    shutil.unpack_archive(Path(__file__).with_name(f"store-{release}.zip"), store)
    old = loaded(store)
    ds = lwx.run(problem, seeds=1, kmax=160, store=store).compute()
    xr.testing.assert_equal(ds.error.sel(k=old.k), old.error)
    fresh = lwx.run(problem, seeds=2, kmax=160, record=record)
    for name in ("error", "periodogram", "steps", "kmax"):
        grown = ds.sel(problem=[problem.name], delta=[0.01])[name]
        np.testing.assert_allclose(grown, fresh[name], rtol=1e-6)

"""The layout of a store, and how it is resumed, grown, guarded and replaced."""

import json
import logging
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from ensembles import (
    ODD,
    after_each_write,
    assert_refused,
    assert_same,
    computed,
    contents,
    interrupted,
    plain,
    printed,
    selection,
    toy,
)

import lwx
from lwx.schema import State
from lwx.store.layout import safe_name

SAMPLE = Path(__file__).parents[1] / "data" / "sample.zarr"
CURVES = "residual", "error", "residual_product", "gap", "gap_product", "iterate_norm", "distance"
CELL = "problem", "delta", "seed"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "runs.zarr"


def test_plain_xarray_finds_the_documented_layout(store):
    problems = [toy(), toy("long", kmax=131, deltas=[0.02], tau=1.5)]
    lwx.run(problems, seeds=2, store=store)
    ds = plain(store)
    assert ds.attrs["lwx_format"] == 1
    assert zarr.open_group(store, mode="r").metadata.zarr_format == 3
    dims = dict.fromkeys(CURVES, (*CELL, "k")) | dict.fromkeys(["noise_norm", "state"], CELL)
    dims |= dict.fromkeys(["omega", "tau", "kmax"], ("problem",))
    assert {name: ds[name].dims for name in dims} == dims
    assert all(ds[name].dtype == np.float64 for name in (*CURVES, "noise_norm", "omega", "tau"))
    assert all(variable.attrs["long_name"] for variable in ds.variables.values())
    assert ds.state.flag_values == [0, 1, 2, 3]
    assert ds.state.flag_meanings == "not_planned pending done diverged"
    assert ds.state.values[..., 0].tolist() == [[2, 0], [0, 2]]
    assert ds.k.values.tolist() == [*range(129), 130, 132]
    assert (ds.kmax.values.tolist(), ds.tau.values.tolist()) == ([16, 132], [1.1, 1.5])
    assert ds.gap.count("k").values[..., 0].tolist() == [[17, 0], [0, 131]]
    stored = json.loads(ds.problem.configurations)["long"]
    assert stored["versions"][0]["lwx"] == lwx.__version__
    assert_same(ds, lwx.run(problems, seeds=2))
    np.testing.assert_array_equal(plain(store, group="long").truth, problems[1].truth)
    assert set(xr.open_datatree(store, engine="zarr").children) == {"toy", "long"}


def test_diverged_runs_keep_their_values_and_are_no_damage(store):
    wild = lwx.Problem("wild", lambda x: x, lambda x, w: w, [0, 0], [1, 2], omega=1e20, kmax=16)
    ds = lwx.run(wild, seeds=2, store=store)
    assert (ds.state == State.DIVERGED).all()
    assert 0 < ds.residual.count("k").max() < 17
    assert lwx.verify(store) == []
    assert_same(selection(plain(store)), selection(lwx.run(wild, seeds=2)))


def test_a_run_resumes_with_what_is_missing_and_then_has_nothing_to_do(store, caplog):
    caplog.set_level(logging.INFO, "lwx")
    interrupted(toy(), after=2, seeds=6, store=store)
    pending = lwx.open(store).state.squeeze().to_series().eq(State.PENDING)
    assert pending.sum() == 4
    with computed() as found:
        ds = lwx.run(toy(), seeds=6, store=store)
    assert sorted(seed for *_, seed in found) == list(pending.index[pending])
    assert "2 trajectories are done, 4 to compute" in caplog.text
    assert_same(ds, lwx.run(toy(), seeds=6))
    before, stamp = contents(store), (store / "zarr.json").stat().st_mtime_ns
    with computed() as found:
        lwx.run(toy(), seeds=6, store=store)
    assert (found, contents(store), (store / "zarr.json").stat().st_mtime_ns) == ([], before, stamp)
    assert "Nothing to compute" in caplog.text


def test_a_store_grows_along_every_axis_and_opens_sorted(store):
    short, long = toy(deltas=[0.005, 0.01, 0.02]), toy("long", 2.0, kmax=300)
    lwx.run(short, seeds=[5, 9], deltas=[0.02], store=store)
    with computed() as found:
        lwx.run(short, seeds=[1, 5, 7, 9], deltas=["2%", "0.5%"], store=store)
        ds = lwx.run([short, long], seeds=[1, 5, 7, 9], store=store)
    assert len(found) == len(set(found)) == 14
    expected = lwx.run([short, long], seeds=[1, 5, 7, 9])
    assert_same(ds, expected)
    assert ds.sel(delta=slice(0.004, 0.015)).delta.values.tolist() == [0.005, 0.01]
    assert plain(store).seed.values.tolist() == [5, 9, 1, 7]
    assert_same(plain(store).sortby(["delta", "seed"]), expected)
    assert_same(ds.isel(seed=[3, 0], delta=1, k=5), expected.isel(seed=[3, 0], delta=1, k=5))


def test_seeds_that_interleave_across_chunks_keep_their_labels(store):
    problem = lwx.get_problem("hammerstein", cells=4).replace(kmax=2, deltas=[0.01])
    lwx.run(problem, seeds=range(1, 2400, 2), store=store)
    ds = lwx.run(problem, seeds=2400, store=store)
    assert_same(ds, lwx.run(problem, seeds=2400))
    (store / "gap/c/0/0/2/0").unlink()  # the last 352 of the even seeds
    with pytest.raises(lwx.StoreError, match=r"seeds 1696 to 2398\) is lost"):
        ds.gap.compute()


def test_a_later_problem_may_record_more(store):
    lwx.run(toy(), seeds=2, store=store)
    ds = lwx.run(toy("more"), seeds=2, record="GCV", store=store)
    assert ds.freedom.count(["delta", "seed", "k"]).values.tolist() == [0, 34]
    ds = lwx.run(toy("more"), seeds=3, store=store)  # the label goes on recording it
    assert ds.freedom.count(["delta", "seed", "k"]).values.tolist() == [0, 51]
    assert_same(selection(plain(store), rules="GCV"), selection(ds, rules="GCV"))


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    path = tmp_path_factory.mktemp("guarded") / "runs.zarr"
    lwx.run([toy(), lwx.get_problem("shaw", cells=8)], seeds=2, kmax=16, store=path)
    return path


@pytest.mark.parametrize(
    ("problem", "settings", "named"),
    [
        (toy(), {"omega": 0.25}, r"omega was 1\.00\d+ and is now 0.25"),
        (toy(), {"noise": "uniform"}, "noise was .*white.* and is now .*uniform"),
        (toy(), {"record": "NCP"}, "extras was .* and is now .*periodogram"),
        (toy(), {"every_k": True}, "64 points per octave, and this run every k"),
        (toy(tau=2), {}, "tau was 1.1 and is now 2"),
        (toy(scale=1 + 1e-6), {}, "the values of forward, vjp"),
        (toy().replace(x0=np.zeros(6)), {}, "the values of x0"),
        (toy().replace(truth=np.linspace(0.7, 0.2, 6)), {}, "the values of truth"),
        (toy().replace(gram_x=2.0), {}, "the values of gram_x"),
        (lwx.get_problem("shaw", cells=10), {"kmax": 16}, "option cells was 8 and is now 10"),
    ],
)
def test_a_changed_configuration_is_refused_by_name(guarded, problem, settings, named):
    before = contents(guarded)
    with pytest.raises(lwx.InputError, match=named):
        lwx.run([toy("new"), problem], seeds=3, store=guarded, **settings)
    assert contents(guarded) == before


def test_an_edited_file_is_a_change_only_if_its_values_are(store, tmp_path):
    def run(factor, seeds):
        (tmp_path / "model.py").write_text(
            "import numpy as np, lwx\n"
            f"a = np.diag([1, 0.5, 0.2]) * {factor}\n"
            "mine = lwx.Problem('mine', lambda x: a @ x, lambda x, w: a @ w, [0, 0, 0], [1, 2, 3])"
        )
        return lwx.run(f"{tmp_path}/model.py:mine", seeds=seeds, kmax=16, store=store)

    omega = run("1", 1).omega.item()
    ds = run("(1 + 1e-14)  # as on another processor", 2)
    assert (ds.state == State.DONE).all()
    assert ds.omega.item() == omega
    with pytest.raises(lwx.InputError, match=r"'mine'.*values of forward.*--overwrite"):
        run("[1, 1, 1.001]", 3)


def test_overwrite_replaces_just_the_changed_problem_and_can_be_resumed(store):
    old = lwx.run([toy(kmax=200, deltas=[0.01, 0.02]), toy("other")], seeds=4, store=store)
    problems = [toy(scale=2.0), toy("other")]
    interrupted(problems, after=1, seeds=3, store=store, overwrite=True)
    with computed() as found:
        ds = lwx.run(problems, seeds=3, store=store, overwrite=True)
    assert [label for label, *_ in found] == ["toy", "toy"]
    assert ds.state.values.tolist() == [[[2, 2, 2, 0], [0] * 4], [[2] * 4, [0] * 4]]
    assert_same(ds.isel(delta=[0], seed=slice(3)), lwx.run(problems, seeds=3))
    assert plain(store).residual.sel(problem="toy").count() == 3 * 17
    assert lwx.verify(store) == []
    # A Dataset that was opened before must not show the new values as its own.
    assert old.residual.sel(problem="other").count() == 4 * 17
    with pytest.raises(lwx.StoreError, match="'toy' has been replaced; open the store again"):
        old.residual.sel(problem="toy", delta=0.01).load()


def test_a_dataset_notices_that_its_store_was_made_anew(store):
    old = lwx.run(toy(), seeds=[1, 2], store=store)
    shutil.rmtree(store)
    with pytest.raises(lwx.StoreError, match="is gone"):
        old.error.compute()
    lwx.run(toy(), seeds=[3, 4], store=store)
    with pytest.raises(lwx.StoreError, match="has been replaced"):
        old.error.compute()


HOLDER = """
import pathlib, sys
from lwx.store.durable import locked
with locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def test_a_second_writer_is_refused_until_the_first_is_dead(store):
    lwx.run(toy(), seeds=1, store=store)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, store], **pipes) as holder:
        holder.stdout.readline()
        before = contents(store)
        with pytest.raises(lwx.InputError, match="another run is writing"):
            lwx.run(toy(), seeds=2, store=store)
        assert contents(store) == before
        holder.kill()
    assert lwx.run(toy(), seeds=2, store=store).seed.size == 2


def test_a_run_admits_readers_but_no_writer(store, capsys):
    seen, expected = [], lwx.run(toy(), seeds=3)

    def look(count):
        with pytest.raises(lwx.InputError, match="another run is writing"):
            lwx.run(toy("other"), store=store)
        assert lwx.verify(store) == []
        seen.append((lwx.open(store), printed(capsys, "summary", store).err))

    with after_each_write(look):
        lwx.run(toy(), seeds=3, store=store)
    lwx.run(toy(), seeds=5, deltas=[0.001], store=store)
    for count, (ds, note) in enumerate(seen, 1):  # each stays the snapshot that it was
        done = ds.state == State.DONE
        assert done.sum() == count
        xr.testing.assert_equal(ds.gap, expected.gap.where(done))
        assert (f"{count} of 3 trajectories are done" in note) == (count < 3)


def test_odd_labels_stay_apart(store):
    labels = [ODD, "state", "Größe 世界", "a", "A", "a b", "a/b", "ab", "..", "zarr.json", "c"]
    labels += ["x" * 300, "x" * 301]
    problems = [toy(label).replace(x0=np.full(6, i / 50)) for i, label in enumerate(labels)]
    lwx.run(problems[:4], seeds=1, store=store)
    ds = lwx.run(problems, seeds=1, store=store)
    assert plain(store).problem.values.tolist() == labels
    assert_same(ds, lwx.run(problems, seeds=1))
    assert len({safe_name(label).casefold() for label in labels}) == len(labels)
    for i, group in enumerate(map(safe_name, labels)):
        attrs = (subgroup := plain(store, group=group)).attrs
        assert (attrs["problem"], subgroup.x0.values[0]) == (labels[i], i / 50)
    assert list(store.parent.iterdir()) == [store]


def test_a_file_url_is_a_path(store):
    lwx.run(toy(), seeds=1, store=store.as_uri())
    assert_same(lwx.open(store), lwx.open(store.as_uri()))


@pytest.mark.parametrize("kind", ["folder", "file", "zarr 2", "zarr 3"])
def test_what_is_no_store_is_left_alone(store, tmp_path, kind):
    if kind == "file":
        store.write_text("notes")
    elif kind == "folder":
        store.mkdir()
        (store / "notes.txt").write_text("notes")
    else:
        zarr.create_group(store, zarr_format=int(kind[-1])).create_array("a", data=np.ones(2))
    before = contents(tmp_path)
    for use in (lwx.open, lambda path: lwx.run(toy(), store=path, overwrite=True)):
        with pytest.raises(lwx.InputError, match="is not an lwx store"):
            use(store)
    assert contents(tmp_path) == before


def test_an_empty_folder_may_become_a_store_unless_one_stands_in_it(store, monkeypatch):
    store.mkdir()
    with monkeypatch.context() as patch:
        patch.chdir(store)
        with pytest.raises(lwx.InputError, match=r"cannot replace the folder .*; name"):
            lwx.run(toy(), seeds=1, store=".")
    assert lwx.run(toy(), seeds=1, store=store).state.item() == State.DONE


def test_a_plan_beyond_the_disk_is_refused(store):
    with pytest.raises(lwx.InputError, match="of disk"):
        lwx.run(toy(kmax=2**30), seeds=100_000, every_k=True, store=store)
    assert not any(store.parent.iterdir())


def test_a_newer_format_is_refused_by_name(store, cli):
    shutil.copytree(SAMPLE, store)
    text = (store / "zarr.json").read_text().replace('"lwx_format": 1', '"lwx_format": 2')
    (store / "zarr.json").write_text(text.replace("blosc", "a codec of the future"))
    before = contents(store)
    for use in (lwx.open, lwx.verify, lambda path: lwx.run(toy(), store=path)):
        with pytest.raises(lwx.InputError, match=r"format 2, and this lwx reads format 1"):
            use(store)
    assert_refused(cli("info", store), 2, "format 2", "upgrade")
    assert contents(store) == before


def test_a_note_added_with_zarr_does_no_harm(store):
    lwx.run(toy(), seeds=1, store=store)
    zarr.open_group(store, use_consolidated=False).attrs["note"] = "for the appendix"
    assert_same(lwx.run(toy(), seeds=2, store=store), lwx.run(toy(), seeds=2))
    assert plain(store).note == "for the appendix"


def test_the_sample_of_format_1_opens_and_grows(store):
    ds = lwx.open(SAMPLE)
    assert lwx.verify(SAMPLE) == []
    assert dict(ds.sizes) == {"problem": 2, "delta": 1, "seed": 3, "k": 133}
    one = ds.sel(delta=0.01, seed=2, k=132)
    np.testing.assert_allclose(one.residual, [0.06014574486336, 0.0005609448347394], rtol=1e-11)
    np.testing.assert_allclose(one.gap_product, [0.01125188203816, 0.02624194513126], rtol=1e-11)
    stops = selection(ds, rules=["DP", "optimal"]).k_stop.sel(delta=0.01, seed=2)
    assert stops.values.tolist() == [[67, 136], [136, 136]]
    shutil.copytree(SAMPLE, store)
    settings = {"seeds": 5, "deltas": "1%", "kmax": 136}
    grown = lwx.run(["hammerstein", "diffusion"], store=store, **settings)
    assert_same(grown, lwx.run(["hammerstein", "diffusion"], **settings), rtol=1e-7)

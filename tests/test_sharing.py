"""Exports, stores behind URLs, merging, and `lwx info`."""

import shutil
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import xarray as xr
import zarr
from ensembles import (
    ODD,
    assert_same,
    computed,
    contents,
    flip,
    interrupted,
    plain,
    printed,
    selection,
    toy,
)

import lwx
from lwx.ensemble.job import Job
from lwx.schema import State
from lwx.store.layout import safe_name

FORMS = ["copy.nc", "copy.zip", "copy.zarr"]
RULES = ["auto", "HD", "HR", "QO", "LS", "DP", "optimal", "GCV"]
LABEL = f"{ODD} Größe"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A half-finished store with unsorted axes, extras, a mesh and divergence, and its exports."""
    folder = tmp_path_factory.mktemp("shared")
    store = folder / "runs.zarr"
    mesh = lwx.get_problem("aet100", rings=3, refinement=1).replace(kmax=12)
    wild = lwx.Problem("wild", lambda x: x, lambda x, w: w, [0, 0], [1, 2], omega=1e10, kmax=16)
    lwx.run([mesh, wild], seeds=[7], deltas=[0.02], store=store)
    interrupted(toy(LABEL, kmax=140), after=2, seeds=[2, 7, 9], record="GCV", store=store)
    for form in FORMS:
        lwx.export(store, folder / form)
    return folder


@pytest.fixture(scope="module")
def source(folder):
    ds = lwx.open(folder / "runs.zarr").compute()
    assert set(ds.state.values.flat) == set(State)
    return ds


def with_xarray(path, **options):
    if path.suffix == ".nc":
        return xr.load_dataset(path, **options)
    store = zarr.storage.ZipStore(path) if path.suffix == ".zip" else path
    return plain(store, **options)


@pytest.mark.parametrize("form", FORMS)
def test_an_export_gives_the_same_values_and_selections(folder, source, form):
    expected = selection(source, rules=RULES)
    for ds in (lwx.open(folder / form), with_xarray(folder / form)):
        assert_same(ds, source)
        assert_same(selection(ds, rules=RULES), expected)
        assert ds.attrs == source.attrs
        assert ds.problem.configurations == source.problem.configurations
    for group in (safe_name(LABEL), "aet100"):
        original = plain(folder / "runs.zarr", group=group)
        assert_same(copy := with_xarray(folder / form, group=group), original)
    assert {"x", "y"} <= set(copy.coords)
    assert copy.triangles.shape[1] == 3


@pytest.mark.parametrize("form", FORMS)
def test_the_reading_commands_take_an_export(folder, source, form, capsys, tmp_path):
    for command in (["summary", "--csv"], ["info"], ["verify"]):
        found, expected = (
            printed(capsys, *command, folder / name).out.replace(name, "").split()
            for name in (form, "runs.zarr")
        )
        assert found == expected
    printed(capsys, "export", folder / form, tmp_path / "again.nc")
    printed(capsys, "merge", folder / form, "-o", tmp_path / "again.zarr")
    for again in (tmp_path / "again.nc", tmp_path / "again.zarr"):
        assert_same(lwx.open(again), source)
        assert lwx.verify(again) == []
        assert_same(with_xarray(again, group="aet100"), plain(folder / "runs.zarr", group="aet100"))


@pytest.mark.parametrize("form", FORMS)
def test_an_export_with_stops_gives_them_to_xarray_alone(folder, source, form, capsys, tmp_path):
    printed(capsys, "export", folder / "runs.zarr", tmp_path / form, "--stops")
    stops = with_xarray(tmp_path / form, group="stops")
    assert_same(stops, expected := selection(source))
    assert stops.status.flag_meanings == expected.status.flag_meanings
    assert_same(lwx.open(tmp_path / form), source)


def test_stops_replace_earlier_ones_and_nothing_else(tmp_path):
    first, copy, again = (tmp_path / name for name in ("first.zarr", "copy.zarr", "again.nc"))
    lwx.run(toy(kmax=4), seeds=1, store=first)
    lwx.export(first, copy, stops=True)
    ds = lwx.run(toy(), seeds=2, store=copy)
    lwx.export(copy, again, stops=True)
    assert_same(with_xarray(again, group="stops"), selection(ds))
    lwx.run(toy("stops"), seeds=1, store=first)
    with pytest.raises(lwx.InputError, match="called 'stops' already"):
        lwx.export(first, tmp_path / "clash.nc", stops=True)


def test_netcdf_is_compressed(folder):
    assert xr.load_dataset(folder / "copy.nc").residual.encoding["zlib"]


def test_a_folder_zipped_by_hand_opens(folder, source, tmp_path):
    archive = shutil.make_archive(tmp_path / "mail", "zip", folder, "runs.zarr")
    assert_same(lwx.open(archive), source)
    assert lwx.verify(archive) == []


def test_an_unpacked_export_can_be_finished(folder, tmp_path):
    shutil.unpack_archive(folder / "copy.zip", tmp_path / "runs.zarr")
    with computed() as found:
        lwx.run(toy(LABEL, kmax=140), seeds=[2, 7, 9], store=tmp_path / "runs.zarr")
    assert len(found) == 1


def test_an_export_replaces_only_a_file_and_only_on_request(folder, source, tmp_path):
    small = lwx.run(toy(), seeds=1, store=tmp_path / "small.zarr")
    for form in FORMS:
        lwx.export(tmp_path / "small.zarr", out := tmp_path / form)
        with pytest.raises(lwx.InputError, match="exists; name a new path"):
            lwx.export(folder / "runs.zarr", out, overwrite=form.endswith(".zarr"))
        assert_same(lwx.open(out), small)
    lwx.export(folder / "runs.zarr", tmp_path / "copy.nc", overwrite=True)
    assert_same(lwx.open(tmp_path / "copy.nc"), source)
    with pytest.raises(lwx.InputError, match=r"out\.mat names no known format"):
        lwx.export(folder / "runs.zarr", tmp_path / "out.mat")
    with pytest.raises(lwx.InputError, match="a run writes to a local folder"):
        lwx.run(toy(), store=tmp_path / "copy.nc")


def test_damage_is_never_exported(tmp_path):
    lwx.run(toy(), seeds=1, store=(store := tmp_path / "runs.zarr"))
    (store / "distance/c/0/0/0/0").unlink()
    for form in FORMS:
        with pytest.raises(lwx.StoreError, match=r"distance \(problem toy.* is lost"):
            lwx.export(store, tmp_path / form)
    assert list(tmp_path.iterdir()) == [store]


def test_foreign_and_truncated_files_are_named(folder, tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc")
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("notes.txt", "")
    for suffix in (".nc", ".zip"):
        with pytest.raises(lwx.InputError, match="is not an lwx store"):
            lwx.open(tmp_path / f"other{suffix}")
        (cut := tmp_path / f"cut{suffix}").write_bytes(
            (folder / f"copy{suffix}").read_bytes()[:9999]
        )
        with pytest.raises(lwx.StoreError, match=f"cut{suffix}: the file .* is damaged"):
            lwx.open(cut)


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture
def served(folder, tmp_path, monkeypatch):
    """A copy of the stores, and its URL on loopback."""
    monkeypatch.setenv("no_proxy", "*")
    shutil.copytree(folder, root := tmp_path / "www")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=root)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield root, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_stores_are_read_over_http(served, source, cli):
    root, url = served
    for form in ("runs.zarr/", "copy.zip", "copy.nc?version=1"):
        assert_same(lwx.open(f"{url}/{form}"), source)
    result = cli("verify", f"{url}/runs.zarr")
    assert (result.returncode, result.stderr) == (0, "")
    (root / "runs.zarr/gap/c/0/0/0/0").unlink()
    flip(root / "runs.zarr/gap/c/1/0/0/0")
    assert len(lwx.verify(f"{url}/runs.zarr")) == 2
    (root / "copy.zip").unlink()  # no earlier download stands in for it
    for name in ("copy.zip", "absent.zarr"):
        with pytest.raises(lwx.InputError, match=f"there is no store at {url}/{name}"):
            lwx.open(f"{url}/{name}")


@pytest.fixture
def s3(monkeypatch, tmp_path):
    """The options for a bucket `runs` on a moto server."""
    s3fs = pytest.importorskip("s3fs")
    from moto.server import ThreadedMotoServer

    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "*")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    options = {
        "key": "testing",
        "secret": "testing",
        "endpoint_url": "http://{}:{}".format(*server.get_host_and_port()),
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    s3fs.S3FileSystem(**options).mkdir("runs")
    yield {"storage_options": options}
    server.stop()


def test_a_round_trip_through_s3(folder, source, s3, tmp_path):
    for form in FORMS:
        lwx.export(folder / "runs.zarr", url := f"s3://runs/{form}", **s3)
        assert_same(lwx.open(url, **s3), source)
        with pytest.raises(lwx.InputError, match="exists"):
            lwx.export(folder / "runs.zarr", url, **s3)
    lwx.export(url, tmp_path / "back.zarr", **s3)
    assert_same(lwx.open(tmp_path / "back.zarr"), source)
    with pytest.raises(lwx.StoreError, match="cannot write s3://absent/copy"):
        lwx.export(folder / "runs.zarr", "s3://absent/copy.nc", **s3)


def test_merging_equals_one_run(tmp_path):
    short, long = toy(deltas=[0.01, 0.02]), toy("long", 2.0, kmax=140)
    a, b, c = (tmp_path / name for name in ("a.zarr", "b.zarr", "c.zarr"))
    lwx.run(short, seeds=[1, 2], store=a)
    interrupted(short, after=1, seeds=[0, 2], store=b)
    lwx.run(long, seeds=3, store=b)
    lwx.run(short, seeds=[0], store=c)
    expected = lwx.run([short, long], seeds=3)
    for out in (tmp_path / "all", tmp_path / "all.nc"):
        lwx.merge([a, b, c], out)
        assert_same(lwx.open(out), expected)
    assert_same(plain(tmp_path / "all"), expected)
    with computed() as found:
        lwx.run([short, long], seeds=3, store=tmp_path / "all")
    assert found == []
    before = contents(a)
    with pytest.raises(lwx.InputError, match="exists"):
        lwx.merge([a, b], a)
    assert contents(a) == before


def nudged(factor):
    return lambda values: values | {"gap": values["gap"] * factor}


def diverged(values):
    return values | {"state": np.full_like(values["state"], State.DIVERGED)}


@pytest.mark.parametrize(
    ("settings", "change", "named"),
    [
        ({"kmax": 32}, dict, r"'toy' differs from .*a\.zarr to .*b\.zarr: kmax was 16"),
        ({"every_k": True}, dict, "different k axes"),
        ({}, nudged(1.001), r"gap \(problem toy, delta 1%, seeds 1 to 1\) in .*b\.zarr conflicts"),
        ({}, diverged, r"state \(problem toy, delta 1%, seeds 1 to 1\)"),
        ({}, nudged(1 + 1e-12), None),
    ],
)
def test_merging_refuses_conflicts(tmp_path, monkeypatch, settings, change, named):
    stores, compute = [tmp_path / "a.zarr", tmp_path / "b.zarr"], Job.compute
    lwx.run(toy(), seeds=[0, 1], store=stores[0])
    monkeypatch.setattr(Job, "compute", lambda *arguments: change(compute(*arguments)))
    lwx.run(toy(), seeds=[1, 2], store=stores[1], **settings)
    if named is None:
        lwx.merge(stores, tmp_path / "all.zarr")
        assert_same(lwx.open(tmp_path / "all.zarr").sel(seed=[0, 1]), lwx.open(stores[0]))
        return
    with pytest.raises(lwx.InputError, match=named):
        lwx.merge(stores, tmp_path / "all.zarr")
    assert sorted(tmp_path.iterdir()) == stores


def test_info_shows_contents_progress_and_provenance(folder, capsys):
    text = " ".join(printed(capsys, "info", folder / "runs.zarr").out.split())
    for fact in (
        "lwx format 1, 64 points per octave, 4 of 5 trajectories done",
        f"{LABEL} runs 2 of 3 done, 0 diverged deltas 1% seeds 3, from 2 to 9",
        "wild runs 1 of 1 done, 1 diverged",
        "rings=3",
        "freedom",
        f"lwx {lwx.__version__}",
        f"numpy {np.__version__}",
    ):
        assert fact in text

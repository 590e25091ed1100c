"""A killed run or a full disk loses no number. benchmarks/kills.py does this at random moments."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from ensembles import assert_refused, assert_same, toy

import lwx
from benchmarks.kills import Trials, command, full_disk, killed_at


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    return Trials(tmp_path_factory.mktemp("crashes"))


@pytest.mark.parametrize(
    ("stage", "mishap", "moment", "outcome"),
    [
        ("creation", killed_at, "seed/c/0", "absent"),
        ("creation", killed_at, "runs.zarr/state/c/0/0/0", "partly done"),
        ("extension", killed_at, "gap/zarr.json", "whole"),
        ("extension", killed_at, "runs.zarr/zarr.json", "whole"),
        ("extension", killed_at, "error/c/1/1/0/1", "partly done"),
        ("overwrite", killed_at, "first/x0/zarr.json", "partly done"),
        ("repair", killed_at, "steps/c/0/0/0", "partly done"),
        ("lengthening", killed_at, "error/c/0/0/0/1", "whole"),
        ("creation", full_disk, 10, "absent"),
        ("extension", full_disk, 70, "partly done"),
    ],
)
def test_a_mishap_leaves_a_store_that_resumes(trials, stage, mishap, moment, outcome):
    trials.reset(stage)
    assert trials.run(stage, mishap, moment) is None
    assert trials.inspect(stage) == outcome
    trials.resume(stage)


def test_another_command_may_follow_an_extension_that_was_cut_off(trials):
    trials.reset("extension")
    assert trials.run("extension", killed_at, "runs.zarr/zarr.json") is None
    problems = [command("creation")["problems"], toy(deltas=[0.05])]
    ds = lwx.run(problems, seeds=[2, 3, 8], store=trials.store)
    assert_same(ds, lwx.run(problems, seeds=[2, 3, 8]))
    assert lwx.verify(trials.store) == []


def test_values_are_flushed_before_their_state_is_written(tmp_path, monkeypatch):
    events, fsync, replace = [], os.fsync, Path.replace

    def syncing(descriptor):
        fsync(descriptor)
        events.append(os.fstat(descriptor).st_ino)

    def replacing(draft, path):
        events.append(path)
        return replace(draft, path)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(Path, "replace", replacing)
    lwx.run(toy(), seeds=1, store=(store := tmp_path / "runs.zarr"))
    done = events.index(store / "state/c/0/0/0")
    values = [file for file in store.glob("*/c/0/0/**/0") if file.is_file()]
    assert len(values) == 10
    for file in set(values) - {events[done]}:
        placed = events.index(file)
        assert file.stat().st_ino in events[events.index(store) : placed]
        assert file.parent.stat().st_ino in events[placed:done]


def test_an_export_that_runs_out_of_room_ends_in_one_message(tmp_path):
    sample = Path(__file__).parents[1] / "data" / "sample.zarr"
    limited = ["sh", "-c", 'ulimit -f 100 && exec "$0" "$@"', sys.executable, "-m", "lwx"]
    command = [*limited, "export", sample, tmp_path / "copy.nc"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert_refused(result, 1, "cannot write", "copy.nc")
    assert not any(tmp_path.iterdir())

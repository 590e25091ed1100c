"""The main job from the command line, study files, and bad input."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lwx
from lwx.cli import command
from lwx.ensemble.plan import make_plan
from lwx.parallel import cluster, memory
from lwx.testbed.catalogue import BUILT_IN

STUDY = """\
seeds = "3-5"
kmax = 40
deltas = ["0.7%", 0.007, "2 %"]

[problems.diffusion]

[problems."=grob ü"]
problem = "hammerstein"
options = { cells = 8 }
kmax = 131
omega = 0.01
noise = { model = "coloured", slope = -1 }
"""


def test_a_study_runs_and_is_summarised(cli, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    done = cli("run", "study.toml", "--workers", "1", "--dashboard", "0", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Dashboard: http://127.0.0.1:" in done.stderr
    ds = lwx.open(tmp_path / "runs.zarr")
    assert (list(ds.seed), list(ds.delta), list(ds.kmax)) == ([3, 4, 5], [0.007, 0.02], [40, 132])
    assert ds.omega[1] == 0.01
    assert done.stdout == cli("summary", "runs.zarr", cwd=tmp_path).stdout
    printed = cli("summary", "runs.zarr", "--csv", "--rules", "HD,DP", "--tau", "3", cwd=tmp_path)
    frame = pd.read_csv(io.StringIO(printed.stdout))
    ratios = lwx.select(ds, "HD,DP", tau=3).error_ratio.median("seed")
    assert_allclose(frame.error_ratio_median, ratios.transpose(..., "rule").values.ravel())
    assert list(frame.problem.unique()) == ["diffusion", "'=grob ü"]


def test_the_table_fits_100_columns_and_shows_each_figure(capsys, tmp_path):
    deltas = [0, 1e-5, 0.001, 0.002, 0.0033, 0.01, 0.02, 0.9]
    ds = lwx.run("diffusion", seeds=5, deltas=deltas, kmax=4096, store=tmp_path / "s")
    command.main(["summary", str(tmp_path / "s")], standalone_mode=False)
    lines = capsys.readouterr().out.splitlines()
    ratio = lwx.select(ds.sel(delta=0.01), "HD").error_ratio.compute()
    assert max(map(len, lines)) <= 100
    assert any(f"{ratio.median():.2f} ({ratio.quantile(0.95):.2f}) 100%" in line for line in lines)
    assert any(line.startswith("diverged") for line in lines)


def test_problems_lists_them_all(capsys):
    command.main(["problems"], standalone_mode=False)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[1:] if line[0] != " "] == list(BUILT_IN)


def test_help_loads_no_scientific_library():
    code = "import sys, lwx.cli; print({'numpy', 'dask', 'rich'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run hamerstein", "unknown problem 'hamerstein'; did you mean 'hammerstein'?"),
        ("run --deltas 5", "delta 5 would be 500 % noise; write 5% or 0.05"),
        ("run --deltas 0,5%", "decimal comma"),
        ("run --deltas 1,5%", "decimal comma"),
        ("solve hammerstein y.txt -o notes/mine.txt/x.nc", "is a file"),
        ("run --seeds 0", "seeds is 0"),
        ("run --seeds -3", "seeds is -3"),
        ("run --kmax 0", "kmax is 0"),
        ("run --workers 0", "workers is 0"),
        ("run --record CGV", "did you mean 'GCV'?"),
        ("run --seeds 9000000 --kmax 1000000 --every-k", "of disk"),
        ("run -o notes", "notes is not an lwx store"),
        ("run -o notes/mine.txt", "is not an lwx store"),
        ("run -o notes/mine.txt/runs.zarr", "is a file"),
        ("run -o runs.nc", "lwx export"),
        ("run absent.toml", "absent.toml"),
        ("run absent.py:mine", "cannot read absent.py"),
        ("summary notes", "notes is not an lwx store"),
        ("summary absent.zarr", "there is no store at absent.zarr"),
        ("check hamerstein", "did you mean"),
    ],
)
def test_bad_input_is_named_before_any_work(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notes").mkdir()
    Path("notes/mine.txt").write_text("mine")
    with pytest.raises(lwx.InputError) as raised:
        command.main(arguments.split(), standalone_mode=False)
    assert message in str(raised.value)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["mine.txt", "notes"]


def test_bad_input_is_one_line_and_exit_2(cli, tmp_path):
    done = cli("run", "--deltas", "5", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cli("run", "--kmax", "many", cwd=tmp_path).returncode == 2


def test_a_plan_beyond_the_memory_is_refused():
    with pytest.raises(lwx.InputError, match=r"of memory.*give store="):
        lwx.run(seeds=5_000_000)


V1_FILES = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
V2_FILES = "memory.max", "memory.current", "inactive_file"


@pytest.mark.parametrize(
    ("membership", "limited", "names"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7", V2_FILES),
        ("0::/", "", V2_FILES),
        ("5:cpu:/\n4:memory:/slurm/job_7/step_0\n0::/", "memory/slurm/job_7", V1_FILES),
        ("4:memory:/docker/hidden", "memory", V1_FILES),
    ],
)
def test_a_cgroup_limits_plans_and_workers(membership, limited, names, tmp_path, monkeypatch):
    limit, usage, cache = names
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / limited / "step_0").mkdir(parents=True)
    (tmp_path / limited / "step_0" / limit).write_text("max\n")
    (tmp_path / limited / limit).write_text("500000000\n")
    (tmp_path / limited / usage).write_text("490000000\n")
    (tmp_path / limited / "memory.stat").write_text(f"anon 400000000\n{cache} 90000000\n")
    monkeypatch.setattr(memory, "MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    with pytest.raises(lwx.InputError, match=r"of memory, and 100\.0 MB are free"):
        lwx.run("diffusion", seeds=10_000, deltas=0.01, kmax=4096)
    assert cluster.most_local_workers() == 1


def test_check_names_a_wrong_vjp_and_exits_with_2(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import lwx\nsquare = lwx.Problem('square', lambda x: x * x, lambda x, w: x * w, [1, 2])\n"
    )
    done = cli("check", "mine.py:square", cwd=tmp_path)
    assert (done.returncode, "does not match forward" in done.stdout) == (2, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_study_reads_in_any_encoding_and_line_end(encoding, end, tmp_path):
    text = STUDY.replace('"0.7%"', '"0,7 percent"').replace("\n", end)
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    problem = make_plan(tmp_path / "study.toml").problems[1]
    assert (problem.name, problem.deltas, problem.x0.size) == ("=grob ü", (0.007, 0.02), 9)


def test_arguments_override_a_study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    plan = make_plan(tmp_path / "study.toml", seeds=2, kmax=7)
    assert (list(plan.seeds), [problem.kmax for problem in plan.problems]) == ([0, 1], [7, 7])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('problems = ["diffusion"]\nseed = 3', "unknown key 'seed'; did you mean 'seeds'?"),
        ("[problems.diffusion]\ndelta = 0.1", r"key in \[problems.diffusion\] 'delta'; did you"),
        ("[problems.diffusion]\noptions = { cell = 9 }", "option of diffusion 'cell'"),
        ("[problems.diffusion]\nnoise = 'pink'", "unknown noise model 'pink'"),
        ("[problems.diffusion]\ndeltas = [1%]", "is not TOML.*line 2"),
        ('problems = ["diffusion"]\nevery_k = "no"', "every_k is 'no'"),
        ('problems = ["diffusion"]\nkmax = 1.5', "kmax is 1.5"),
        ("[problems.diffusion]\nseeds = 3", "move it to the top"),
        ("[problems.diffusion]\n[problems.diffusion]", "each problem and each key once"),
        ("seeds = 3", "name the problems"),
        pytest.param("seeds = " + "9" * 5000, "thousands of digits", id="long number"),
    ],
)
def test_mistakes_in_a_study_are_named(text, message, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(lwx.InputError, match=message):
        lwx.run(tmp_path / "study.toml")


@pytest.mark.parametrize("depth", [90, 300, 5000, 200_000])
@pytest.mark.parametrize("key", ["seeds", "deltas", "noise", "bounds", "options.cells"])
def test_a_deeply_nested_study_is_refused(depth, key, tmp_path):
    lists, tables = "[" * depth + "]" * depth, "{a=" * depth + "1" + "}" * depth
    for line in (f"{key} = {lists}", f"{key} = {tables}", f"{key}{'.a' * depth} = 1"):
        parts = [line, "[problems.diffusion]"]
        (tmp_path / "study.toml").write_text("\n".join(parts if key == "seeds" else parts[::-1]))
        with pytest.raises(lwx.InputError, match="100 deep" if depth > 100 else None):
            make_plan(tmp_path / "study.toml")


def test_the_papers_study_has_its_six_cases_and_the_second_fluxes():
    problems = make_plan(Path(__file__).parents[1] / "data" / "paper.toml").problems
    assert [problem.name for problem in problems] == [*list(BUILT_IN)[:6], "aet100_linear"]
    assert problems[-1].origin["options"]["fluxes"] == "linear"


def test_a_study_names_a_noise_function_beside_it(tmp_path):
    (tmp_path / "mine.py").write_text("def flat(rng, y):\n    return rng.uniform(-1, 1, y.shape)\n")
    (tmp_path / "study.toml").write_text('problems = ["diffusion"]\nnoise = "mine.py:flat"')
    own = lwx.run(tmp_path / "study.toml", seeds=2, kmax=8)
    assert own.error.equals(lwx.run("diffusion", seeds=2, kmax=8, noise="uniform").error)


def test_a_very_short_store_with_any_label_is_summarised_in_any_encoding(cli, tmp_path):
    lwx.run(lwx.get_problem("diffusion").replace(name="δ"), seeds=2, kmax=1, store=tmp_path / "s")
    done = cli("summary", "s", cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, r"\u03b4")


def test_a_part_that_xarray_saved_is_not_called_damaged(tmp_path):
    lwx.run(seeds=1, kmax=4).isel(problem=[0]).to_netcdf(tmp_path / "part.nc")
    with pytest.raises(lwx.InputError, match="only a part of a store"):
        lwx.open(tmp_path / "part.nc")

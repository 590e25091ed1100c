"""Small ensembles, and ways to compare and to harm their stores."""

import errno
import itertools
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr

import lwx
from lwx.cli import command
from lwx.ensemble import cutting
from lwx.ensemble.job import Job
from lwx.store import access
from lwx.store.writer import Writer

ODD = "<b>$x$_&=1+1/.."
SMOOTHING = np.tril(np.ones((6, 6))) / 6


def toy(name="toy", scale=1.0, **settings):
    """F(x) = scale * A exp(x), in six unknowns."""
    return lwx.Problem(
        name,
        forward=lambda x: scale * SMOOTHING @ np.exp(x),
        vjp=lambda x, w: scale * np.exp(x) * (SMOOTHING.T @ w),
        x0=np.full(6, 0.1),
        truth=np.linspace(0.2, 0.7, 6),
        **{"kmax": 16, "deltas": [0.01]} | settings,
    )


def assert_same(found, expected, rtol=0.0):
    """Equal labels, states and values."""
    assert set(found.variables) == set(expected.variables)
    found, expected = (ds.compute(scheduler="threads") for ds in (found, expected))
    for name, variable in expected.variables.items():
        assert found[name].dims == variable.dims, name
        if variable.dtype.kind == "f":
            np.testing.assert_allclose(found[name], variable, rtol=rtol, atol=0, err_msg=name)
        else:
            assert found[name].values.tolist() == variable.values.tolist(), name


def selection(ds, **options):
    return lwx.select(ds, **options).compute(scheduler="threads")


def plain(store, **options):
    """A store as a colleague with only xarray opens it."""
    return xr.open_zarr(store, **options)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def flip(file, position=None, bit=0):
    content = bytearray(file.read_bytes())
    content[len(content) // 2 if position is None else position] ^= 1 << bit
    file.write_bytes(content)


@contextmanager
def computed():
    """Collect the (label, delta, seed) of each trajectory that this process computes."""
    found, compute = [], Job.compute

    def noting(job, deltas, seeds):
        found.extend((job.problem.name, d, s) for d, s in zip(deltas, seeds, strict=True))
        return compute(job, deltas, seeds)

    with mock.patch.object(Job, "compute", noting):
        yield found


@contextmanager
def after_each_write(action):
    """Cut runs into tasks of one block, and call `action` with the count of those written."""
    write, written = Writer.write, []

    def writing(*arguments):
        write(*arguments)
        written.append(None)
        action(len(written))

    with mock.patch.object(Writer, "write", writing), mock.patch.object(cutting, "MAX_ROWS", 1):
        yield


@contextmanager
def failing_reads(part, times, number=errno.ESTALE):
    """Make the first reads of files whose path contains `part` fail. Retries do not pause."""
    read, count = Path.read_bytes, itertools.count()

    def flaky(path):
        if part in path.as_posix() and next(count) < times:
            raise OSError(number, "the disk has a bad moment")
        return read(path)

    with mock.patch.object(Path, "read_bytes", flaky), mock.patch.object(access, "PAUSES", [0] * 3):
        yield


def interrupted(problems, after, **settings):
    """Run until Ctrl-C comes, after this many blocks."""

    def interrupt(count):
        if count == after:
            raise KeyboardInterrupt

    with after_each_write(interrupt), pytest.raises(KeyboardInterrupt):
        lwx.run(problems, **settings)


def printed(capsys, *arguments):
    """What a command prints, without the cost of a new process."""
    capsys.readouterr()
    command.main(list(map(str, arguments)), standalone_mode=False)
    return capsys.readouterr()


def assert_refused(result, code, *words):
    """A command ended in one message."""
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    assert all(word in message for word in words), message

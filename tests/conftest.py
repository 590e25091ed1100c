"""Fixtures that several test files share."""

import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def cli():
    """Run `python -m lwx` with these arguments. Keywords go to `subprocess.run`."""

    def run(*args, **options):
        command = [sys.executable, "-m", "lwx", *map(str, args)]
        return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)

    return run

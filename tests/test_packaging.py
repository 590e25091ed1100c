"""What is installed and promised."""

import ast
import re
import tomllib
from pathlib import Path

import yaml

import lwx

ROOT = Path(__file__).parents[1]
# Imports run from later stations to earlier ones, and never back.
STATIONS = "problems noise landweber store ensemble rules statistics plot reporting solving cli"


def test_conda_and_pip_have_the_same_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    _python, *packages, _pip, _lwx = yaml.safe_load((ROOT / "environment.yml").read_text())[
        "dependencies"
    ]
    assert packages == project["dependencies"]


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in lwx.__all__:
        assert getattr(lwx, name).__doc__, name
        assert re.search(rf"`(lwx\.)?{name}\b", reference), name


def test_imports_never_run_back():
    rank = {name: i for i, name in enumerate(STATIONS.split())}
    for file in (ROOT / "lwx").rglob("*.py"):
        station = file.relative_to(ROOT / "lwx").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if station in rank and isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    package, other = f"{node.module}.{alias.name}".split(".")[:2]
                    assert package != "lwx" or rank.get(other, 0) <= rank[station], file

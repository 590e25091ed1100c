"""What is installed and promised."""

import ast
import inspect
import re
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

import pytest
import yaml

import lwx

ROOT = Path(__file__).parents[1]
# Imports run down this list, and never up or sideways. Every package must be on it.
FLOORS = [
    "__init__ __main__",
    "cli",
    "solving",
    "reporting",
    "plot",
    "statistics",
    "ensemble",
    "store parallel",
    "tracing rules",  # rules see curves, and nothing of how they are made or kept
    "testbed",
    "methods",
    "checks adapters",
    "noise",
    "problems",
    "curves files simd schema scripts progress",
    "arrays method_names inputs neighbours optional",
    "errors",
]


def test_conda_and_pip_have_the_same_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    _python, *packages, _pip, _lwx = yaml.safe_load((ROOT / "environment.yml").read_text())[
        "dependencies"
    ]
    assert packages == project["dependencies"]


PUBLIC = [getattr(lwx, name) for name in lwx.__all__ if name != "plot"]
PUBLIC += [getattr(lwx.plot, name) for name in lwx.plot.__all__]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_every_public_name_has_an_example_and_documents_its_arguments(public):
    assert ">>>" in public.__doc__
    if not inspect.isfunction(public):
        return
    signature, parameters = inspect.signature(public), public.__doc__.partition("Parameters")[2]
    for name, parameter in signature.parameters.items():
        assert re.search(rf"^ {{0,4}}(\w+, )*\*{{0,2}}{name}\b", parameters, re.M), name
        assert parameter.annotation not in (Any, parameter.empty), name
    assert signature.return_annotation is None or "Returns" in public.__doc__


def parts_imported_by(file):
    """The packages and modules directly under lwx that a file imports, at its top or later."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{file} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from (name.split(".")[1] for name in names if name.startswith("lwx."))


def test_imports_run_down_the_floors():
    depth = {part: i for i, floor in enumerate(FLOORS) for part in floor.split()}
    for file in (ROOT / "lwx").rglob("*.py"):
        own = file.relative_to(ROOT / "lwx").parts[0].removesuffix(".py")
        assert own in depth, f"give {own} a floor"
        for other in set(parts_imported_by(file)) - {own}:
            assert depth[other] > depth[own], f"{file} imports {other}"


def modules_imported_by(file, known):
    """Also those imported in a function or for type checking. The lazy top of lwx is no import."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in known else node.module


def test_no_modules_import_each_other_in_a_circle():
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "lwx").rglob("*.py")
    }
    graph = {name: set(modules_imported_by(file, files)) for name, file in files.items()}
    order = list(TopologicalSorter(graph).static_order())  # or a CycleError, which names it
    assert order.index("lwx.tracing.trace") < order.index("lwx.solving.solver")


def test_rules_know_nothing_of_problems_or_iterations():
    imported = {
        part for f in (ROOT / "lwx" / "rules").rglob("*.py") for part in parts_imported_by(f)
    }
    assert imported.isdisjoint({"problems", "methods", "testbed"})

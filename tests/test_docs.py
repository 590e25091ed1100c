"""Run each example, and the Python blocks of each page in order.

A block of `text` right below a Python block is what that prints, with ... for any text.
"""

import doctest
import io
import re
import runpy
import shlex
import shutil
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from matplotlib import pyplot

import lwx
from lwx.cli import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Programs written against 0.1.0 keep working, so these files are never edited.
RELEASED = sorted((ROOT / "tests" / "examples-0.1.0").glob("*.md"))
EXAMPLE = re.compile(r"^```python\n(.*?)^```(?:\s+^```text\n(.*?)^```)?", re.DOTALL | re.M)
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.M)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run_python_blocks(page):
    namespace = {"__name__": "page"}
    for block, shown in EXAMPLE.findall(page.read_text("utf-8")):
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(block, page.name, "exec"), namespace)
        is_as_shown = doctest.OutputChecker().check_output(shown, printed.getvalue(), LOOSELY)
        assert is_as_shown or not shown, f"{block}prints\n{printed.getvalue()}and not\n{shown}"


def lwx_commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("lwx ")]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.M)


def anchors(page):
    """Those of the page's headings, as GitHub spells them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def in_a_new_folder(tmp_path, monkeypatch):
    for folder in ("data", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    # A stand-in for the README's public measurement.
    shutil.copy(ROOT / "data" / "synthetic-spectrum.csv", tmp_path / "exampleData.csv")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs" / "figures" / "pictures.py"))["write_files"]()
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_the_python_blocks_run(page, in_a_new_folder):
    run_python_blocks(page)


def test_an_output_that_a_page_shows_wrongly_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1 / 8)\n```\n\n```text\n0.13...\n```\n")
    with pytest.raises(AssertionError, match=r"0\.125"):
        run_python_blocks(page)


@pytest.mark.parametrize("page", RELEASED, ids=name_of)
def test_the_examples_of_the_first_release_still_run(page, in_a_new_folder):
    assert blocks(page, "python")
    run_python_blocks(page)


def test_the_example_writes_its_report(in_a_new_folder):
    runpy.run_path("examples/saturating_camera.py", run_name="__main__")
    assert "camera" in Path("camera.html").read_text(encoding="utf-8")


def test_the_commands_of_the_readme_run_without_a_warning(cli, in_a_new_folder):
    commands = lwx_commands(ROOT / "README.md")
    assert len(commands) >= 3
    for arguments in commands:
        done = cli(*arguments, *["--dashboard", "0"] * (arguments[0] == "run"))
        assert (done.returncode, "warning" in done.stderr.lower()) == (0, False), done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if lwx_commands(page)], ids=name_of)
def test_the_commands_on_a_page_have_flags_that_exist(page):
    for name, *arguments in lwx_commands(page):
        command.commands[name].make_context(name, arguments)


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference" / "python.md").read_text("utf-8")
    public = {*lwx.__all__, *(f"plot.{name}" for name in lwx.plot.__all__)} - {"plot"}
    assert set(re.findall(r"^   lwx\.(\S+)$", reference, re.M)) == public


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_a_file_and_to_its_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"

"""The HTML report, in a real browser, and the files beside it."""

import html
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

import lwx
from lwx.plot.ensemble import summary
from lwx.reporting import table_files, verdict
from lwx.schema import State
from lwx.store.layout import safe_name

LABEL = "=<b>$x$_&=1+1/.."
OWN = "_<i>$y$"
QUIET = "gpu quic background-networking component-update sync"
CHROMIUM_ARGS = ["--no-first-run", *(f"--disable-{name}" for name in QUIET.split())]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path, s = tmp_path_factory.mktemp("report") / "runs.zarr", np.geomspace(1, 0.01, 20)
    own = lwx.Problem(LABEL, lambda x: s * x, lambda x, w: s * w, np.zeros(20), np.sqrt(s))
    small = lwx.get_problem("hammerstein", cells=16)
    problems = [own, small, small.replace(name="wild", omega=50.0), small.replace(name="waiting")]
    lwx.run(problems, deltas=[0, 0.01, 0.05], seeds=4, kmax=128, store=path)
    return path


@pytest.fixture(scope="module")
def half(store):
    ds = lwx.open(store).compute()
    ds.state.loc["waiting"] = ds.state.loc["hammerstein", 0.05] = State.PENDING
    return ds


@pytest.fixture(scope="module")
def folder(half, store):
    rules = ["HD", "QO", "DP", "optimal", {OWN: lambda ds: ds.gap * ds.k**0.3}]
    lwx.report(half, store.parent / "report.html", figures=store.parent / "figures", rules=rules)
    return store.parent


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def words(path):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", path.read_text("utf-8"))).split())


def test_the_page_works_offline_in_chromium_and_fits_a_phone(folder, half):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    url, requests, complaints = (folder / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_ARGS)
        page = browser.new_page(viewport={"width": 360, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.goto(url)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        # Two in the answer, four for each started problem, and hammerstein's reconstruction.
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 15
        headings = page.locator("h2").all_inner_texts()
        assert headings[1:-1] == [*half.problem.values, "What the theory asks"]
        rows = page.locator("#problem-2 > .scroll tbody tr")
        assert rows.locator("th").all_inner_texts() == ["HD", "QO", "DP", OWN]
        ratios = lwx.select(half, "DP").error_ratio.sel(problem="hammerstein", delta=0.01)
        assert rows.nth(2).locator("td b").nth(1).inner_text() == f"{ratios.median().item():.2f}"
        page.get_by_text("Rule against rule").first.click()
        assert page.locator("details table").first.is_visible()
        browser.close()
    assert complaints == [] and [r for r in requests if not r.startswith("data:")] == [url]


def test_the_answer_admits_what_is_wrong(folder):
    answer = words(folder / "report.html").partition("Failed runs count")[0]
    assert "16 of 48 runs are unfinished" in answer
    assert "waiting No run has finished yet" in answer
    assert "Runs of wild diverged at δ = 0% (4 of 4), 1% (4 of 4), 5% (4 of 4)" in answer
    assert f"HD, QO, {OWN} found no k at all at δ = 0%, 1% and 5% (4 of 4 runs)" in answer
    assert "The optimum sits at kmax" in answer and "no good rule" in answer
    assert not re.search(r"\bnan\b", words(folder / "report.html"))


def test_a_label_stays_text_in_every_file(folder):
    figures = folder / "figures"
    assert names(folder) == ["figures", "report.html", "runs.zarr"]
    assert all(re.fullmatch(r"[\w-]+\.(pdf|csv|tex)", name) for name in names(figures))
    assert (figures / f"{safe_name(LABEL)}-error.pdf").read_bytes().startswith(b"%PDF")
    for name in ("answer", "summary", "rates"):
        assert pd.read_csv(figures / f"{name}.csv").problem[0] == f"'{LABEL}"
    latex = (figures / "answer.tex").read_text()
    assert r"=\textless{}b\textgreater{}\$x\$\_\&=1+1/.. &" in latex


def test_latex_cells():
    frame = pd.DataFrame({"a_b": ["[x]\n\\y--%", "*"], "n": [np.inf, 32768.0], "m": [np.nan, 0.5]})
    assert table_files.to_latex(frame).splitlines()[:5] == [
        r"\begin{tabular}{lrr}",
        r"a\_b & n & m \\",
        r"\hline",
        r"{[}x] \textbackslash{}y-{}-\% & $\infty$ & -- \\",
        r"{*} & 32768 & 0.5 \\",
    ]


def judged(**ratios):
    """The verdict on rules with these error ratios, one for each seed."""
    values = xr.DataArray(list(ratios.values()), {"rule": list(ratios)}, ["rule", "seed"])
    fields = {"status": 0, "optimal_status": 0, "state": State.DONE, "k_stop": 9, "k_optimal": 9}
    stops = xr.Dataset({name: xr.full_like(values, value) for name, value in fields.items()})
    stops = stops.assign(error=values, error_ratio=values).assign_coords(problem="p", delta=0.1)
    results = summary(stops, "delta"), lwx.wins(stops, pool="delta")
    return verdict.verdict(*(table.squeeze("problem") for table in results), stops.sizes["seed"])


def test_how_sure_the_answer_is():
    base, swing = np.linspace(1.2, 1.4, 60), np.resize([0.05, -0.04], 60)
    clear = judged(HD=base + 0.01, QO=base, LS=base, DP=base - 0.1)
    assert (clear.rule, clear.sureness) == ("QO", "clear")  # DP knows too much to compete
    assert "the same error as LS" in clear.reasons[0] and "100% of the runs" in clear.reasons[1]
    level = judged(HD=base + 0.02 + swing, QO=base)
    assert (level.rule, level.sureness) == ("QO", "open") and "beats HD" in level.reasons[-1]
    risky = judged(HD=base + 0.1, QO=np.where(base > 1.35, 9, base))
    assert risky.rule == "QO" and risky.reasons[-1].startswith("HD is safer")
    few = judged(HD=base[::3] + 0.1, QO=np.where(base > 1.33, 9, base)[::3])
    assert few.rule == "QO" and "safer" not in " ".join(few.reasons)
    assert judged(HD=[1.5], QO=[1.1]).sureness == "one seed only"


@pytest.mark.parametrize(
    ("part", "rules", "phrase"),
    [
        ({"problem": "hammerstein", "delta": 0.01, "seed": 2}, "HD,QO", "one seed only"),
        ({"problem": ["hammerstein"], "delta": [0]}, "DP", "DP never reached its level at δ = 0%"),
        ({"problem": "waiting"}, "auto", "0 finished runs"),
    ],
)
def test_small_parts_of_a_store(half, tmp_path, part, rules, phrase):
    text = words(lwx.report(half.sel(part), tmp_path / "new" / "r.HTM", rules=rules))
    assert phrase in text and not re.search(r"\bnan\b", text)


def test_the_command_prints_no_warning_and_needs_no_backend(cli, tmp_path):
    lwx.run(lwx.get_problem("hammerstein", cells=16), seeds=2, kmax=32, store=tmp_path / "s.zarr")
    broken = os.environ | {"MPLBACKEND": "module://no_such_backend"}
    done = cli("report", "s.zarr", "--discard", 5, "--no-flank", cwd=tmp_path, env=broken)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "Wrote report.html\n")
    text = words(tmp_path / "report.html")
    assert "The optimum sits at kmax" in text and "sought from k = 5 on tau" in text
    assert "finished runs from s.zarr" in text and str(tmp_path) not in text


@pytest.mark.parametrize(
    ("output", "figures", "message"),
    [
        ("notes.txt", None, "does not end in .html"),
        ("folder.html", None, "is a folder"),
        ("notes.txt/r.html", None, "which is a file"),
        ("r.html", "notes.txt", "which is a file"),
        ("memory://r.html", None, "no local path"),
    ],
)
def test_a_bad_destination_is_refused_first(tmp_path, monkeypatch, output, figures, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder.html").mkdir()
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(lwx.InputError, match=message):
        lwx.report("no such store", output, figures=figures)
    assert (tmp_path / "notes.txt").read_text() == "mine" and len(names(tmp_path)) == 2


def test_a_failure_leaves_the_old_page(half, tmp_path, monkeypatch):
    def full_disk(path, content):
        path.write_text("half a pa")
        raise OSError(28, "No space left on device")

    (page := tmp_path / "r.html").write_text("old")
    monkeypatch.setattr(type(page), "write_bytes", full_disk)
    with pytest.raises(lwx.StoreError, match="No space"):
        lwx.report(half.sel(problem="waiting"), page, rules="QO")
    assert page.read_text() == "old" and names(tmp_path) == ["r.html"]


def test_own_methods_and_quantities_are_reported(tmp_path):
    def steps(problem, data):
        x = problem.x0
        while True:
            yield (x := x + problem.omega * problem.vjp(x, data - problem.forward(x)))

    shaw, store = lwx.get_problem("shaw"), tmp_path / "runs.zarr"
    settings = {"deltas": "5%", "seeds": 2, "kmax": 32, "store": store}
    own = {"peak": lambda x, r: x.max(), "nowhere": lambda x, r: np.nan}
    lwx.run(shaw.replace(name="mine"), method=steps, record=["split", own], **settings)
    lwx.run(shaw, method="tikhonov", **settings)
    page = words(lwx.report(store, tmp_path / "report.html", rules=["DP"]))
    assert page.count("and its two parts") == 1
    assert page.count("Your quantity peak") == page.count("Your quantity nowhere") == 1
    assert "k stands for Tikhonov's weight" in page and "Landweber steps" not in page
    assert page.count("There is no reconstruction") == 1

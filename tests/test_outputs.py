"""What lwx writes is true and usable: its LaTeX, its fonts, its sources and its advice."""

import re
import shutil
import subprocess

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from ensembles import printed, toy
from matplotlib.figure import Figure

import lwx
from lwx.reporting import latex, table_files
from lwx.schema import Status

J = np.arange(1, 21.0)
DIAGONAL = lwx.from_matrix("diagonal", np.diag(1 / J), truth=J**-1.5)
needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def compile_tables(files, folder):
    body = "\n\n".join(rf"\input{{{file.as_posix()}}}" for file in files)
    (folder / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-600:]


def font_types(pdf):
    return set(re.findall(rb"/Subtype\s*/(Type3|CIDFontType2)", pdf.read_bytes()))


@pytest.fixture(scope="module")
def ds():
    return lwx.run(DIAGONAL, seeds=4, deltas="5%,10%", kmax=1024)


@pytest.fixture(scope="module")
def figures(ds, tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    odd = ds.isel(delta=[0]).assign_coords(problem=["Größe λ=2 & 5% #1"])
    with matplotlib.rc_context({"pdf.fonttype": 3}):
        lwx.report(odd, folder / "r.html", figures=folder, rules={"ξ_é": "HD", "mine": "optimal"})
    return folder


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("λΩ", r"$\lambda$$\Omega$"),
        ("µm²", r"$\mu$m\textsuperscript{2}"),
        ("Größe", r"Gr\"{o}{\ss}e"),
        ("e\u0301ế", r"\'{e}$\acute{\mbox{\^{e}}}$"),
        ("a---b", "a-{}-{}-b"),
        ("中\0", r"\lwxchar{中}{4E2D}\lwxchar{?}{0000}"),
    ],
)
def test_text_as_latex(text, expected):
    assert latex.escaped(text) == expected


@needs_pdflatex
def test_the_tables_of_a_report_and_any_character_compile(figures, tmp_path):
    signs = [*map(chr, (*range(0x500), *range(0x1E00, 0x2300))), *"中文かな한😀\ud800\ufeff"]
    rows = ["".join(signs[start : start + 50]) for start in range(0, len(signs), 50)]
    table = table_files.to_latex(pd.DataFrame({"label": rows}, dtype=object))
    (tmp_path / "all.tex").write_text(table, "utf-8")
    compile_tables([tmp_path / "all.tex", *figures.glob("*.tex")], tmp_path)


def test_pdf_figures_embed_truetype_fonts(figures, tmp_path, capsys):
    np.savetxt(tmp_path / "y.txt", lwx.get_problem("shaw").y)
    printed(capsys, "solve", "shaw", tmp_path / "y.txt", "--kmax", 64, "--plot", tmp_path / "x.pdf")
    files = [tmp_path / "x.pdf", *figures.glob("*.pdf")]
    assert len(files) > 5 and all(font_types(file) == {b"CIDFontType2"} for file in files)


def test_an_informed_rule_under_another_name_does_not_compete(figures):
    assert pd.read_csv(figures / "answer.csv").rule.tolist() == ["ξ_é"]
    assert "ξ_é: at its worst" in (figures / "r.html").read_text("utf-8")


def test_a_report_names_a_store_only_if_all_runs_are_from_it(tmp_path):
    first, second = (lwx.run(toy(), seeds=[s], store=tmp_path / f"day{s}.zarr") for s in (0, 1))
    joined = xr.concat([first, second], "seed", data_vars="minimal")
    for given, source in ((joined, "a Dataset"), (joined.sel(seed=[0]), "day0.zarr")):
        page = lwx.report(given, tmp_path / "r.html", rules="DP").read_text("utf-8")
        assert f"<title>When to stop: {source}</title>" in page


def test_ratios_pool_a_sweep_of_tau(ds):
    stops = lwx.select(ds, "DP", tau=[1.1, 1.5])
    ax = lwx.plot.ratios(stops, ax=Figure().add_subplot())
    assert sorted(ax.lines[0].get_xdata()) == sorted(stops.error_ratio.values.flat)


@pytest.mark.parametrize("draw", [lwx.plot.scorecard, lwx.plot.error_vs_delta])
def test_the_advice_on_a_sweep_works(draw, ds):
    stops = lwx.select(ds, ["DP", "QO"], tau=[1.1, 1.5])
    with pytest.raises(lwx.InputError, match=r"\.sel\(tau=") as caught:
        draw(stops)
    pooled = eval(re.search(r"lwx\.summarize.*", str(caught.value))[0])
    for advised in (pooled, stops.sel(tau=1.1)):
        assert draw(advised, ax=Figure().add_subplot()).has_data()


def test_an_ensemble_without_a_label_is_not_called_a_measurement(ds):
    with pytest.warns(lwx.LwxWarning, match="runs of unnamed problem at 5%"):
        lwx.summarize(lwx.select(ds.sel(k=slice(12)).squeeze("problem", drop=True)))


def test_rates_say_how_many_runs_have_no_stop():
    stops = lwx.select(
        lwx.run(DIAGONAL, seeds=4, deltas="5%,10%,20%", kmax=1024), ["DP", "optimal"]
    )
    stops.status.loc["DP", :, 0.2, :1] = Status.NO_MINIMUM
    stops.status.loc["DP", :, 0.1] = Status.UNSURE
    table = lwx.rates(stops)
    assert table.share_without_stop.values.tolist() == [[2 / 12], [0]]
    assert not lwx.rates(stops.sel(delta=[0.05, 0.1])).share_without_stop.any()

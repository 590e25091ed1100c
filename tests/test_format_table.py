"""Any summary as Markdown, LaTeX or CSV."""

import io

import numpy as np
import pandas as pd
import pytest
from ensembles import ODD, selection, toy
from markdown_it import MarkdownIt

import lwx

pytestmark = pytest.mark.filterwarnings("ignore::lwx.LwxWarning")


@pytest.fixture(scope="module")
def stops():
    problems = [toy(ODD, deltas=[0.01, 0.02]), toy("=other", deltas=[0.02])]
    return selection(lwx.run(problems, seeds=2), rules=["QO", "optimal"])


def as_csv(table):
    return pd.read_csv(io.StringIO(lwx.format_table(table, "csv")))


@pytest.mark.parametrize(("summary", "rows"), [(lwx.summarize, 6), (lwx.wins, 12), (lwx.rates, 2)])
def test_a_summary_has_a_row_for_each_cell_with_runs(stops, summary, rows):
    frame = as_csv(table := summary(stops))
    assert len(frame) == rows
    assert list(frame) == [*frame.columns[: len(table.coords)], *table.data_vars]
    name, last = next(iter(table.data_vars)), frame[frame.problem == ODD].iloc[-1]
    expected = table[name].sel({dim: last[dim] for dim in table.dims}).item()
    assert last[name] == pytest.approx(expected, rel=1e-12)
    assert len(lwx.format_table(table).splitlines()) == rows + 2
    assert lwx.format_table(table, "latex").count("\\\\\n") == rows + 1


def test_any_part_of_a_summary_is_a_table(stops):
    table = lwx.summarize(stops)
    one = table["count"].sel(rule="QO", problem="=other", delta=0.02)
    assert as_csv(one).to_dict("records") == [
        {"rule": "QO", "problem": "'=other", "delta": 0.02, "count": 2}
    ]
    assert len(as_csv(table.diverged)) == 8
    assert len(as_csv(table.error_median.stack(cell=["problem", "delta"]))) == 6
    wide = table.error_median.sel(problem=ODD).to_pandas()
    assert list(as_csv(wide)) == ["rule", "0.01", "0.02"]


def test_latex_has_the_rules_of_booktabs():
    frame = pd.DataFrame({"a_b": [1234.5, np.nan]}, pd.Index(["5%", "x"], name="name"))
    assert lwx.format_table(frame, "latex").splitlines() == [
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"name & a\_b \\",
        r"\midrule",
        r"5\% & 1234 \\",
        r"x & -- \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_labels_stay_text_in_markdown():
    labels = [ODD, "a|b", "_x_ *y* `z`", "[link](url)", "&amp; \\", "q05_low", "~~no~~"]
    text = lwx.format_table(pd.DataFrame({"label": labels}))
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    cells = [[(c.type, c.content) for c in t.children] for t in tokens if t.type == "inline"]
    assert cells == [[("text", label)] for label in ["label", *labels]]


def test_wrong_arguments_are_named(stops):
    with pytest.raises(lwx.InputError, match=r"html.*latex"):
        lwx.format_table(stops, "html")
    with pytest.raises(lwx.InputError, match="table is a str"):
        lwx.format_table("runs.zarr")

"""The paper of Hubmer, Sherina, Kindermann and Raik, redone over many seeds."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import lwx
from analysis.common import Output, finished, main, note, problems, show
from analysis.evidence import RULES, Case
from analysis.findings import findings

# In the paper's order, with the noise level at which it shows the functionals.
DELTAS = {
    "hammerstein": 0.01,
    "diffusion": 0.002,
    "aet75": 0.02,
    "aet100": 0.02,
    "spect": 0.05,
    "autoconvolution": 0.0005,
    "aet100_linear": 0.02,  # no case of the paper's: aet100 with other fluxes
}
GRADES = ["Excellent", "Good", "Average", "Bad"]
PRINTED = Path(__file__).parents[1] / "data" / "paper-table.csv"


def study(ds: xr.Dataset, out: Output) -> None:
    """Redraw the paper's figures, regrade its table, and test its findings."""
    found = dict(problems(ds))
    cases = {label: Case(found[label]) for label in DELTAS if label in found}
    remedy = "`lwx run data/paper.toml -o STORE` runs them"
    if not cases:
        raise lwx.InputError(
            f"the store has {', '.join(found)}, none of the paper's cases; {remedy}"
        )
    if absent := [label for label in DELTAS if label not in cases]:
        note(f"Note: the store lacks {', '.join(absent)}; {remedy}.")
    for label, case in cases.items():
        draw(label, case, out)

    grades = regrade(cases)
    out.table("grades", grades)
    show(
        "Grades: measured (printed). Good/Bad is at the least and the most noise.",
        side_by_side(grades),
    )
    six = grades[grades.problem != "aet100_linear"]
    same, near = (six.steps == 0).sum(), (six.steps <= 1).sum()
    print(f"Of {len(six)} printed grades, {same} agree and {near} are within one step.\n")

    verdicts = pd.DataFrame(findings(cases), columns=["problem", "finding", "verdict", "evidence"])
    out.table("findings", verdicts)
    for label, text, verdict, evidence in verdicts.itertuples(index=False):
        if label in (*cases, "all"):
            print(f"{verdict:<15} {label}: {text}.")
            print(textwrap.indent(textwrap.fill(evidence, 84), " " * 16))
    print("\n" + ", ".join(f"{n} {word}" for word, n in verdicts.verdict.value_counts().items()))


def draw(label: str, case: Case, out: Output) -> None:
    """The paper's two figures of a case, the second for the first finished seed."""
    number = 2 * list(DELTAS).index(label)
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    lwx.plot.error_vs_delta(case.table, ax=figure.add_subplot())
    out.figure(f"{number + 1:02}-{label}-error", figure)

    delta = float(case.ds.delta.sel(delta=DELTAS[label], method="nearest"))
    if delta != DELTAS[label]:
        note(f"Note: {label} lacks delta {100 * DELTAS[label]:g}%, so {100 * delta:g}% is drawn.")
    cell = case.ds.sel(delta=delta)
    one = cell.isel(seed=int(np.argmax(finished(cell).values)))
    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    lwx.plot.functionals(one, RULES, ax=left)
    lwx.plot.error_vs_k(one, [*RULES, "optimal"], ax=right)
    out.figure(f"{number + 2:02}-{label}-functionals", figure)


def regrade(cases: dict[str, Case]) -> pd.DataFrame:
    """A row for each printed grade, with ours and the median that it comes from.

    Ours is pooled over the noise levels. Where the paper grades small and large noise apart, ours
    are those of the smallest and the largest delta.
    """
    printed, rows = pd.read_csv(PRINTED, index_col=["problem", "indicator"]), []
    for label, case in cases.items():
        for indicator, by in (("index", "k_factor_median"), ("error", "error_ratio_median")):
            for rule in RULES:
                theirs = printed.loc[(label.removesuffix("_linear"), indicator), rule].split("/")
                ends = {"small": case.table.isel(delta=0), "large": case.table.isel(delta=-1)}
                parts = ends if len(theirs) == 2 else {"all": case.pooled}
                for grade, (noise, table) in zip(theirs, parts.items(), strict=True):
                    cell = table.sel(rule=rule)
                    ours = cell[f"{indicator}_grade"].item()
                    steps = abs(GRADES.index(ours) - GRADES.index(grade))
                    rows.append(
                        (label, indicator, rule, noise, float(cell[by]), ours, grade, steps)
                    )
    names = ["problem", "indicator", "rule", "noise", "median", "measured", "printed", "steps"]
    return pd.DataFrame(rows, columns=names)


def side_by_side(grades: pd.DataFrame) -> pd.DataFrame:
    short = grades.replace({"Excellent": "Exc", "Average": "Avg"})
    cells = short.groupby(["problem", "indicator", "rule"], sort=False)[["measured", "printed"]]
    joined = cells.agg("/".join)
    table = (joined.measured + " (" + joined.printed + ")").unstack("rule", sort=False)
    return table.rename_axis(index=[None, None], columns=None)


if __name__ == "__main__":
    main("paper", study)

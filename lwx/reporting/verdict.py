"""The answer that opens a report: which rule, how sure that is, and what went wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import xarray as xr

from lwx.inputs import percent
from lwx.schema import Status
from lwx.statistics.cells import is_informed
from lwx.statistics.cutoff import NOTED, UNGRADED, cut_off
from lwx.statistics.digits import ratio, share
from lwx.statistics.summary import LIMITS

BAD = LIMITS["error"][-1]
SAME = 0.95  # two rules with equal errors in this share of the runs count as one
NOTABLE = 0.1  # rarer failures stand in the tables of the problems alone
FAILURES = {
    Status.NO_MINIMUM: "found no minimum",
    Status.AT_KMAX: "ran to the end of the run",
    Status.NOT_REACHED: "never reached its level",
    Status.DIVERGED: "ran until the run diverged",
    Status.UNSURE: "was unsure",
    Status.MISSING: "found no k at all",
}


@dataclass(frozen=True)
class Verdict:
    """The best rule for one problem, with `row` as its statistics over all noise levels."""

    rule: str
    row: xr.Dataset
    sureness: str
    reasons: list[str]


def candidates(table: xr.Dataset) -> list[str]:
    """The rules that may be recommended.

    They are those with the most runs that a user with one measurement can apply, or else all.
    """
    runs = table["count"].sum([dim for dim in table.dims if dim != "rule"]).to_series()
    blind = runs[~is_informed(table)]
    runs = blind if blind.any() else runs
    return [str(name) for name in runs.index[runs == runs.max()]]


def verdict(pooled: xr.Dataset, duels: xr.Dataset, seeds: int) -> Verdict:
    """Judge the rules on one problem, from its `summarize` and `wins` pooled over delta."""
    rivals = candidates(pooled)
    pooled = pooled.sel(rule=rivals)
    keys = [pooled[name] for name in ("share_failed", "error_ratio_mean", "error_ratio_median")]
    rule = rivals.pop(np.lexsort(keys)[0])
    row = pooled.sel(rule=rule)
    if row.error_ratio_median > BAD:
        return Verdict(rule, row, "no good rule", [f"Even the best has a median above {BAD}."])
    if row.share_optimum_diverged >= UNGRADED:
        reason = "Most runs diverged while their error still fell, so their ratios say little."
        return Verdict(rule, row, "diverged", [reason])
    same = [name for name in rivals if duels.tie.sel(rule=rule, other=name) >= SAME]
    leads = {name: _lead(duels, rule, name) for name in rivals if name not in same}
    unbeaten = [name for name, lead in leads.items() if not lead > 0]
    reasons = [f"It gives the same error as {listing(same)}."] if same else []
    if leads:
        reasons.append(_closest_duel(duels, rule, min(leads, key=leads.__getitem__)))
    if unbeaten:
        reasons.append(f"These runs do not show that it beats {listing(unbeaten, 'or')}.")
    sureness = "open" if unbeaten else "clear" if leads else "no rival"
    reasons += _cautions(row, pooled)
    return Verdict(rule, row, "one seed only" if seeds == 1 else sureness, reasons)


def _lead(duels: xr.Dataset, rule: str, rival: str) -> float:
    """How far the interval of the rule's wins lies above that of its losses."""
    least_wins = float(duels.win_low.sel(rule=rule, other=rival))
    return least_wins - float(duels.win_high.sel(rule=rival, other=rule))


def _closest_duel(duels: xr.Dataset, rule: str, rival: str) -> str:
    duel, losses = duels.sel(rule=rule, other=rival), duels.win.sel(rule=rival, other=rule)
    return (
        f"Its closest rival is {rival}: {rule} has the smaller error in "
        f"{share(float(duel.win))} of the runs ({share(float(duel.win_low))} to "
        f"{share(float(duel.win_high))}), and {rival} in {share(float(losses))}."
    )


def _cautions(row: xr.Dataset, pooled: xr.Dataset) -> Iterator[str]:
    # With too few seeds the upper end is infinite, so that no rule is called safer.
    safest = pooled.isel(rule=int(np.argmin(pooled.error_ratio_q95.values)))
    if safest.error_ratio_q95_high < row.error_ratio_q95_low:
        tail = ratio(float(safest.error_ratio_q95))
        yield f"{safest.rule.item()} is safer, with a 95th percentile of {tail}."
    if (failed := float(row.share_failed)) >= NOTABLE:
        yield f"Take care: its status is not ok in {share(failed)} of the runs."


def headline(table: xr.Dataset) -> str:
    """The rule whose worst cell is best."""
    table = table.sel(rule=candidates(table))
    medians = table.error_ratio_median
    if medians.isnull().all():
        return "No run has finished yet."
    medians = medians.where(table.error_grade != "")
    if medians.isnull().all():
        return "The runs diverged while their error still fell, so they favour no rule."
    worst = medians.max(["problem", "delta"])
    if np.isinf(least := float(worst.min())):
        return "No rule has a finite median error ratio for every problem and noise level."
    best = listing(worst.rule.values[worst.values == least], "or")
    advice = (
        "No rule is good throughout, not even" if least > BAD else "For one rule throughout, take"
    )
    cell = "problem and noise level" if table.problem.size > 1 else "noise level"
    return (
        f"{advice} {best}: at its worst {cell}, the median error is "
        f"{ratio(least)} times the optimal one."
    )


def failures(table: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    """List the failures on one problem: the rules, what went wrong, and where."""
    table = table.drop_sel(rule="optimal", errors="ignore")
    deltas, counts = np.array([*map(percent, table.delta.values)]), table["count"].values
    rules_by_failure: dict[tuple[str, str], list[str]] = {}
    for i, rule in enumerate(table.rule.values):
        cells = {}
        for status, what in FAILURES.items():
            shares = table[f"share_{status.name.lower()}"].values[i]
            cells[what] = {
                d: f"{shares[d] * counts[i, d]:.0f} of {counts[i, d]} runs"
                for d in np.flatnonzero(shares >= NOTABLE)
            }
        silent = (table.error_ratio_median.values[i] > BAD) & (table.share_ok.values[i] >= 0.5)
        cells["stopped badly, with the status ok"] = {
            d: f"ratio {ratio(table.error_ratio_median.values[i, d])}"
            for d in np.flatnonzero(silent)
        }
        for what, details in cells.items():
            alike = groupby(details, details.get)
            if where := ", ".join(f"{listing(deltas[[*ds]])} ({detail})" for detail, ds in alike):
                rules_by_failure.setdefault((what, f"δ = {where}"), []).append(str(rule))
    for (what, where), rules in rules_by_failure.items():
        yield ", ".join(rules), what, where


def caveats(table: xr.Dataset, cells: xr.Dataset) -> Iterator[str]:
    """What limits all rules alike: unfinished and diverged runs, and too small a kmax.

    `table` pools the labels of each sweep, and `cells` keeps them apart.
    """
    runs = table[["count", "pending", "diverged"]].max("rule")
    if pending := int(runs.pending.sum()):
        yield (
            f"{pending} of {pending + int(runs['count'].sum())} runs are unfinished, and in no "
            "figure or table. Repeat the run's command to finish them."
        )
    for label in runs.problem.values[runs.diverged.any("delta")]:
        part = runs.sel(problem=label)
        counts = zip(part.delta.values, part.diverged.values, part["count"].values, strict=True)
        where = ", ".join(f"{percent(delta)} ({n} of {count})" for delta, n, count in counts if n)
        step = " All of them did, so try a smaller omega, or bounds." * part.diverged.equals(
            part["count"]
        )
        yield (
            f"Runs of {label} diverged at δ = {where}. They count, with their values until then."
            + step
        )
    lacking = (table["count"] < runs["count"]).any("delta").transpose("problem", "rule")
    for label, row in zip(lacking.problem.values, lacking.values, strict=True):
        if row.any():
            yield (
                f"Runs of {label} lack the values for {listing(lacking.rule.values[row])}: they "
                "are masked, or were not recorded. Such runs do not count for or against a rule."
            )
    if advice := cut_off(cells, NOTED):
        yield f"{advice[0].upper()}{advice[1:]}."


def listing(names: Sequence[str] | np.ndarray, word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

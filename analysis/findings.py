"""What the paper says in words, each with criteria that a store can meet or miss.

The criteria are ours. "Error" is the median error ratio, "index" the median factor between the
stopping and the optimal k, and a status stands for its share of the runs; all are pooled over the
noise levels unless one is named. Limits are those of the grades wherever one fits.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import xarray as xr

from analysis.common import HEURISTIC
from analysis.evidence import RULES, Case, Check, Missing, judge

EXCELLENT, GOOD, AVERAGE = 1.1, 1.5, 2.5
NEAR, CLOSE = 5, 2  # the limits of a good and of an excellent index
MOST, NEARLY_ALL = 0.5, 0.9
RESIDUAL, ITERATE = ["HD", "HR"], ["QO", "LS"]  # by what their functionals are made of
Findings = dict[str, Callable[[Case], list[Check]]]


def status(c: Case, name: str, rules: object, delta: float | None, least: float) -> Check:
    where = "" if delta is None else f" at {100 * delta:g}%"
    return Check(f"{name}{where}", c.get(f"share_{name}", rules, delta), "≥", least)


def error(c: Case, rules: object, sign: str, limit: float) -> Check:
    return Check("error", c.ratio(rules), sign, limit)


def index(c: Case, rules: object, sign: str, limit: float) -> Check:
    return Check("index", c.get("k_factor_median", rules), sign, limit)


def beat(c: Case, rules: list[str], others: list[str]) -> Check:
    return Check(f"wins against each of {', '.join(others)}", c.wins(rules, others), ">", MOST)


def parabola(c: Case) -> list[Check]:
    errors = c.errors("DP")
    return [
        Check("DP's error at the least noise over its lowest", errors[0] / errors.min(), ">", 1)
    ]


def near_dp(c: Case) -> list[Check]:
    k = c.get("k_stop_median", HEURISTIC, 0.01) / c.get("k_stop_median", "DP", 0.01)
    near = Check("factor to DP's k", k.where(k > 1, 1 / k), "≤", NEAR)
    return [status(c, "ok", HEURISTIC, 0.01, NEARLY_ALL), near]


def later_than_dp(c: Case) -> list[Check]:
    k = c.stops.k_stop
    later = c.share(k.sel(rule=ITERATE) > k.sel(rule="DP", drop=True))
    return [status(c, "ok", ITERATE, 0.02, NEARLY_ALL), Check("later than DP", later, ">", MOST)]


def steady(c: Case) -> list[Check]:
    errors = c.errors("DP")
    slopes = xr.DataArray(np.diff(np.log(errors)) / np.diff(np.log(errors.delta)))
    return [Check("range of the slopes between neighbours", slopes.max() - slopes.min(), "≤", 0.2)]


def jump(c: Case) -> list[Check]:
    twice = c.share(c.minima("QO", 0.002, 10) >= 2)
    steps = abs(np.log(c.stops.k_stop.sel(rule="QO").dropna("seed", how="all")).diff("delta"))
    c.errors("QO")
    jumps = (steps > np.log(NEAR)).any("delta").mean()
    return [
        Check("runs with two minima at 0.2%", twice, ">", MOST),
        Check(f"seeds whose k moves {NEAR}-fold between neighbouring deltas", jumps, ">", MOST),
    ]


def flat_after_optimum(c: Case) -> list[Check]:
    last = (c.ds.error.isel(k=-1) / c.stops.error.sel(rule="optimal")).compute()
    return [Check("error at kmax", last.median(), "≤", EXCELLENT)]


HAMMERSTEIN: Findings = {
    "Each functional has a spurious minimum in the first iterations": lambda c: [
        Check(
            "runs with one by k = 10 at 1%",
            c.share(c.minima(HEURISTIC, 0.01, 1, 10) > 0),
            "≥",
            NEARLY_ALL,
        )
    ],
    "Each has a true minimum too, near DP's index": near_dp,
    "HD and HR lose their minimum at large noise": lambda c: [
        status(c, "no_minimum", RESIDUAL, 0.02, MOST)
    ],
    "QO and LS keep theirs, and stop later than DP": later_than_dp,
    "The errors of QO and LS hardly depend on the noise": lambda c: [
        Check(
            "largest over smallest",
            c.errors(ITERATE).max("delta") / c.errors(ITERATE).min("delta"),
            "≤",
            2,
        )
    ],
    "DP's error rises again towards small noise": parabola,
    "tau = 2 is too small": lambda c: [Check("error over that with", c.with_tau(3), ">", 1)],
    "QO and LS do better than DP": lambda c: [beat(c, ITERATE, ["DP"])],
}
DIFFUSION: Findings = {
    "QO and LS are a little ahead of HD, HR and DP": lambda c: [
        beat(c, ITERATE, [*RESIDUAL, "DP"])
    ],
    "The rules converge at similar rates": lambda c: [
        Check("distance from DP's rate", abs(c.rates(HEURISTIC) - c.rates("DP")), "≤", 0.1)
    ],
    "HD and HR lose their minimum at large noise": lambda c: [
        status(c, "no_minimum", RESIDUAL, 0.01, MOST)
    ],
    "DP's error follows one rate": steady,
    "QO jumps between two local minima": jump,
    "All rules succeed": lambda c: [error(c, RULES, "≤", GOOD)],
}
UNREACHED: Findings = {
    "DP is not reached at 1% noise": lambda c: [status(c, "not_reached", ["DP"], 0.01, MOST)]
}
AET75: Findings = UNREACHED | {
    "DP stops not far from the optimum, yet with a large error": lambda c: [
        index(c, ["DP"], "≤", NEAR),
        error(c, ["DP"], ">", GOOD),
    ],
    "HR's functional only rises": lambda c: [status(c, "no_minimum", ["HR"], 0.02, MOST)],
    "LS is the best rule, and close to the optimal index": lambda c: [
        beat(c, ["LS"], [*RESIDUAL, "QO"]),
        index(c, ["LS"], "≤", CLOSE),
    ],
    "HD stops early and QO late, both at a cost": lambda c: [
        Check("k over the optimal k", c.get("k_ratio_median", ["HD"]), "<", 1 / CLOSE),
        Check("k over the optimal k", c.get("k_ratio_median", ["QO"]), ">", CLOSE),
        error(c, ["HD", "QO"], ">", EXCELLENT),
    ],
}
AET100: Findings = UNREACHED | {
    "DP is near the optimal index at 2% noise alone": lambda c: [
        Check(f"index at {100 * delta:g}%", c.get("k_factor_median", "DP", delta), sign, CLOSE)
        for delta, sign in ((0.02, "≤"), (0.05, ">"), (0.1, ">"))
    ],
    "Only HD has an interior minimum": lambda c: [
        status(c, "ok", ["HD"], 0.02, MOST),
        status(c, "failed", ["HR", *ITERATE], 0.02, MOST),
    ],
    "Even so, QO and LS are not much worse than HD": lambda c: [
        Check("error over HD's", c.ratio(ITERATE) / c.ratio("HD"), "≤", GOOD)
    ],
}
SPECT: Findings = {
    "All rules work well": lambda c: [error(c, RULES, "≤", GOOD)],
    "Their errors fall at the optimal rate": lambda c: [
        Check("distance from it", abs(c.rates() - c.rates("optimal")), "≤", 0.1)
    ],
    "Each functional has a clear minimum": lambda c: [status(c, "ok", HEURISTIC, None, NEARLY_ALL)],
    "HD and HR are a little ahead": lambda c: [beat(c, RESIDUAL, [*ITERATE, "DP"])],
    "tau = 10 is better than 1.1 or 2": lambda c: [
        Check("error over that with", c.with_tau(1.1, 2), "<", 1)
    ],
    "DP's error rises again towards small noise": parabola,
}
AUTOCONVOLUTION: Findings = {
    "HD is the best rule, and close to the optimal index": lambda c: [
        beat(c, ["HD"], ["HR", *ITERATE]),
        index(c, ["HD"], "≤", CLOSE),
    ],
    "HR has a clear minimum, but a much larger error": lambda c: [
        status(c, "ok", ["HR"], None, NEARLY_ALL),
        Check("error over HD's", c.ratio(["HR"]) / c.ratio("HD"), ">", 2),
    ],
    "QO and LS run to kmax, which happens to give very good errors": lambda c: [
        status(c, "at_kmax", ITERATE, None, NEARLY_ALL),
        error(c, ITERATE, "≤", EXCELLENT),
    ],
    "The error stays level after its minimum": flat_after_optimum,
}
BY_CASE = {
    "hammerstein": HAMMERSTEIN,
    "diffusion": DIFFUSION,
    "aet75": AET75,
    "aet100": AET100,
    "aet100_linear": AET100,
    "spect": SPECT,
    "autoconvolution": AUTOCONVOLUTION,
}
SIX = [label for label in BY_CASE if label != "aet100_linear"]
# From the median error ratios (problem, rule) of the paper's six cases.
OVERALL: dict[str, Callable[[xr.DataArray], list[Check]]] = {
    "DP works well in every case": lambda r: [Check("error", r.sel(rule="DP"), "≤", GOOD)],
    "The heuristic rules work well often, but not always": lambda r: [
        Check(f"share of their errors up to {GOOD}", (r.sel(rule=HEURISTIC) <= GOOD).mean(), *limit)
        for limit in ((">", MOST), ("<", 1))
    ],
    "No heuristic rule is the best everywhere": lambda r: [
        Check(
            "share of cases won",
            (r == r.sel(rule=HEURISTIC).min("rule")).mean("problem").sel(rule=HEURISTIC),
            "<",
            1,
        )
    ],
    "LS often has an excellent error": lambda r: [
        Check("share of such cases", (r.sel(rule="LS") <= EXCELLENT).mean(), "≥", MOST)
    ],
    "On nearly well-posed problems, QO and LS have moderate errors at worst": lambda r: [
        Check(f"error on {label}", r.sel(problem=label, rule=ITERATE), "≤", AVERAGE)
        for label in ("aet100", "autoconvolution")
    ],
}


def findings(cases: Mapping[str, Case]) -> Iterator[tuple[str, str, str, str]]:
    """For each finding: its problem, its text, the verdict, and the criteria with their numbers."""

    def case(label: str) -> Case:
        if label not in cases:
            raise Missing(label)
        return cases[label]

    def outcome(criteria: Callable[..., list[Check]], label: str) -> tuple[str, str]:
        try:
            if label == "all":
                ratios = [case(name).ratio() for name in SIX]
                checks = criteria(xr.concat(ratios, "problem"))
            else:
                checks = criteria(case(label))
        except Missing as missing:
            return "not tested", f"the store lacks {missing}"
        return judge(checks), "; ".join(map(str, checks))

    for label, texts in (BY_CASE | {"all": OVERALL}).items():
        for text, criteria in texts.items():
            yield label, text, *outcome(criteria, label)

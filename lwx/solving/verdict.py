"""The status of a solution, and what it means for the user."""

from typing import NamedTuple

import numpy as np

from lwx.rules.picking import Stop
from lwx.rules.settling import has_converged
from lwx.schema import Status
from lwx.solving.run import Run

UNFITTED = 0.4  # with this share of the data left in the residual, no k deserves trust
LARGEST_CHI2 = 4  # a misfit of twice sigma
REMARKABLE_CHI2 = 0.01  # a misfit of a tenth of sigma, which deserves a remark but no doubt
MEANINGS = {
    "ok": "",
    "given": "",
    "at_kmax": "the choice is at the end of the run, so a larger kmax may do better",
    "no_minimum": "the functional never falls, so this k means little; try the rule auto",
    "not_reached": "the residual stays above the noise level; check that level, or raise kmax",
    "diverged": "the run ended soon after this k; give bounds, or a smaller omega",
    "missing": "the rule has no k",
    "unsure": "the evidence for this k is weak; compare the other rules",
    "timed_out": "this is the best choice within max_seconds, and a longer run may do better",
    "interrupted": "this is the best choice before Ctrl-C, and a longer run may do better",
}
AT_THE_LIMIT = (
    "x has converged and the rule took its limit, which may have fitted the noise; compare with "
    "the rule auto"
)


class Verdict(NamedTuple):
    status: str
    meaning: str
    other_k: int | None = None  # the second of two candidates

    @classmethod
    def named(cls, status: str) -> "Verdict":
        return cls(status, MEANINGS[status])


def judge(run: Run, stop: Stop, residual: float) -> Verdict:
    """The rule's own status, unless the run or the residual at its stop speaks against it."""
    if run.end <= 4 * stop.k:  # so soon that a later stop cannot be ruled out
        return Verdict.named("diverged")
    if stop.status == Status.AT_KMAX and has_converged(run.curves):
        return Verdict("at_kmax", AT_THE_LIMIT)
    verdict = Verdict.named(stop.status.name.lower())
    if stop.status not in (Status.OK, Status.UNSURE):
        return verdict
    return _in_view_of_the_fit(_doubt(run, stop) if stop.reason else verdict, run, residual)


def _in_view_of_the_fit(verdict: Verdict, run: Run, residual: float) -> Verdict:
    size = max(run.data_norm, 1e-3 * run.curves.residual[0])  # the data may be all 0
    chi2 = run.measurement.chi2(residual)
    misfit = f"{np.sqrt(chi2):.3g} times sigma"
    if residual > UNFITTED * size > 0:
        meaning = (
            f"{residual / size:.0%} of the data are not fitted; check their sign and units, the "
            "model, x0 and the bounds"
        )
        return Verdict("unsure", meaning, verdict.other_k)
    if chi2 > LARGEST_CHI2:
        meaning = f"the misfit is {misfit}; check sigma, the model and the bounds"
        return Verdict("unsure", meaning, verdict.other_k)
    if chi2 < REMARKABLE_CHI2 and verdict.status == "ok":
        remark = f"the misfit is only {misfit}; check sigma, unless the model can fit any data"
        return Verdict("ok", remark)
    return verdict


def _doubt(run: Run, stop: Stop) -> Verdict:
    if stop.other_k is None:
        return Verdict("unsure", stop.reason)
    second_opinion = "give sigma" if np.isnan(run.curves.noise_norm) else 'with .at("Cp")'
    advice = f"Compare with .at({stop.other_k}), or {second_opinion}"
    if run.request.kmax and stop.other_k > stop.k and not has_converged(run.curves):
        advice += ". A run without kmax may settle it"
    return Verdict("unsure", f"{stop.reason}. {advice}", stop.other_k)

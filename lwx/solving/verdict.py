"""The status of a solution, and what it means for the user. Every result passes through here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.rules.picking import Stop
from lwx.rules.settling import LARGEST_MISFIT, gap_doubles, has_converged
from lwx.schema import Status
from lwx.solving.run import Run

UNFITTED = 0.4  # with this share of the data left in the residual, no k deserves trust
REMARKABLE_MISFIT = 0.1  # times the noise level, which deserves a remark but no doubt
HALTS = ("timed_out", "interrupted", "failed")
STATUSES = (*(status.name.lower() for status in Status), *HALTS)  # in the order of their codes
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
    "failed": "this is the best choice before the failure, and a longer run may do better",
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


def judge(run: Run, rule: str, residual: Callable[[], Array]) -> Verdict:
    """A rule's own status, unless the run or the fit speaks against it.

    `residual` gives the flat r_k at the rule's stop, which may take a replay.
    """
    stop = run.stop(rule)
    if run.halt and stop.status != Status.MISSING:
        return Verdict.named(run.halt)
    if stop.status == Status.AT_KMAX and has_converged(run.curves):
        return Verdict("at_kmax", AT_THE_LIMIT)
    if stop.status not in (Status.OK, Status.UNSURE):
        return Verdict.named(stop.status.name.lower())
    if objection := _against_the_fit(run, stop):
        return objection
    if stop.status == Status.UNSURE:
        return _doubt(run, stop)
    if run.request.rules[rule].leaves_only_noise and (signal := _signal_left(run, stop, residual)):
        return signal
    if (
        misfit := run.curves.residual[run.curves.at(stop.k)] / run.curves.noise_norm
    ) < REMARKABLE_MISFIT:
        level = _level(run)
        remark = (
            f"the misfit is only {misfit:.3g} times {level}; check {level}, unless the model can "
            "fit any data"
        )
        return Verdict("ok", remark)
    return Verdict.named("ok")


def with_unseen_entries(verdict: Verdict, run: Run, x: Array) -> Verdict:
    """Add a remark if entries of the flat x are still those of x0, since F does not see them."""
    operator, moved = run.plan.problem.operator, abs(x - run.plan.problem.x0.ravel())
    is_unseen = moved < 1e-12 * moved.max()
    if is_unseen.any() and not run.halt and not run.plan.problem.penalty:
        probe = np.random.default_rng(0).standard_normal(operator.y_space.size)
        effects = abs(operator.transpose(x, operator.y_space.apply(probe)))
        is_unseen &= (effects < 1e-14 * effects.max()) & (operator.box.room(x) != 0)
        if is_unseen.any():
            remark = (
                f"the data do not determine {is_unseen.sum():,} of the {x.size:,} values of x, "
                "which stay as in x0; a smoothing gram_x would fill them from their neighbours"
            )
            return verdict._replace(
                meaning=". Also, ".join(filter(None, [verdict.meaning, remark]))
            )
    return verdict


def _level(run: Run) -> str:
    return "sigma" if run.request.delta is None else "delta"


def _against_the_fit(run: Run, stop: Stop) -> Verdict | None:
    curves = run.curves
    residual, first = curves.residual[curves.at(stop.k)], curves.residual[0]
    size, misfit = max(run.data_norm, 1e-3 * first), residual / curves.noise_norm  # data may be 0
    if residual > 1.001 * first:
        meaning = "this iterate fits worse than x0; give a smaller omega, or check the method"
        return Verdict("unsure", meaning, stop.other_k)
    if misfit <= LARGEST_MISFIT:  # the noise explains it, however large it is
        return None
    if (fitting := curves.k[curves.residual <= curves.tau * curves.noise_norm]).size:
        meaning = (
            f"the misfit is {misfit:.3g} times {_level(run)}. If that level is right, so is "
            f'k = {fitting[0]}; compare with .at({fitting[0]}) and .at("Cp")'
        )
        return Verdict("unsure", meaning, int(fitting[0]))
    if residual > UNFITTED * size > 0:
        meaning = (
            f"{residual / size:.0%} of the data are not fitted; check their sign and units, the "
            "model, x0 and the bounds"
        )
        return Verdict("unsure", meaning, stop.other_k)
    if misfit > LARGEST_MISFIT:
        level = _level(run)
        meaning = (
            f"the misfit is {misfit:.3g} times {level}; check {level}, the model and the bounds"
        )
        return Verdict("unsure", meaning, stop.other_k)
    return None


def _signal_left(run: Run, stop: Stop, residual: Callable[[], Array]) -> Verdict | None:
    """A doubt if the residual is smooth, unlike noise, and a larger k fits it or is about to."""
    curves = run.curves
    left, least = curves.residual[curves.at(stop.k)], np.nanmin(curves.residual)
    is_fitted_later = least < 0.7 * left
    if left < 1e-9 * curves.residual[0] or not (is_fitted_later or gap_doubles(curves)):
        return None
    deviations = run.measurement.deviations(run.plan.problem)
    r = residual().reshape(deviations.shape) / np.where(deviations > 0, deviations, np.inf)
    products = [np.vdot(v[1:], v[:-1]) for v in (r.swapaxes(0, axis) for axis in range(r.ndim))]
    if not max(products, default=0) / np.vdot(r, r) > max(0.5, 4 / np.sqrt(np.count_nonzero(r))):
        return None
    reason = (
        "the residual is smooth, so it holds signal that is not fitted yet, or correlated noise"
    )
    if not is_fitted_later:
        return Verdict("unsure", f"{reason}; give sigma, or a larger kmax")
    other = int(curves.k[np.argmax(curves.residual < max(1.1 * least, 0.1 * left))])
    return _doubt(run, stop._replace(other_k=other, reason=reason))


def _doubt(run: Run, stop: Stop) -> Verdict:
    if stop.other_k is None:
        return Verdict("unsure", stop.reason or MEANINGS["unsure"])
    second_opinion = "give sigma" if np.isnan(run.curves.noise_norm) else 'with .at("Cp")'
    advice = f"Compare with .at({stop.other_k}), or {second_opinion}"
    if run.request.kmax and stop.other_k > stop.k and not has_converged(run.curves):
        advice += ". A run without kmax may settle it"
    return Verdict("unsure", f"{stop.reason}. {advice}", stop.other_k)

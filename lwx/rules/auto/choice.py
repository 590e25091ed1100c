"""From the network's opinion of each run to a stop, its risk and its status."""

from enum import IntEnum

import numpy as np
from scipy.special import expit

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules import reasons
from lwx.rules.auto.features import ROUNDING, features
from lwx.rules.auto.network import Weights, are_apart, fitted_weights, opinion
from lwx.rules.auto.sampling import places_of, sampled
from lwx.rules.picking import Stops
from lwx.schema import Path, Status

NEEDS, MAY_READ = ("gap", "residual"), ("distance", "periodogram")
SAFE, SAFE_FROM_GROSS = 0.1, 0.02  # chances of an error over twice the best, and over ten times
WORTH_GOING_ON = 0.1  # a gain
_POINTS = 3200  # of all runs that are read at a time, whose arrays stay in the processor's cache


class Doubt(IntEnum):
    """Why a stop is not safe."""

    NO_RIVAL = 0
    MAY_BE_SIGNAL = 1
    MAY_BE_NOISE = 2
    STRANGE = 3


REASONS: dict[int, str] = {
    Doubt.NO_RIVAL: "the run is too short to tell signal from noise; raise kmax",
    Doubt.MAY_BE_SIGNAL: reasons.MAY_BE_SIGNAL,
    Doubt.MAY_BE_NOISE: reasons.MAY_BE_NOISE,
    Doubt.STRANGE: (
        "auto cannot tell the risk of this stop, since it was not fitted to such a path. "
        "An ensemble, as from .simulate(), shows how it does here"
    ),
}


@np.errstate(all="ignore")
def choose(curves: Curves, weights: Weights | None = None) -> Stops:
    last = _leading(np.isfinite(curves.gap) & np.isfinite(curves.residual)) - 1
    has_k = last >= curves.at(1)
    # This stands for runs that are too short to read.
    stops = Stops(
        position=np.where(has_k, last, -1),
        status=np.where(has_k, Status.AT_KMAX, Status.MISSING).astype(np.int8),
        other=np.full(last.size, -1),
        doubt=np.zeros(last.size, np.int8),
        risk=np.full(last.size, np.nan),
        gain=np.ones(last.size),
    )
    if not has_k.any():
        return stops
    runs = sampled(curves, NEEDS + MAY_READ)
    lengths = runs.k.searchsorted(curves.k[last], "right") * has_k
    for length in np.unique(lengths[lengths > 1]):
        alike, count = np.flatnonzero(lengths == length), _POINTS // length
        for rows in np.split(alike, range(count, alike.size, count)):
            part = runs.part(rows, slice(length))
            stops.fill(rows, _read(part, curves.k, last[rows], weights or fitted_weights()))
    return stops


def _read(runs: Curves, k: np.ndarray, last: np.ndarray, weights: Weights) -> Stops:
    """The stops of sampled runs of one length, as positions along the k of their record."""
    view = opinion(weights, features(runs))
    stop, points = view.score.argmax(axis=1), view.score.shape[1]
    risk, gross = (expit(odds[np.arange(stop.size), stop]) for odds in (view.poor, view.gross))
    is_moving = runs.residual[:, 0] > 0  # else x0 fits exactly, and all iterates are the same
    risk, gross = is_moving * risk, is_moving * gross
    gain = expit(view.gain[:, -1]) * (runs.residual[:, -1] > ROUNDING * runs.residual[:, 0])
    is_strange = is_moving & ((view.strange[:, -1] > 0) | (runs.kind_of_path == Path.OWN))
    is_apart = are_apart(stop, points)
    other_score = view.other_score + 1000 * _are_peaks(view.score)  # a rival peak comes first
    other, has_other = np.where(is_apart, other_score, -np.inf).argmax(axis=1), is_apart.any(axis=1)

    def nearest(point: Array) -> np.ndarray:
        return places_of(np.interp(point, np.arange(points), runs.k[1:]), k).round().astype(int)

    statuses = {  # of which the first counts, as with the doubts
        Status.AT_KMAX: ~is_apart[:, -1] & (gain > WORTH_GOING_ON),
        Status.UNSURE: is_strange | (risk >= SAFE) | (gross >= SAFE_FROM_GROSS),
    }
    doubts = {
        Doubt.STRANGE: is_strange,
        Doubt.NO_RIVAL: ~has_other,
        Doubt.MAY_BE_SIGNAL: other > stop,
    }
    return Stops(
        # A run may go a little past its last point.
        position=np.where(stop == points - 1, last, nearest(_exact_top(view.score, stop))),
        status=np.select(list(statuses.values()), list(statuses), Status.OK),
        other=np.where(has_other, nearest(other), -1),
        doubt=np.select(list(doubts.values()), list(doubts), Doubt.MAY_BE_NOISE),
        risk=np.where(is_strange, np.nan, risk),
        gain=gain,
    )


def _neighbours(scores: Array) -> tuple[Array, Array]:
    """The scores before and after each point. At either end both are its one neighbour."""
    mirrored = np.pad(scores, ((0, 0), (1, 1)), "reflect")
    return mirrored[:, :-2], mirrored[:, 2:]


def _are_peaks(scores: Array) -> Array:
    return scores >= np.maximum(*_neighbours(scores))


def _exact_top(scores: Array, highest: np.ndarray) -> Array:
    """The top of the parabola through each row's highest score and its neighbours."""
    rows = np.arange(len(scores))
    top, before, after = (values[rows, highest] for values in (scores, *_neighbours(scores)))
    return highest + np.nan_to_num((after - before) / (2 * top - before - after) / 2)


def _leading(is_true: Array) -> np.ndarray:
    """How many entries of each row are true before the first that is not."""
    return np.column_stack([is_true, np.zeros(len(is_true), bool)]).argmin(axis=1)

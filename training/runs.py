"""The form in which the generators hand over their runs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.auto.sampling import POINTS
from training.chance import Chance

KS = POINTS[POINTS <= 2**44]  # at which the rule reads a run, and at which it may stop


def as_runs(curves: dict[str, Array], **traits: ArrayLike) -> Curves:
    """Runs along `KS`, with NaN beyond their ends. `least_error` is the least up to each k."""
    count, points = curves["residual"].shape
    least_error = np.minimum.accumulate(curves["error"], axis=1)
    curves = {"least_error": least_error, "periodogram": np.nan * least_error} | curves
    padded = {name: np.full((count, KS.size), np.nan) for name in curves}
    for name, values in curves.items():
        padded[name][:, :points] = values
    traits = {"is_bounded": False, "is_strange": False} | traits
    return Curves(KS, **padded, **{n: np.full(count, v, float) for n, v in traits.items()})


def paired(chance: Chance, runs: Curves) -> Curves:
    """Half as many new runs, each of a problem that has two of these as its independent parts.

    The second is scaled to the noise of the first. This multiplies runs that are slow to make.
    """
    lengths = np.isfinite(runs.gap).sum(axis=1)
    order = np.lexsort([chance.random(lengths.size), lengths, runs.is_bounded, runs.kind_of_path])
    first, second = (runs.part(rows, slice(None)) for rows in (order[:-1:2], order[1::2]))
    scale = first.noise_norm / second.noise_norm * np.sqrt(second.y_size / first.y_size)
    norms = {
        name: np.hypot(first[name].T, scale * second[name].T).T
        for name in ("residual", "gap", "distance", "error", "noise_norm")
    }
    # Chance hardly shows in the curves of many data, so they stand for any number of copies.
    copies = np.where(first.y_size + second.y_size > 250, 1000 ** chance.random(scale.size) ** 2, 1)
    sizes = {name: copies * (first[name] + second[name]) for name in ("x_size", "y_size")}
    least_error = np.minimum.accumulate(norms["error"], axis=1)
    return first.assign(**norms, **sizes, least_error=least_error, periodogram=np.nan * least_error)


def joined(parts: Sequence[Curves]) -> Curves:
    names = parts[0].variables
    return Curves(KS, **{name: np.concatenate([part[name] for part in parts]) for name in names})

"""When `vjp` and `forward` disagree: by how much, and what the likeliest cause is."""

import numpy as np
from numpy.linalg import norm

from lwx.arrays import Array
from lwx.checks.probing import TOLERANCE, Probe, Trial, mismatch
from lwx.problems.stacking import PART

# An adjoint within 5 % of the transpose may run. The rest is for the scatter of the estimate.
INEXACT = 0.075
_DIRECTIONS = 32


def inexactness(probe: Probe, trial: Trial) -> float:
    """The relative distance of vjp(x, w) from F'(x)^T w, or inf if vjp is plainly wrong."""
    if trial.moves_only_ends:  # a mistake, unless the trials of all entries passed by chance
        whole = probe.compare(trial.x, probe.scale)
        distance = _distance(probe, whole) if whole else 0
        return distance if distance > 10 * TOLERANCE else np.inf
    if trial.mismatch > 0.5 or _is_right_at_start(probe, trial):
        return np.inf
    return _distance(probe, trial)


def _distance(probe: Probe, trial: Trial) -> float:
    claimed, true = _both_sides(probe, trial)
    return float(norm(claimed - true) / norm(true)) if true.any() else trial.mismatch


def _both_sides(probe: Probe, trial: Trial) -> tuple[Array, Array]:
    """<vjp(x, w), v> and <w, F'(x) v> for random v, and a w in the range of F', like a residual.

    On white noise two discretisations of one adjoint may differ far more, and that does no harm.
    """
    x, h = trial.x, trial.step
    scale = probe.scale * np.abs(trial.v / np.where(probe.scale > 0, probe.scale, 1)).mean()

    def slope(v: Array) -> Array:
        return (probe.forward(x + h * v) - probe.forward(x - h * v)) / (2 * h)

    gradient = trial.g * scale
    w = slope(scale * gradient / np.abs(gradient).max())
    if not np.isfinite(w).all():
        return np.empty(0), np.empty(0)
    directions = scale * probe.rng.uniform(-1, 1, (_DIRECTIONS, x.size))
    true = np.array([w @ slope(v) for v in directions])
    claimed = directions @ probe.vjp(x, w)
    inside = np.isfinite(true)
    return claimed[inside], true[inside]


def hint(probe: Probe, trial: Trial) -> str:
    """The likeliest cause of a failed trial, as a remedy."""
    if probe.derivative_name == "jacobian":
        return "its entry (i, j) must be the derivative of y_i by x_j; leave it out to compare"
    if not trial.g.any():
        return "it returns zeros; return F'(x)^T w"
    if trial.moves_only_ends:
        return "its first or last entry is wrong; look at the boundary terms"
    if mistake := _common_mistake(probe, trial):
        return mistake
    is_complex = any(PART in grid for grid in (probe.problem.grid, probe.problem.data_grid) if grid)
    if probe.derivative_name == "vjp" and is_complex:
        return "for complex values it must be the conjugate transpose, as in A.conj().T @ w"
    if probe.derivative_name != "vjp":
        return "correct it there, or give lwx.Problem a forward and a vjp of your own"
    return "derive it again from the discrete forward, leave it out, or use lwx.from_jax"


def _common_mistake(probe: Probe, trial: Trial) -> str | None:
    """A common mistake that explains the trial."""
    x, v, slope = trial.x, trial.v, trial.slope
    gram_x, gram_y = probe.problem.x_space.apply, probe.problem.y_space.apply

    def close(a: Array | float, b: Array | float) -> bool:
        return mismatch(a, b) < min(10 * TOLERANCE, trial.mismatch / 10)

    # A guess must hold for several w, lest it fit by chance.
    ws = np.vstack([trial.w, probe.rng.standard_normal((3, trial.w.size))])
    gs = np.array([trial.g] + [probe.vjp(x, w) for w in ws[1:]])
    claimed, true = gs @ v, ws @ slope
    if close(-claimed, true):
        return "its sign is wrong; return F'(x)^T w, and lwx forms the residual y - F(x)"
    if any(close(gs @ a, ws @ b) for a in (v, gram_x(v)) for b in (slope, gram_y(slope))):
        if probe.problem.operator.adapter:
            return "it does not respect the inner products of the operator's spaces"
        return (
            "it includes a Gram matrix; return the plain transpose F'(x)^T w, since lwx "
            "applies gram_x and gram_y itself"
        )
    if x.size == slope.size and close(probe.vjp(x, v), slope):
        return "it returns F'(x) w; transpose the derivative"
    if _is_right_at_start(probe, trial):
        return "it is right at x0 only; look at how it depends on x"
    factor = claimed @ true / (true @ true)
    if x.size * slope.size > 1 and close(claimed, factor * true):
        return f"it is {factor:.4g} times F'(x)^T w; look for a constant or a cell width"
    claimed, true = _both_sides(probe, trial)
    factor = claimed @ true / (true @ true)
    if x.size > 1 and norm(claimed / factor - true) < INEXACT * norm(true):
        return f"it is about {factor:.3g} times F'(x)^T w; divide it by that"
    return None


def _is_right_at_start(probe: Probe, trial: Trial) -> bool:
    """Several trials must pass, since a slightly wrong adjoint passes one now and then."""
    trials = (probe.compare(probe.x0, np.abs(trial.v)) for _ in range(6))
    return all(at_start and at_start.mismatch <= TOLERANCE for at_start in trials)

"""Sample the tangential cone condition, under which Landweber's iteration converges."""

import numpy as np

from lwx.arrays import Array
from lwx.checks.probing import Probe


def cone_ratios(probe: Probe) -> list[float]:
    """|F(z) - F(x) - F'(x)(z - x)| / |F(z) - F(x)|, for the sampled pairs where it is finite."""
    operator, norm = probe.problem.operator, probe.problem.y_space.norm
    ratios = []
    for x, z in _pairs(probe):
        change = probe.forward(z) - probe.forward(x)
        if norm(change) > 0:
            try:
                derivative, _ = operator.derivative(x)
                ratios.append(norm(change - derivative(z - x)) / norm(change))
            except Exception:  # x is on the edge of the domain
                continue
    return [ratio for ratio in ratios if np.isfinite(ratio)]


def _pairs(probe: Probe) -> list[tuple[Array, Array]]:
    """Pairs of points near the line from x0 to the truth."""
    problem, rng, clip = probe.problem, probe.rng, probe.box.clip
    path = probe.truth - probe.x0
    radius = np.abs(path).max() / 2 or probe.scale.max() / 10
    pairs = [(probe.x0, probe.truth), (probe.truth, probe.x0)]
    for _ in range(16):
        # Iterates move in the range of the adjoint, so the samples do too.
        w = problem.y_space.apply(rng.standard_normal(problem.y_space.size))
        v = problem.x_space.solve(probe.vjp(probe.x0, w, "at x0"))
        x = clip(probe.x0 + rng.random() * path)
        pairs.append((x, clip(x + radius * rng.random() * v / (np.abs(v).max() or 1))))
    return pairs

"""Nesterov's momentum, damped so strongly that it stays on Landweber's path.

The time of a step is what the same recurrence makes of a variable that each plain step raises by 1.
So the method reaches time k in about 8 sqrt(k) steps.
"""

from typing import Any

import numpy as np

DAMPING = 31  # with 7 it takes half the steps, but strays from the path by 5 % and misleads LS
STABLE = 4 / 3  # omega |F'|^2 must stay below this


def time(steps: np.ndarray) -> np.ndarray:
    return steps * (steps + 2.0 * DAMPING + 1) / (2 * DAMPING + 2)


def steps_to(ks: np.ndarray) -> np.ndarray:
    """The first step at or after each time."""
    steps = np.rint(np.sqrt((DAMPING + 0.5) ** 2 + (2.0 * DAMPING + 2) * ks) - DAMPING - 0.5)
    return (steps + (time(steps) < ks)).astype(np.int64)


def update(x: Any, z: Any, move: Any, j: Any, project: Any, bounds: Any) -> tuple[Any, Any]:
    """The iterate x after step j, and z, the end of the plain step that it overshoots.

    `move` is omega g(x), and ``project(bounds, v)`` is the nearest point within the bounds. Every
    back end runs this function: on NumPy arrays, traced by JAX, and compiled on lanes.
    """
    plain = project(bounds, x + move)
    return project(bounds, plain + j / (j + DAMPING) * (plain - z)), plain

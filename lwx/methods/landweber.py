"""Landweber's iteration: each step moves one unit of time along the gradient flow."""

from typing import Any

import numpy as np

STABLE = 2  # omega |F'|^2 must stay below this


def time(steps: np.ndarray) -> np.ndarray:
    return steps


def steps_to(ks: np.ndarray) -> np.ndarray:
    return ks


def update(x: Any, z: Any, move: Any, j: Any, project: Any, bounds: Any) -> tuple[Any, Any]:
    """The next x and z, as in `nesterov.update`. This method has no use for z."""
    return project(bounds, x + move), z

"""Check that functions with `batched=True` treat each sample on its own."""

from collections.abc import Callable

import numpy as np

from lwx.arrays import Array
from lwx.checks.probing import Probe, mismatch
from lwx.errors import InputError
from lwx.scripts import describe_failure

TOLERANCE = 1e-5  # another batch size may round otherwise, also in float32


def require_separate_samples(probe: Probe) -> None:
    operator = probe.problem.operator
    neighbours = [probe.beside(probe.x0, probe.scale / shrink) for shrink in (1, 3, 1000)]
    xs = np.column_stack([probe.x0, *(point.x for point in neighbours if point), probe.x0])
    ws = probe.rng.standard_normal((operator.y_space.size, xs.shape[1]))
    calls: dict[str, tuple[Callable[..., Array], list[Array]]] = {
        "forward": (operator.evaluate, [xs]),
        "vjp": (operator.transpose, [xs, ws]),
    }
    for role, (function, blocks) in calls.items():
        alone = np.column_stack(list(map(function, *(block.T for block in blocks))))
        try:
            fault = _fault(function(*blocks), alone)
        except Exception as error:
            fault = f"fails on a batch of {xs.shape[1]} samples with {describe_failure(error)}"
        if fault:
            raise InputError(
                f"{role} of {operator.name!r} {fault}; with batched=True the first axis holds "
                "the samples, so sum, transform and multiply along the other axes alone"
            )


def _fault(together: Array, alone: Array) -> str:
    if together.shape != alone.shape:
        return f"returns {together.size} values for a batch, in place of {alone.size}"
    if (off := mismatch(together, alone)) > TOLERANCE:
        return f"mixes its samples: in a batch they differ by {off:.2g} of what they give alone"
    return ""

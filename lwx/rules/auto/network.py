"""The network: convolutions along k, each of which also sees a summary of the whole run.

The same lines run in NumPy when the rule is used, and in JAX when it is fitted.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array

WEIGHTS = Path(__file__).with_name("weights.npz")
REACHES = (1, 2, 4, 8, 16, 1)  # of each layer's convolution, in points to either side
Weights = Mapping[str, Array]


class Opinion(NamedTuple):
    """Arrays (run, k). Chances are log odds, and the last two count at the last k alone."""

    score: Array  # highest at the stop
    other_score: Array  # highest where one should stop if that stop is poor
    poor: Array  # the chance that the error at k is over twice the best so far
    gross: Array  # and that it is over ten times the best
    gain: Array  # the chance that a longer run halves the best error; less counts in part
    strange: Array  # the chance that the curves are of no path that lwx has


@cache
def fitted_weights() -> Weights:
    with np.load(WEIGHTS, allow_pickle=False) as file:
        return {name: file[name].astype(np.float32) for name in file}


def run_by_run(values: Array, matrix: Array) -> Array:
    """`values @ matrix` for an array (k, run, entry). No run affects the rounding of another."""
    product = np.empty((*values.shape[:-1], matrix.shape[1]), values.dtype)
    np.matmul(values.swapaxes(0, 1), matrix, out=product.swapaxes(0, 1))
    return product


def opinion(
    weights: Weights,
    features: Array,
    xp: ModuleType = np,
    times: Callable[[Array, Array], Array] = run_by_run,
) -> Opinion:
    """From an array (k, run, feature)."""

    def layer(name: str, values: Array) -> Array:
        return times(values, weights[name]) + weights[f"{name} bias"]

    state, points = layer("first", features), len(features)
    for i, reach in enumerate(REACHES):
        margin = xp.zeros((reach, *state.shape[1:]), state.dtype)
        padded = xp.concatenate([margin, state, margin])
        near = xp.concatenate([padded[:points], state, padded[-points:]], axis=-1)
        whole = xp.concatenate([state.mean(axis=0), state.max(axis=0)], axis=-1)[None]
        signal = times(near, weights[f"near {i}"]) + layer(f"whole {i}", whole)
        state = state + times(xp.maximum(signal, 0), weights[f"back {i}"])
    return Opinion(*layer("last", state).T)


def are_apart(stops: Array, points: int, xp: ModuleType = np) -> Array:
    """Which points lie more than an octave from each run's stop, as a second candidate must."""
    return abs(xp.arange(points) - stops[:, None]) > 2

"""The built-in rules. Each sees NumPy arrays with a row for each trajectory and k along it.

"The paper" is Hubmer, Sherina, Kindermann and Raik, "A numerical comparison of some heuristic
stopping rules for nonlinear Landweber iteration". Its introduction defines five of the rules.
"""

import copyreg
from collections.abc import Callable
from functools import partial

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules import noise_level
from lwx.rules.auto import choice as auto
from lwx.rules.picking import Stops, crossing, minimum, rows
from lwx.rules.rule import Rule
from lwx.rules.settling import once_no_gain_is_likely, once_reached, once_the_level_agrees
from lwx.rules.valley import choice as valley
from lwx.rules.valley import doubts, other_paths
from lwx.rules.valley.settling import once_nothing_is_to_come


def negative_curvature(c: Curves) -> Array:
    """Minus the curvature of (log |r_k|, log |x_k - x_0|), by the circle through 3 neighbours.

    The sign makes the corner of an L, where the curve turns from leftward to upward, a minimum.
    """
    steps = np.diff(np.log(c.residual) + 1j * np.log(c.distance))
    before, after = steps[..., :-1], steps[..., 1:]
    values = np.full(c.residual.shape, np.nan)
    values[..., 1:-1] = 2 * (before.conj() * after).imag / abs(before * after * (before + after))
    # Where the curve has all but stopped, its bends are rounding error.
    values[..., 1:-1][np.minimum(abs(before), abs(after)) < 1e-7] = np.nan
    return values


RULES = {
    # lwx's own two rules, each in the folder of its name.
    "auto": Rule(
        auto.NEEDS,
        own_choice=auto.choose,
        may_read=auto.MAY_READ,
        uses_neighbours=True,
        reasons=auto.REASONS,
        is_settled=once_no_gain_is_likely,
        leaves_only_noise=True,
    ),
    "valley": Rule(
        valley.NEEDS,
        own_choice=partial(other_paths.on_any_path, valley.choose),
        may_read=("iterate_norm",),
        uses_neighbours=True,
        reasons=doubts.REASONS,
        is_settled=once_nothing_is_to_come,
        leaves_only_noise=True,
    ),
    # Heuristic discrepancy: the paper, which credits Hanke and Raus (1996).
    "HD": Rule(("residual",), lambda c: np.sqrt(c.k) * c.residual),
    # Hanke-Raus: the paper, which credits Hanke and Raus (1996), and Raus and Hämarik (2018).
    "HR": Rule(("residual_product",), lambda c: c.k * c.residual_product, floor=1e-15),
    # Quasi-optimality: the paper, which credits Tikhonov and Glasko.
    "QO": Rule(("gap",), lambda c: c.gap),
    # Simple L: the paper, which credits Kindermann and Raik (2020).
    "LS": Rule(("gap_product",), lambda c: c.gap_product),
    # The L-curve's corner: l_curve_corner.m of Aster, Borchers and Thurber, "Parameter Estimation
    # and Inverse Problems" (2018).
    "LC": Rule(("residual", "distance"), negative_curvature, floor=0, uses_neighbours=True),
    # The least product: lsqnonneg_reginska in DECAES.jl, which credits Regińska (1996),
    # doi:10.1137/S1064827593252672.
    "Reginska": Rule(("residual", "distance"), lambda c: c.residual * c.distance),
    # Normalised cumulative periodogram: check_stoprules.m in AIR Tools II, by Hansen, Jørgensen
    # and Saxild-Hansen.
    "NCP": Rule(("periodogram",), lambda c: c.periodogram),
    # Generalised cross-validation with a random probe for the trace, which the Python package
    # `roughly` credits to Girard (1989), doi:10.1007/BF01395775.
    "GCV": Rule(
        ("residual", "freedom"), lambda c: (c.residual / c.freedom.clip(0)) ** 2, floor=1e-20
    ),
    # Mallows' Cp with a price on the noise in x; see noise_level.py.
    "Cp": Rule(
        noise_level.NEEDS,
        own_choice=noise_level.choose,
        reasons={0: noise_level.WRONG_LEVEL},
        is_settled=once_the_level_agrees,
    ),
    # The discrepancy principle: the paper.
    "DP": Rule(
        ("residual", "noise_norm", "tau"),
        own_choice=lambda c: Stops(*crossing(rows(c.residual), rows(c.tau * c.noise_norm))),
        is_settled=once_reached,
        shown=lambda c: abs(c.residual - c.tau * c.noise_norm),
    ),
    # The yardstick: the k with the smallest error.
    "optimal": Rule(
        ("error",), own_choice=lambda c: Stops(*minimum(rows(c.error), 0, False, 1e-11))
    ),
}
PAPER = ("HD", "HR", "QO", "LS")
DEFAULT = ("auto", *PAPER, "DP", "optimal")


def _built_in(name: str) -> Rule:
    return RULES[name]


def _pickled(rule: Rule) -> tuple[Callable[..., Rule], tuple[object, ...]]:
    """A built-in rule is pickled by name, since its functional may be a lambda."""
    names = [name for name, built_in in RULES.items() if built_in is rule]
    return (_built_in, (names[0],)) if names else (Rule, tuple(vars(rule).values()))


copyreg.pickle(Rule, _pickled)

"""The default rule."""

from types import SimpleNamespace as Curves

import numpy as np

from lwx.rules.picking import Picks, minimum

NEEDS = ("gap",)


def choose(c: Curves) -> Picks:
    return minimum(np.require(c.gap, float, ["C", "W"]), 1, True, 1e-11)

"""Figures of trajectories, of ensembles and of reconstructions.

Each function draws into `ax`. Without one it opens a pyplot figure, which ``plt.show()`` shows.
In a figure with ``layout="constrained"`` legends stand beside the axes, clear of the data.
"""

from lwx.plot.calibration import risk
from lwx.plot.ensemble import error_vs_delta, profile, ratios, scorecard
from lwx.plot.solution import reconstruction
from lwx.plot.style import styles
from lwx.plot.theory import conditions
from lwx.plot.trajectory import error_vs_k, functionals, split

__all__ = [
    "conditions",
    "error_vs_delta",
    "error_vs_k",
    "functionals",
    "profile",
    "ratios",
    "reconstruction",
    "risk",
    "scorecard",
    "split",
    "styles",
]

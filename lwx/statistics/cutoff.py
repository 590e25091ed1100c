"""Advice on the cells whose runs end before their optimum, at kmax or by diverging."""

import numpy as np
import xarray as xr

from lwx.inputs import percent
from lwx.store import factors

NOTED = 0.25  # from this share of a cell's runs on, commands, reports and `rates` say so
UNGRADED = 0.5  # if this share diverged before the optimum, a good ratio says nothing


def cut_off(table: xr.Dataset, share: float) -> str:
    """What to do about the cells of a summary with this share of such runs; empty if none has."""
    advice = []
    if places := _places(table.share_optimum_at_kmax, share, noisy_only=True):
        advice.append(
            f"the optimum sits at kmax in {share:.0%} or more of the runs of {places}. "
            "Ratios there refer to the best error up to kmax; to look further, raise kmax and "
            "run again"
        )
    if places := _places(table.share_optimum_diverged, share, noisy_only=False):
        advice.append(
            f"{share:.0%} or more of the runs of {places} diverged while their error still fell. "
            "Ratios there refer to the best error until then; give bounds, or a smaller omega"
        )
    return ". Also, ".join(advice)


def _places(shares: xr.DataArray, least: float, noisy_only: bool) -> str:
    """The cells with at least this share, as in 'shaw at 1%, 2%; heat at 1%'."""
    reached = (shares >= least).any("rule")
    if noisy_only and "delta" in reached.coords:
        reached = reached & (reached.delta > 0)  # without noise, no kmax is enough
    deltas: dict[str, list[str]] = {}
    for index in np.argwhere(reached.values):
        cell = reached[*index]
        label = str(cell.problem.values) if "problem" in cell.coords else "all problems"
        delta = percent(float(cell.delta)) if "delta" in cell.coords else "all deltas"
        deltas.setdefault(label, []).append(delta)
    for family, labels in factors.families(shares).items():
        if len(hit := [label for label in labels if label in deltas]) > 2:
            first, *others = (labels[label].items() for label in hit)
            shared = {
                name: level for name, level in first if all((name, level) in o for o in others)
            }
            place = f"{len(hit)} labels of {factors.label_of(family, shared)}"
            deltas[place] = [delta for label in hit for delta in deltas.pop(label)]
    return "; ".join(f"{label} at {', '.join(dict.fromkeys(d))}" for label, d in deltas.items())

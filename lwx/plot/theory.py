"""The constants of the Muckenhoupt and the regularity condition."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lwx.errors import InputError
from lwx.plot import style
from lwx.statistics.conditions import RULES_OF_P

_LARGEST = 1e12  # beyond it a constant means that the condition fails, and would flatten the rest


def conditions(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw both constants against t, which falls as k grows. Lower is better.

    Muckenhoupt's is the median over the seeds. Constants beyond 1e12 are left out.

    Parameters
    ----------
    result
        What `lwx.conditions` returns.
    ax
        The axes to draw into. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn into.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import lwx
    >>> lwx.plot.conditions(lwx.conditions("deriv2"), ax=Figure().add_subplot()).get_ylabel()
    'smallest constant C'
    """
    if not isinstance(result, xr.Dataset) or not {"muckenhoupt", "regularity"} <= {*result}:
        raise InputError(
            f"result is a {type(result).__name__} without constants; pass lwx.conditions(...)"
        )
    ax, entries, drawn = style.axes(ax), [], []
    noise = result.muckenhoupt.median("seed") if "seed" in result.dims else result.muckenhoupt
    for name, values, dashes in [
        ("Muckenhoupt", noise, "-"),
        ("regularity", result.regularity, "--"),
    ]:
        for p, rules in RULES_OF_P.items():
            colour = style.colour(rules[0])
            drawn.append(style.positive(values.sel(p=p).where(lambda c: c < _LARGEST)))
            (line,) = ax.plot(
                result.t, drawn[-1], color=colour, linestyle=dashes, marker=".", markersize=3
            )
            entries.append((f"{name}, p = {p} ({', '.join(rules)})", line))
    style.log_scale(ax, "x", result.t.values)
    style.log_scale(ax, "y", np.concatenate(drawn))
    ax.invert_xaxis()
    style.legend(ax, entries)
    return style.dress(
        ax, style.place(result), "t, a squared singular value", "smallest constant C"
    )

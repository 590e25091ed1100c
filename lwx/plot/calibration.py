"""A rule's risk against what happened."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from lwx.errors import InputError
from lwx.plot import style
from lwx.statistics.cells import computed
from lwx.statistics.risk import calibration

SIZE = (5.2, 3.9)


def risk(stops: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw how often the error was over twice the best, against the risk that was foretold.

    The runs are grouped in bands of risk. A band above the diagonal was riskier than foretold.

    Parameters
    ----------
    stops
        The result of `lwx.select` with the rule auto, or any part of it. All its runs are pooled.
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
    >>> ds = lwx.run("shaw", seeds=16, kmax=4096, progress=False)
    >>> lwx.plot.risk(lwx.select(ds), ax=Figure().add_subplot()).get_xlabel()
    'foretold risk'
    """
    stops = computed(stops)
    if "risk" not in stops or stops.risk.isnull().all():
        raise InputError("no stop has a risk; give the result of lwx.select with the rule auto")
    columns = xr.broadcast(stops.rule, stops.risk, stops.error_ratio)
    runs = pd.DataFrame(dict(zip(("rule", "risk", "ratio"), map(np.ravel, columns), strict=True)))
    table = calibration(runs, ["rule"]).reset_index()
    ax, top = style.axes(ax, SIZE), max(0.25, 1.2 * table[["foretold", "observed"]].max(axis=None))
    (diagonal,) = ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, linestyle="--")
    entries: list[style.Entry] = []
    for name, look in style.styles(table.rule.unique()).items():
        bands = table[table.rule == name]
        (line,) = ax.plot(bands.foretold, bands.observed, gid=name, clip_on=False, **look)
        entries.append((name, line))
        for band in bands.itertuples():
            text, place = f"{band.runs:,}", (band.foretold, band.observed)
            ax.annotate(text, place, (0, 7), textcoords="offset points", ha="center", size=7)
    # Square roots spread the small risks, which most runs have.
    roots = (lambda share: np.sqrt(np.maximum(share, 0)), np.square)
    ticks = [tick for tick in (0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1) if tick <= top]
    for axis, set_scale in ((ax.xaxis, ax.set_xscale), (ax.yaxis, ax.set_yscale)):
        set_scale("function", functions=roots)
        axis.set_ticks(ticks)
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlim=(0, min(top, 1)), ylim=(0, min(top, 1)))
    style.legend(ax, [*entries, ("as foretold", diagonal)])
    return style.dress(ax, style.place(stops), "foretold risk", "share over twice the best error")

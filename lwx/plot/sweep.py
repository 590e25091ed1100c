"""Lay the labels of a sweep out by their factors."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from lwx.errors import InputError
from lwx.plot import style
from lwx.store import factors

MAX_PANELS = 48
MAX_COLUMNS = 4
MAX_TICKS = 8


def varied(data: xr.Dataset) -> dict[str, list[str]]:
    """For each factor in which the labels differ, the level of each label as text.

    If several problems were swept, or some were not, the problem is the first factor.
    """
    if not factors.names_in(data):
        return {}
    labels = factors.levels_in(data)
    columns = {"problem": [factors.family_of(*case) for case in labels.items()]}
    for name in factors.names_in(data):
        columns[name] = [factors.text(levels.get(name, "")) for levels in labels.values()]
    return {name: column for name, column in columns.items() if len({*column}) > 1}


def _places(data: xr.Dataset) -> tuple[list[tuple[int, int]], list[str]]:
    """The row and the column of each label, and its title. One factor runs along the rows."""
    columns = varied(data)
    titles = [
        [
            level if name == "problem" else f"{name} {level}"
            for name, level in zip(columns, levels, strict=True)
            if level
        ]
        for levels in zip(*columns.values(), strict=True)
    ]
    places = [divmod(i, MAX_COLUMNS) for i in range(len(titles))]
    if narrow := [name for name, column in columns.items() if len({*column}) <= MAX_COLUMNS]:
        across = columns.pop(max(narrow, key=lambda name: len({*columns[name]})))
        down = list(zip(*columns.values(), strict=True)) or [()] * len(across)
        places = list(zip(_ranks(down), _ranks(across), strict=True))
    return places, ["\n".join(style.wrapped(part, 30) for part in title) for title in titles]


def _ranks(keys: list[str] | list[tuple[str, ...]]) -> list[int]:
    order: list[object] = list(dict.fromkeys(keys))
    return [order.index(key) for key in keys]


def panels_size(data: xr.Dataset) -> tuple[float, float]:
    rows, columns = np.max(_places(data)[0], axis=0) + 1
    return 1.9 + 2.5 * columns, 0.4 + (2 + 0.15 * len(varied(data))) * rows


def panels(data: xr.Dataset, ax: Axes | None, draw: Callable[[xr.Dataset, Axes], Axes]) -> Axes:
    """Divide `ax` into a panel for each label, with one y scale and legend. Returns the first."""
    if data.problem.size > MAX_PANELS:
        raise InputError(
            f"the sweep has {data.problem.size} labels, and a figure holds {MAX_PANELS} panels; "
            f"merge some with lwx.summarize(stops, pool={factors.names_in(data)[0]!r})"
        )
    (places, titles), whole = _places(data), style.axes(ax, panels_size(data))
    if (spec := whole.get_subplotspec()) is None:
        raise InputError("ax is no subplot, so it cannot hold panels; give one from plt.subplots")
    figure, grid = whole.figure, spec.subgridspec(*(np.max(places, axis=0) + 1))
    whole.remove()
    drawn = [
        draw(data.isel(problem=i), figure.add_subplot(grid[place]))
        for i, place in enumerate(places)
    ]
    limits = [panel.get_ylim() for panel in drawn if panel.get_yscale() == "log"]
    entries: dict[str, Artist | None] = {}
    for panel, (row, column), title in zip(drawn, places, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="small", **style.LITERAL)
        if panel.get_yscale() == "log":
            style.log_scale(panel, "y", limits)
        if (row, column - 1) in places:
            panel.set_ylabel("")
            panel.yaxis.set_major_formatter(NullFormatter())
        if (row + 1, column) in places:
            panel.set_xlabel("")
        if legend := panel.get_legend():
            texts = [text.get_text() for text in legend.get_texts()]
            entries |= dict(zip(texts, legend.legend_handles, strict=True))
            legend.remove()
    last_of_top_row = max(place for place in places if place[0] == 0)
    style.legend(
        drawn[places.index(last_of_top_row)],
        [(text, handle) for text, handle in entries.items() if handle],
    )
    return drawn[0]


def by_factor(table: xr.Dataset, name: str, *, ax: Axes | None = None) -> Axes:
    """Each rule's median error ratio at the levels of a factor, from a summary along it alone."""
    is_numeric = table[name].dtype.kind in "if" and bool(table[name].notnull().all())
    table = table.sortby(name) if is_numeric else table
    levels = [factors.text(at.get(name, "unset")) for at in factors.levels_in(table).values()]
    median, low, high = (
        style.positive(table[f"error_ratio_{q}"].transpose("rule", "problem"))
        for q in ("median", "q25", "q75")
    )
    ax, entries = style.axes(ax), []
    for i, (rule, look) in enumerate(style.styles(table.rule).items()):
        x = np.arange(len(levels)) + 0.6 * (i + 0.5) / len(median) - 0.3
        ax.vlines(x, low[i], high[i], color=look["color"], linewidth=1)
        (line,) = ax.plot(x, median[i], lw=0.7 * is_numeric, markersize=5.5, gid=rule, **look)
        entries.append((rule, line))
    ticks = range(0, len(levels), -(-len(levels) // MAX_TICKS))
    shown = [f"{float(level):.4g}" if is_numeric else level for level in levels]
    ax.set_xticks(
        ticks, [style.wrapped(shown[i], 56 // len(ticks)) for i in ticks], **style.LITERAL
    )
    ax.set_xlim(-0.5, len(levels) - 0.5)
    style.log_scale(ax, "y", [median, low, high])
    style.legend(ax, entries)
    return style.dress(ax, "", name, "error over the optimal error")

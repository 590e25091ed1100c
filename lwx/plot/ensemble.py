"""Rules over many seeds: errors, their distributions, and a scorecard."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.plot import style, sweep
from lwx.rules.reshaping import unstacked
from lwx.schema import CELL, State, method_notes
from lwx.statistics.cells import Pool, computed, scores
from lwx.statistics.digits import ratio, share
from lwx.statistics.summary import GRADES, LIMITS, QUANTILES, tabulate

GRADE_COLORS = dict(zip(GRADES, ("#9CC7E4", "#E1EEF6", "#FDE3C0", "#F0A482"), strict=True))
FAR = 1e120  # stands for infinity, beyond the end of any axis


def error_vs_delta(
    stops: xr.Dataset, *, band: tuple[str, str] = ("q25", "q75"), ax: Axes | None = None
) -> Axes:
    """Draw each rule's median error against the noise level, for one problem or a sweep.

    A marker is hollow where the status of most runs is not ok. Rules stand a little apart along
    delta, so that equal ones stay visible. A sweep of up to 48 labels gets a grid of panels in
    place of `ax`, arranged by its factors, and the first of them is returned.

    Parameters
    ----------
    stops
        One problem or a sweep, from the result of `lwx.select`, or of `lwx.summarize`.
    band
        The edges of the band, as suffixes of ``error_`` in `lwx.summarize`: ``("q05", "q95")``
        holds most runs, and ``("median_low", "median_high")`` is the median's interval.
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
    >>> ds = lwx.run("shaw", seeds=4, deltas="1%,5%", kmax=256, progress=False)
    >>> ax = lwx.plot.error_vs_delta(lwx.select(ds), band=("q05", "q95"), ax=Figure().add_subplot())
    >>> ax.get_ylabel()
    'median error'
    """
    table = summary(stops)
    if sweep.varied(table):
        return sweep.panels(table, ax, lambda part, ax: error_vs_delta(part, band=band, ax=ax))
    table = _with_dims(table, "rule", "delta").sortby("delta")
    table = table.isel(delta=(table["count"] > 0).any("rule").values)
    known = [*QUANTILES, "median_low", "median_high", "max"]
    edges = [inputs.one_of("edge of a band", edge, known) for edge in inputs.listed(band)]
    if len(edges) != 2:
        raise InputError(f"band is {band!r}; give two edges, as in ('q05', 'q95')")
    median, low, high = (style.positive(table[f"error_{name}"]) for name in ("median", *edges))
    ax, deltas, entries = style.axes(ax), table.delta.values, []
    failed = table.share_failed.values > 0.5
    for i, (name, look) in enumerate(style.styles(table.rule).items()):
        color, hollow = look["color"], failed[i]
        area = ax.fill_between(deltas, low[i], high[i], color=color, alpha=0.11, linewidth=0)
        shift = ScaledTranslation((i - (len(median) - 1) / 2) / 40, 0, ax.figure.dpi_scale_trans)
        bars = ax.vlines(deltas, low[i], high[i], color=color, linewidth=0.8)
        (line,) = ax.plot(deltas, median[i], linewidth=1.4, markersize=5.5, gid=name, **look)
        (holes,) = ax.plot(deltas[hollow], median[i, hollow], ls="", ms=5.5, mfc="white", **look)
        for artist in (area, bars, line, holes):
            artist.set_transform(ax.transData + shift)
        entries.append((name, line))
    entries += [style.key("mostly not ok", marker="o", mfc="white")] * bool(failed.any())
    # Linear up to the smallest positive delta, which leaves a place for delta = 0.
    ax.set_xscale("symlog", linthresh=min(deltas[deltas > 0], default=1) / 2, linscale=0.2)
    ax.margins(x=0.09)
    ticks = deltas[:: deltas.size // 8 + 1]
    ax.set_xticks(ticks, [f"{100 * delta:.3g}%" for delta in ticks])
    ax.set_xticks([], minor=True)
    style.log_scale(ax, "y", [median, low, high])
    style.legend(ax, entries)
    return style.dress(ax, style.place(table), "noise level δ", "median error")


def ratios(stops: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the distribution of each rule's error ratio, over all finished runs.

    A box has the quartiles and the median, and its whiskers the 5th and 95th percentiles. Dots are
    up to 100 runs at evenly spaced ranks, the worst among them. A run with no k lies off the axis.

    Parameters
    ----------
    stops
        The result of `lwx.select`, or any part of it. All dimensions but ``rule`` are pooled.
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
    >>> ds = lwx.run("shaw", seeds=4, deltas="1%,5%", kmax=256, progress=False)
    >>> ax = lwx.plot.ratios(lwx.select(ds, ["HD", "QO"]), ax=Figure().add_subplot())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['HD', 'QO']
    """
    stops = _rivals(computed(stops))
    table = summary(
        stops, [str(dim) for dim in stops.status.dims if dim not in ("rule", *stops.seed.dims)]
    )
    ax, values, notes = style.axes(ax), _sorted_ratios(stops), []
    for i, look in enumerate(style.styles(stops.rule).values()):
        row, color = table.isel(rule=i), look["color"]
        q05, q25, median, q75, q95 = (min(float(row[f"error_ratio_{q}"]), FAR) for q in QUANTILES)
        dots = values[i][_ranks(values[i].size, 100)]
        scatter = (np.arange(dots.size) * 0.618 + 0.5) % 1 - 0.5
        ax.plot(dots, i + 0.6 * scatter, ".", color=color, markersize=4, alpha=0.6, mew=0)
        ax.plot([q05, q95], [i, i], color=color, linewidth=1.2)
        ax.fill_between([q25, q75], i - 0.22, i + 0.22, facecolor=(color, 0.35), edgecolor=color)
        ax.plot([median] * 2, [i - 0.3, i + 0.3], color="0.1", linewidth=1.6)
        failed, lost = float(row.share_failed), np.isinf(values[i]).sum()
        words = [f"{share(failed)} not ok" * (failed > 0), f"{lost} off axis" * bool(lost)]
        words += ["no run"] * (not values[i].size)
        notes.append(", ".join(filter(None, words)))
    names = [style.wrapped(name, 20) for name in stops.rule.values]
    ax.set_yticks(range(len(names)), names, **style.LITERAL)
    ax.set_ylim(len(names) - 0.5, -0.5)
    right = ax.secondary_yaxis("right")
    right.set_ticks(range(len(notes)), notes, fontsize="small", color=style.GREY)
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
    shown = np.concatenate(values)
    style.log_scale(ax, "x", np.append(shown, [1] * bool(shown.size)))
    return style.dress(ax, style.place(stops), "error over the optimal error", "")


def profile(stops: xr.Dataset, *, upto: float = 10, ax: Axes | None = None) -> Axes:
    """Draw a performance profile: the share of runs within each factor of the optimal error.

    Parameters
    ----------
    stops
        The result of `lwx.select`, or any part of it.
    upto
        The largest factor shown.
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
    >>> ds = lwx.run("shaw", seeds=4, deltas="1%,5%", kmax=256, progress=False)
    >>> ax = lwx.plot.profile(lwx.select(ds), upto=5, ax=Figure().add_subplot())
    >>> ax.get_xlabel()
    'factor of the optimal error'
    """
    if inputs.positive("upto", upto) <= 1:
        raise InputError(f"upto is {upto}, and no error is below the optimal one; give more than 1")
    stops = _rivals(computed(stops))
    ax, values, entries = style.axes(ax), _sorted_ratios(stops), []
    factors = np.geomspace(1, upto, 400)
    for i, (name, look) in enumerate(style.styles(stops.rule).items()):
        within = np.searchsorted(values[i], factors, side="right") / (values[i].size or np.nan)
        every = (10 + 60 * i // len(values), 60)  # staggered, so that equal curves both show
        (line,) = ax.plot(factors, within, markevery=every, markersize=5, gid=name, **look)
        entries.append((name, line))
    style.log_scale(ax, "x", factors if any(map(len, values)) else [])
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter("{x:.0%}")
    style.legend(ax, entries)
    return style.dress(ax, style.place(stops), "factor of the optimal error", "runs within it")


def scorecard(stops: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a table of rules by problems, over all noise levels, coloured by the error's grade.

    A cell has the median error ratio, its 95th percentile in brackets, and the share of runs
    whose status is not ok.

    Parameters
    ----------
    stops
        The result of `lwx.select`, or of ``lwx.summarize(stops, pool="delta")``.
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
    >>> ds = lwx.run("shaw", seeds=4, deltas="1%,5%", kmax=256, progress=False)
    >>> ax = lwx.plot.scorecard(lwx.select(ds), ax=Figure().add_subplot())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['shaw']
    """
    table = _with_dims(_rivals(summary(stops, "delta")), "problem", "rule")
    rows, columns = table["count"].shape
    ax = style.axes(ax, scorecard_size(rows, columns))
    median, tail = table.error_ratio_median.values, table.error_ratio_q95.values
    grades = np.ma.array(np.searchsorted(LIMITS["error"], median), mask=table.error_grade == "")
    colors = ListedColormap(list(GRADE_COLORS.values()))
    ax.pcolormesh(grades, cmap=colors, vmin=-0.5, vmax=3.5, edgecolors="white", linewidth=2)
    for (row, column), failed in np.ndenumerate(table.share_failed.values):
        x, y, done = column + 0.5, row + 0.5, not np.isnan(median[row, column])
        first = ratio(median[row, column]) if done else "no run"
        ax.text(x, y - 0.08, first, ha="center", weight="bold" if done else None, color="0.1")
        more = f"({ratio(tail[row, column])})" + f"\n{share(failed)} not ok" * bool(failed)
        ax.text(x, y - 0.02, more * done, ha="center", va="top", fontsize=7.5, color="0.2")
    notes = {label: f" ({note})" for label, note in method_notes(table).items()}
    problems = [style.wrapped(f"{name}{notes.get(name, '')}", 22) for name in table.problem.values]
    if columns_of_levels := sweep.varied(table):
        problems = _by_levels(ax, columns_of_levels)
    rules = [style.wrapped(name, 9) for name in table.rule.values]
    for axis, names in ((ax.xaxis, rules), (ax.yaxis, problems)):
        axis.set_ticks(np.arange(len(names)) + 0.5, names, **style.LITERAL)
    ax.set_ylim(rows, 0)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    for label in ax.get_xticklabels():
        label.set(**style.LITERAL)
    ax.spines[:].set_visible(False)
    _grade_legend(ax)
    return ax


def _by_levels(ax: Axes, columns: dict[str, list[str]]) -> list[str]:
    """Short names for the rows of a sweep. A line parts the levels of its first factor."""
    first, *others = columns.values()
    for row in range(1, len(first) if others else 0):
        if first[row] != first[row - 1]:
            ax.axhline(row, color="0.1", linewidth=1.2)
    ax.set_ylabel(" / ".join(columns), color=style.GREY, **style.LITERAL)
    rows = zip(*columns.values(), strict=True)
    return [style.wrapped(" / ".join(level or "-" for level in row), 22) for row in rows]


def _grade_legend(ax: Axes) -> None:
    limits = [*(f"≤ {limit}" for limit in LIMITS["error"]), f"> {LIMITS['error'][-1]}"]
    keys = [
        Patch(color=color, label=f"{grade} {limit}")
        for (grade, color), limit in zip(GRADE_COLORS.items(), limits, strict=True)
    ]
    look = {"ncols": 4, "frameon": False, "fontsize": "small", "columnspacing": 1}
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), handlelength=1, **look)


def scorecard_size(problems: int, rules: int) -> tuple[float, float]:
    return max(5.6, 1.7 + 0.78 * rules), 0.9 + 0.62 * problems


def summary(stops: xr.Dataset, pool: Pool = ()) -> xr.Dataset:
    """The statistics of a selection, without the advice on kmax. A summary stays as it is."""
    if isinstance(stops, xr.Dataset) and "error_median" in stops:
        return unstacked(stops)
    return tabulate(computed(stops), pool)


def _with_dims(table: xr.Dataset, *dims: str) -> xr.Dataset:
    """Reduce to just these dimensions."""
    if extra := [dim for dim in table.dims if dim not in dims and table.sizes[dim] != 1]:
        pool = extra + [dim for dim in CELL[:2] if dim not in (*dims, *table.coords)]
        raise InputError(
            f"{extra[0]} has {table.sizes[extra[0]]} values, and this figure shows one; pick it "
            f"with .sel({extra[0]}=...), or merge them with "
            f"lwx.summarize(stops, pool={pool if pool[1:] else pool[0]!r})"
        )
    if absent := [dim for dim in dims if dim not in table.coords]:
        raise InputError(f"the summary has no {absent[0]}; do not pool it for this figure")
    table = table.squeeze([dim for dim in table.dims if dim not in dims])
    return table.expand_dims([dim for dim in dims if dim not in table.dims]).transpose(*dims)


def _rivals(data: xr.Dataset) -> xr.Dataset:
    """Leave out the rule `optimal`, whose ratio is always 1."""
    return data.drop_sel(rule="optimal", errors="ignore") if data.rule.size > 1 else data


def _sorted_ratios(stops: xr.Dataset) -> list[Array]:
    """Each rule's error ratios in rising order, with infinity where it found no k."""
    ratios = scores(stops.error_ratio.values, stops.status.values, stops.state.values >= State.DONE)
    return [np.sort(row[~np.isnan(row)]) for row in ratios]


def _ranks(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)

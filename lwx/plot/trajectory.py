"""Curves along k: the functionals, the error and its two parts, and users' quantities."""

from typing import Unpack

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from lwx import inputs
from lwx.arrays import Array
from lwx.curves import Curves
from lwx.errors import InputError
from lwx.plot import style
from lwx.rules import selection
from lwx.rules.definitions import DEFAULT, PAPER
from lwx.rules.naming import Rules, Selection, name_rules
from lwx.rules.reshaping import along_k, unstacked
from lwx.rules.rule import Rule
from lwx.schema import Status
from lwx.statistics import digits

_NOT_OK = style.key("status not ok", marker="o", markerfacecolor="white")
# What `split` draws. The colours are no rule's.
_PARTS = {
    "error": (style.GREY, "-"),
    "approximation_error": ("#004488", "--"),
    "stability_error": ("#BB5566", "-."),
}


def functionals(
    ds: xr.Dataset,
    rules: Rules = PAPER,
    *,
    discard: int = 10,
    tau: float | None = None,
    flank: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw each rule's functional against k, and mark where the rule stops.

    The iterations before `discard` are shaded, and a curve is thin where its minimum is not
    sought. A negative value is drawn by its size, dashed. DP has the curve
    ``|residual - tau * noise_norm|``, and a rule that has no functional a vertical line.

    Parameters
    ----------
    ds
        One trajectory, such as ``ds.sel(problem="diffusion", delta=0.01, seed=0)``.
    rules
        Names of rules, or your own functions from the Dataset to a functional along k.
    discard
        A functional's minimum is sought from this k on.
    tau
        The factor of DP. The default is the problem's own.
    flank
        Also drop the functional's rise up to its first decrease.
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
    >>> ds = lwx.run("shaw", seeds=1, deltas="5%", kmax=256, progress=False)
    >>> ax = lwx.plot.functionals(ds, ["HD", "QO"], ax=Figure().add_subplot())
    >>> ax.get_title("left")
    'shaw, δ = 5%, seed 0'
    """
    named = name_rules(rules)
    ds, stops = _stopped(ds, named, discard, tau, flank)
    ax, k = style.axes(ax), ds.k.values
    entries, drawn = [], [np.empty(0)]
    notes: dict[str, Artist] = {}
    if discard > 0:
        notes["discarded"] = ax.axvspan(0, discard, color="0.93", linewidth=0, zorder=0)
    for name, look in style.styles(named).items():
        stop, color = stops.sel(rule=name), look["color"]
        rule = named[name]
        if not (rule.functional or rule.shown):
            line = ax.axvline(float(stop.k_stop), color=color, linewidth=1.2, linestyle="-.")
            entries.append((name, line))
            continue
        psi = _curve(ds, name, rule, tau)
        first = _start_of_search(k, psi, discard, flank) if rule.functional else 0
        size = style.positive(abs(psi))
        for part, width in ((slice(first + 1), 0.9), (slice(first, None), 1.9)):
            ax.plot(k[part], np.where(psi < 0, np.nan, size)[part], color=color, linewidth=width)
            if (psi[part] < 0).any():  # under the solid line, so that a lone value shows too
                ax.plot(k[part], size[part], color=color, linewidth=width, dashes=(2, 1.5))
                notes.update([style.key("negative, by its size", dashes=(2, 1.5))])
        at = k == float(stop.k_stop)
        lowest = np.nanmin(size, initial=np.inf)  # where a minimum of exactly 0 is marked
        _mark(ax, k[at], np.nan_to_num(size[at], nan=lowest), stop, look, 7)
        entries.append(style.key(name, linestyle="-", **look))
        notes.update([_NOT_OK] if stop.status != Status.OK else [])
        drawn.append(size)
    style.log_scale(ax, "y", np.concatenate(drawn))
    style.legend(ax, [*entries, *notes.items()])
    return _k_axis(ax, ds, "functional")


def error_vs_k(
    ds: xr.Dataset,
    rules: Rules = DEFAULT,
    *,
    discard: int = 10,
    tau: float | None = None,
    flank: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the error against k, and mark where each rule stops: hollow if its status is not ok.

    Parameters
    ----------
    ds
        One trajectory, such as ``ds.sel(problem="diffusion", delta=0.01, seed=0)``.
    rules
        Names of rules, or your own functions from the Dataset to a functional along k.
    discard
        A functional's minimum is sought from this k on.
    tau
        The factor of DP. The default is the problem's own.
    flank
        Also drop the functional's rise up to its first decrease.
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
    >>> ds = lwx.run("shaw", seeds=1, deltas="5%", kmax=256, progress=False)
    >>> ax = lwx.plot.error_vs_k(ds, ["QO", "DP"], ax=Figure().add_subplot())
    >>> ax.get_ylabel()
    'error'
    """
    ds, stops = _stopped(ds, rules, discard, tau, flank)
    ax, error = style.axes(ax), style.positive(ds.error.values.ravel())
    _with_stops(ax, ds.k.values, error, stops)
    style.log_scale(ax, "y", error)
    return _k_axis(ax, ds, "error")


def quantity(ds: xr.Dataset, name: str, *, ax: Axes, **keywords: Unpack[Selection]) -> Axes:
    """Draw a user's quantity as `error_vs_k` draws the error, on a log axis if it needs one."""
    ds, stops = _stopped(ds, **keywords)
    values = ds[name].values.ravel()
    values = np.where(abs(values) < 1e300, values, np.nan)  # an axis overflows beyond that
    _with_stops(ax, ds.k.values, values, stops)
    later = values[(ds.k.values > 0) & ~np.isnan(values)]  # many quantities start at 0
    if not later.size or 0 < 30 * later.min() < later.max():
        style.log_scale(ax, "y", values)
    return _k_axis(ax, ds, name)


def split(ds: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the error against k, with the two parts that ``record="split"`` adds to a run.

    The approximation error is that of the iterate for exact data, and the stability error is the
    distance from that iterate. The error is at most their sum.

    Parameters
    ----------
    ds
        One problem at one delta, such as ``ds.sel(problem="diffusion", delta=0.01)``. Of several
        seeds the median is drawn, with a band between the quartiles.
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
    >>> ds = lwx.run("shaw", seeds=4, deltas="5%", kmax=256, record="split", progress=False)
    >>> ax = lwx.plot.split(ds, ax=Figure().add_subplot())
    >>> [line.get_label() for line in ax.lines]
    ['error', 'approximation error', 'stability error']
    """
    ds = _in_memory(ds, ("seed", "k"), "one problem at one delta")
    if absent := [name for name in _PARTS if name not in ds or ds[name].isnull().all()]:
        raise InputError(
            f"ds has no values of {absent[0]}; pass finished runs that were made with "
            "record='split' (--record split)"
        )
    ds, ax = _without_holes(ds), style.axes(ax)
    k, entries, medians = ds.k.values, [], []
    for name, (color, dashes) in _PARTS.items():
        runs = ds[name].transpose(..., "k").values.reshape(-1, k.size)
        runs = runs[~np.isnan(runs).all(axis=1)]
        # A run that has diverged counts as the largest, so that the others alone set no trend.
        runs = np.where(runs < 1e300, runs, 1e300)
        quartiles = np.quantile(runs, [0.25, 0.5, 0.75], axis=0)
        low, median, high = style.positive(np.where(quartiles < 1e299, quartiles, np.nan))
        label = name.replace("_", " ")
        (line,) = ax.plot(k, median, color=color, linestyle=dashes, label=label)
        entries.append((label, line))
        if len(runs) > 1:
            ax.fill_between(k, low, high, color=color, alpha=0.18, linewidth=0)
        medians.append(median)
    # A part that is a thousandth of the error is of no interest, and may be rounding.
    style.log_scale(ax, "y", np.clip(medians, np.nanmin(medians[0], initial=np.inf) / 1000, None))
    style.legend(ax, entries)
    return _k_axis(ax, ds, "error")


def _with_stops(ax: Axes, k: Array, values: Array, stops: xr.Dataset) -> None:
    """A curve with a mark at each rule's stop, and a legend that gives their k."""
    ax.plot(k, values, color=style.GREY, linewidth=1.3)
    entries, position = [], np.log1p(stops.k_stop.values)
    for i, (name, look) in enumerate(style.styles(stops.rule).items()):
        stop = stops.isel(rule=i)
        # Larger for each later marker in the same place, which would hide it.
        covers = (abs(position[i + 1 :] - position[i]) < 0.015 * np.log1p(k[-1])).sum()
        at = k == float(stop.k_stop)
        _mark(ax, k[at], values[at], stop, look, 7 + 2.5 * min(covers, 4))
        text = "no k" if np.isnan(position[i]) else digits.index(float(stop.k_stop))
        entries.append(style.key(f"{name}: {text}", **look))
    style.legend(ax, entries + [_NOT_OK] * bool((stops.status != Status.OK).any()))


def _curve(ds: xr.Dataset, name: str, rule: Rule, tau: float | None) -> Array:
    if rule.shown:
        ds = ds if tau is None else ds.assign(tau=tau)
        return rule.shown(Curves(ds.k.values, **{n: ds[n].values.ravel() for n in rule.needs}))
    return selection.functionals(ds, {name: rule}).values.ravel()


def _start_of_search(k: Array, psi: Array, discard: int, flank: bool) -> int:
    """The position from which on the minimum is sought."""
    first = int(np.searchsorted(k, discard))
    falls = np.append(np.diff(psi[first:]) < 0, True)
    return first + int(np.argmax(falls)) if flank else first


def _stopped(
    ds: xr.Dataset, rules: Rules, discard: int, tau: float | None, flank: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """The trajectory in memory, and its selection along rule alone."""
    whole = _in_memory(ds, ("k",), "one trajectory")
    tau = None if tau is None else inputs.positive("tau", tau)
    stops = selection.select(whole, rules, discard, tau, flank=flank)
    return _without_holes(whole), stops.squeeze([dim for dim in stops.dims if dim != "rule"])


def _in_memory(ds: xr.Dataset, along: tuple[str, ...], shown: str) -> xr.Dataset:
    """Read a Dataset that has several entries only `along` these dimensions."""
    if not isinstance(ds, xr.Dataset) or "k" not in ds.dims:
        raise InputError(
            f"ds is a {type(ds).__name__} without the dimension k; "
            f"pass {shown} of what lwx.run or lwx.open returned"
        )
    if many := {dim: size for dim, size in ds.sizes.items() if dim not in along and size != 1}:
        raise InputError(
            f"ds has the sizes {many}, and this figure shows {shown}; "
            f"pick it with ds.sel({', '.join(f'{dim}=...' for dim in many)})"
        )
    return unstacked(along_k(ds.compute(scheduler="threads")))


def _without_holes(ds: xr.Dataset) -> xr.Dataset:
    """Drop the k at which nothing is recorded, since a line would break there."""
    recorded = ds.dropna("k", how="all")
    return recorded if recorded.k.size else ds


def _mark(
    ax: Axes, k: Array, value: Array, stop: xr.Dataset, look: style.Look, size: float
) -> None:
    face = look["color"] if stop.status == Status.OK else "white"
    ax.plot(k, value, markersize=size, markerfacecolor=face, zorder=3, gid=stop.rule.item(), **look)


def _k_axis(ax: Axes, ds: xr.Dataset, ylabel: str) -> Axes:
    """A log axis that also has k = 0, up to the problem's own kmax."""
    last = max(2, np.fmin(ds.k.values[-1], float(ds.kmax.max()) if "kmax" in ds else np.inf))
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.set_xlim(-0.2, 1.5 * last)
    if (decades := int(np.log10(last))) > 3:  # a tick at each would crowd them
        ax.set_xticks(10.0 ** np.arange(0, decades + 1, 1 + decades // 6))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    return style.dress(ax, style.place(ds), "iteration k", ylabel)

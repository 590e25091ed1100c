"""What all figures share: each rule's colour, log axes, legends, and labels that stay text."""

import textwrap
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypedDict

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from lwx import inputs
from lwx.errors import InputError
from lwx.schema import method_notes

Marker = str | tuple[int, int, int]

# Okabe and Ito's colours, then Paul Tol's. Markers tell rules apart in grey print too.
BUILT_IN: dict[str, tuple[str, Marker]] = {
    "auto": ("#CC79A7", "D"),
    "HD": ("#E69F00", "^"),
    "HR": ("#D55E00", "v"),
    "QO": ("#0072B2", "s"),
    "LS": ("#56B4E9", "o"),
    "DP": ("#009E73", "P"),
    "optimal": ("#000000", "*"),
    "LC": ("#882255", "<"),
    "Reginska": ("#999933", ">"),
    "NCP": ("#332288", "p"),
    "GCV": ("#777777", "X"),
    "Cp": ("#997700", (6, 1, 0)),  # a star of six points
    "valley": ("#AA4499", (4, 1, 0)),
}
FOR_OWN_RULES = [
    ("#117733", "h"),
    ("#663333", "d"),
    ("#225555", "H"),
    ("#CC3311", "8"),
    ("#666633", "d"),
    ("#44AA99", "h"),
]
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
SIZE = (5.6, 3.7)
GREY = "0.35"
Entry = tuple[str, Artist]  # of a legend: its text and its artist


class Look(TypedDict):
    """A rule's keywords of `Axes.plot`."""

    color: str
    marker: Marker


def styles(rules: str | Iterable[str] | xr.DataArray) -> dict[str, Look]:
    """The colour and the marker of each rule, for figures of your own.

    Parameters
    ----------
    rules
        Names of rules. That of your own rule picks one of six spare styles, or the next free one
        if another of `rules` has it.

    Returns
    -------
    dict
        For each name, the keywords ``color`` and ``marker`` of ``Axes.plot``.

    Examples
    --------
    >>> import lwx
    >>> lwx.plot.styles(["QO"])
    {'QO': {'color': '#0072B2', 'marker': 's'}}
    """
    names = [str(name) for name in inputs.listed(rules)]
    looks, free = dict(BUILT_IN), set[int]()
    for name in sorted({*names} - {*BUILT_IN}):
        free = free or set(range(len(FOR_OWN_RULES)))
        wanted = zlib.crc32(name.encode()) % len(FOR_OWN_RULES)
        free.remove(slot := min((i for i in free if i >= wanted), default=min(free)))
        looks[name] = FOR_OWN_RULES[slot]
    return {name: {"color": looks[name][0], "marker": looks[name][1]} for name in names}


def colour(rule: str, among: Iterable[str] = ()) -> str:
    """A rule's colour in a figure that also shows the other rules."""
    return styles([rule, *among])[rule]["color"]


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError(f"ax has the type {type(ax).__name__}; give one Axes, such as axes[0]")
    from matplotlib import pyplot  # late, as it chooses a backend

    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def save(figure: Figure, target: Path | BinaryIO, suffix: str) -> None:
    """Save a figure. A PDF embeds its fonts as TrueType, since journals refuse Type 3."""
    with matplotlib.rc_context({"pdf.fonttype": 42, "pdf.use14corefonts": False}):
        figure.savefig(target, format=suffix, dpi=150)


def place(data: xr.Dataset | xr.DataArray) -> str:
    """The problem, delta and seed, as far as the data have just one, and any other method."""
    notes = method_notes(data)
    forms: dict[str, Callable[..., str]] = {
        "problem": lambda label: f"{label} ({notes[label]})" if label in notes else str(label),
        "delta": lambda delta: f"δ = {inputs.percent(delta)}",
        "seed": "seed {}".format,
    }
    single = [name for name in forms if name in data.coords and data[name].size == 1]
    return ", ".join(forms[name](data[name].values.item()) for name in single)


def wrapped(label: object, width: int) -> str:
    return textwrap.fill(str(label), width, max_lines=3, placeholder="…")


def dress(ax: Axes, title: str, xlabel: str, ylabel: str) -> Axes:
    unbreakable = title.replace("δ = ", "δ\xa0=\xa0").replace(", seed ", ", seed\xa0")
    ax.set_title(
        wrapped(unbreakable, 48).replace("\xa0", " "), loc="left", fontsize="medium", **LITERAL
    )
    ax.set_xlabel(xlabel, **LITERAL)
    ax.set_ylabel(ylabel, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def key(text: str, **look: Any) -> tuple[str, Line2D]:
    """A legend's entry for something that is not on the axes in just this form."""
    look = {"color": GREY, "linestyle": ""} | look
    return text, Line2D([], [], **look)


def legend(ax: Axes, entries: Sequence[Entry]) -> None:
    # Beside the axes only where a layout engine makes room for it.
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    where: dict[str, Any] = beside if ax.figure.get_layout_engine() else {"loc": "best"}
    # The texts come afterwards, since matplotlib hides those with a leading underscore.
    handles, blanks = [artist for _, artist in entries], [" "] * len(entries)
    box = ax.legend(handles, blanks, fontsize="small", handlelength=1.6, borderaxespad=0.2, **where)
    for text, (label, _) in zip(box.get_texts(), entries, strict=True):
        text.set(text=wrapped(label, 24), **LITERAL)


def positive(values: ArrayLike) -> np.ndarray:
    """What a log axis can show, and NaN elsewhere."""
    values = np.asarray(values, dtype=float)
    return np.where((values > 0) & (values < np.inf), values, np.nan)


def log_scale(ax: Axes, name: str, values: ArrayLike) -> None:
    """A log axis around these values, with plain numbers at its ticks if it spans few decades."""
    logs = np.log10(positive(values)).clip(-100, 100)
    if np.isnan(logs).all():
        ax.text(0.5, 0.5, "no values to show", color=GREY, ha="center", transform=ax.transAxes)
        ax.set(**{f"{name}ticks": []})
        return
    low, high = np.nanmin(logs), np.nanmax(logs)
    margin = max(0.06 * (high - low), 0.005)
    ax.set(**{f"{name}lim": (10 ** (low - margin), 10 ** (high + margin))})
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    axis.set_minor_locator(ticker.NullLocator())
    if high - low < 2.5:
        fine = ticker.MaxNLocator(7 if name == "y" else 5, steps=[1, 2, 5, 10])
        axis.set_major_locator(fine if high - low < 0.65 else ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:.4g}")

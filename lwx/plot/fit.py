"""Data against their fit, with the misfit of each point."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from lwx.arrays import Array
from lwx.plot import panels, style
from lwx.plot.fields import Field, fields

VARIABLES = ("data", "fit", "sigma")
MANY_POINTS = 5000  # from here on, points are stored as pixels and the fit is not joined by lines
MANY_ROWS = 250  # more than a panel has pixels
# The real part or real data, and the imaginary part.
POINTS: list[panels.LineLook] = [
    {"marker": "o", "color": "0.25"},
    {"marker": "s", "color": "0.45", "mfc": "white"},
]
LINES = ["-", "--"]


def data_fields(ds: xr.Dataset) -> list[Field]:
    """Fields that hold all of ``data``, ``fit`` and any ``sigma``. Left-out data are NaN.

    Data of which `fields` would show only a part are laid out as one image, row after row. Only
    a volume with too many rows for that gives its middle slices.
    """
    shown = fields(ds, VARIABLES)
    if shown[0].is_slice and ds.data.size // ds.data.shape[-1] > MANY_ROWS:
        return shown
    if sum(field.values["data"].size for field in shown) == ds.data.size:
        return shown
    shape = (-1, ds.data.shape[-1])
    if min(ds.data.shape[-1], ds.data.size // ds.data.shape[-1]) <= 4:
        shape = (1, -1)
    flat = {n: (("dim_0", "dim_1"), ds[n].values.reshape(shape)) for n in VARIABLES if n in ds}
    return fields(xr.Dataset(flat), VARIABLES)


def height(shown: Sequence[Field]) -> float:
    """The height in inches of a figure with room for these fields."""
    return sum(3.1 if field.is_curve else 2.3 * len(field.parts()) for field in shown)


def draw(figure: SubFigure, shown: Sequence[Field], colour: str) -> None:
    """Curves stand above their misfit, and images beside it."""
    if not shown[0].is_curve:
        parts = [part for field in shown for part in field.parts()]
        for part, row in zip(parts, figure.subplots(len(parts), 3, squeeze=False), strict=True):
            _images(row, part)
        return
    has_plane = all(map(_traces_a_curve, shown))
    widths, heights = [2, 3] if has_plane else [1], [2, 1] * len(shown)
    grid = figure.add_gridspec(
        len(heights), len(widths), width_ratios=widths, height_ratios=heights
    )
    for i, field in enumerate(shown):
        upper = figure.add_subplot(grid[2 * i, -1])
        lower = figure.add_subplot(grid[2 * i + 1, -1], sharex=upper)
        style.legend(upper, _curves(upper, lower, field, colour))
        if has_plane:
            _complex_plane(figure.add_subplot(grid[2 * i : 2 * i + 2, 0]), field, colour)


def _misfit(part: Field) -> tuple[Array, str]:
    """The values and their name."""
    difference = part.values["data"] - part.values["fit"]
    if "sigma" in part.values:
        return difference / part.values["sigma"], "misfit / sigma"
    return difference, "data - fit"


def _curves(upper: Axes, lower: Axes, field: Field, colour: str) -> list[style.Entry]:
    """Returns the entries of the legend."""
    (axis,), parts = field.axes, field.parts()
    entries: list[style.Entry] = []
    suffixes = [", real", ", imaginary"] if len(parts) == 2 else [""]
    for part, suffix, points, line in zip(parts, suffixes, POINTS, LINES, strict=False):
        look = _point_look(axis.positions.size) | points
        upper.plot(axis.positions, part.values["data"], gid="data", **look)
        fit_look: panels.LineLook = {"linestyle": line, "linewidth": 1.4}
        if axis.positions.size >= MANY_POINTS:
            fit_look = _point_look(axis.positions.size) | {"marker": "o"}
        upper.plot(axis.positions, part.values["fit"], gid="fit", color=colour, **fit_look)
        misfit, misfit_name = _misfit(part)
        lower.plot(axis.positions, misfit, gid="misfit", **look)
        entries.append(style.key(f"data{suffix}", markersize=4, **points))
        entries.append(style.key(f"fit{suffix}", color=colour, linestyle=line))
    lower.axhline(0, color=colour, linewidth=1)
    if "sigma" in field.values:
        entries.append(("± 2 sigma", lower.axhspan(-2, 2, color="0.88", linewidth=0, zorder=0)))
    if _spans_decades(field):
        upper.set_yscale("log")
    style.dress(upper, "", "", field.name or "data")
    style.dress(lower, "", "", misfit_name)
    panels.set_axis(lower, "x", axis)
    upper.tick_params(labelbottom=False)
    return entries


def _point_look(count: int) -> panels.LineLook:
    size = float(np.clip(40 / np.sqrt(count), 1, 4))
    is_many = count >= MANY_POINTS
    return {"linestyle": "", "markersize": size, "mew": size / 5, "rasterized": is_many}


def _spans_decades(field: Field) -> bool:
    """Whether all values are positive, and a linear axis would press most of them flat."""
    data, fit = field.values["data"], field.values["fit"]
    is_used = np.isfinite(data)
    if np.iscomplexobj(data) or not is_used.any() or np.minimum(data, fit)[is_used].min() <= 0:
        return False
    return bool(data[is_used].max() > 30 * np.median(data[is_used]))


def _traces_a_curve(field: Field) -> bool:
    """Whether the fit is a path in the complex plane that the eye can follow."""
    fit = field.values["fit"]
    if not np.iscomplexobj(fit) or not np.isfinite(fit).all():
        return False
    extent = np.hypot(np.ptp(fit.real), np.ptp(fit.imag))
    return bool(abs(np.diff(fit)).sum() < 5 * extent)


def _complex_plane(ax: Axes, field: Field, colour: str) -> None:
    """A Nyquist plot. As for an impedance, a path below the real axis is turned upwards."""
    data, fit = field.values["data"], field.values["fit"]
    sign = -1 if np.median(fit.imag) < 0 else 1
    ax.plot(data.real, sign * data.imag, **_point_look(data.size) | POINTS[0])
    ax.plot(fit.real, sign * fit.imag, color=colour, linewidth=1.4)
    # A square is set here. Limits that adapt while drawing would move the labels after the layout.
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    (x, y), half = limits.mean(axis=1), np.ptp(limits, axis=1).max() / 2
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal")
    ax.locator_params(nbins=4)
    style.dress(ax, "", "real part", "imaginary part" if sign > 0 else "-imaginary part")


def _images(row: np.ndarray, part: Field) -> None:
    data, fit = part.values["data"], part.values["fit"]
    scale = panels.colour_scale(data, fit[np.isfinite(data)])
    panels.image(row[0], part, data, "data", norm=scale, gid="data")
    panels.colour_bar(row[1], panels.image(row[1], part, fit, "fit", norm=scale, gid="fit"))

    misfit, name = _misfit(part)
    sizes = abs(misfit[np.isfinite(misfit)])
    largest = sizes.max(initial=0)
    # A few outliers would otherwise make all the rest white.
    limit = (largest and min(largest, 2 * np.quantile(sizes, 0.99))) or largest or 1
    look: panels.ImageLook = {"norm": Normalize(-limit, limit), "cmap": "RdBu_r", "gid": "misfit"}
    drawn = panels.image(row[2], part, misfit, name, **look)
    panels.colour_bar(row[2], drawn, extend="both" if largest > limit else "neither")
    for ax in row:
        if part.mesh is None and len(set(data.shape)) > 1:  # such as angles and offsets
            ax.set_aspect("auto")
        ax.set_facecolor("0.75" if sizes.size < misfit.size else "white")
    panels.hide_inner_labels(row)

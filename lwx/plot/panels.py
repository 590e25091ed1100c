"""Draw one field into one panel: its axes, its image and its colour bar."""

from typing import Literal, TypedDict, Unpack

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from lwx.arrays import Array
from lwx.plot import style
from lwx.plot.fields import Axis, Field

MAX_LABELS = 8
MANY_CELLS = 2**16  # more than a panel has pixels
TITLE_WIDTH = 26  # letters


class LineLook(TypedDict, total=False):
    """Keywords of `Axes.plot`."""

    color: str
    linestyle: str
    linewidth: float
    marker: str
    markersize: float
    mew: float
    mfc: str
    rasterized: bool


class ImageLook(TypedDict, total=False):
    """Keywords that all of Matplotlib's ways to draw an image take."""

    norm: Normalize
    vmin: float
    cmap: str
    gid: str
    rasterized: bool


def set_axis(ax: Axes, which: Literal["x", "y"], axis: Axis, ticks: int = 6) -> None:
    """The scale, the ticks and the name."""
    target, positions = getattr(ax, f"{which}axis"), axis.positions
    if axis.labels is not None:
        step = -(-len(axis.labels) // MAX_LABELS)
        labels = [style.wrapped(label, 10) for label in axis.labels[::step]]
        target.set_ticks(positions[::step], labels, **style.LITERAL)
    elif axis.is_geometric:
        _set_log_axis(ax, which, positions, ticks)
    else:
        is_whole = bool((positions % 1 == 0).all())
        target.set_major_locator(ticker.MaxNLocator(ticks, integer=is_whole, steps=[1, 2, 5, 10]))
    target.set_label_text(axis.name or "index", **style.LITERAL)


def _set_log_axis(ax: Axes, which: str, positions: Array, ticks: int) -> None:
    target, set_scale = getattr(ax, f"{which}axis"), getattr(ax, f"set_{which}scale")
    least = positions[positions > 0][0]
    if positions[0] == 0:
        set_scale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.5)
        target.get_major_locator().set_params(numticks=ticks)
        return
    set_scale("log")
    target.set_minor_formatter(ticker.NullFormatter())
    if positions[-1] < 50 * least:  # too few powers of ten to label
        target.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        target.set_major_formatter("{x:.4g}")
    else:
        target.set_major_locator(ticker.LogLocator(numticks=ticks + 1))


def colour_scale(*images: Array) -> Normalize:
    """One scale for the finite values of all."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    return Normalize(values.min(), values.max()) if values.size else Normalize(0, 1)


def image(
    ax: Axes, field: Field, values: Array, title: str, **look: Unpack[ImageLook]
) -> ScalarMappable:
    """Values on a field's mesh or its two axes. What is not finite stays blank."""
    values, look = np.ma.masked_invalid(values), look | {"rasterized": True}
    drawn = (_on_axes if field.mesh is None else _on_mesh)(ax, field, values, look)
    if field.name:
        is_short = len(field.name + title) + 2 <= TITLE_WIDTH
        title = f"{field.name}: {title}" if is_short else f"{field.name}\n{title}"
    lines = [style.wrapped(line, TITLE_WIDTH) for line in title.split("\n")]
    ax.set_title("\n".join(lines), fontsize="medium", **style.LITERAL)
    return drawn


def _on_axes(ax: Axes, field: Field, values: Array, look: ImageLook) -> ScalarMappable:
    up, across = field.axes
    x, y = _edges(across), _edges(up)
    drawn: ScalarMappable
    if values.size > MANY_CELLS and _is_even(x) and _is_even(y):  # far quicker
        extent = x[0], x[-1], y[0], y[-1]
        drawn = ax.imshow(values, origin="lower", extent=extent, interpolation="nearest", **look)
        ax.set_aspect("auto")
    else:
        drawn = ax.pcolormesh(x, y, values, **look)
    set_axis(ax, "x", across, ticks=3)
    set_axis(ax, "y", up, ticks=3)
    ax.set_xlabel(across.name or "column", **style.LITERAL)
    ax.set_ylabel(up.name or "row", **style.LITERAL)
    if not up.has_grid:  # the first row at the top, as in imshow
        ax.invert_yaxis()
    if field.is_slice:
        ax.set_box_aspect(np.clip(np.ptp(y) / (np.ptp(x) or 1), 1 / 3, 3))
    elif not (up.is_geometric or across.is_geometric):
        _keep_proportions(ax, across.positions, up.positions)
    return drawn


def _on_mesh(ax: Axes, field: Field, values: Array, look: ImageLook) -> ScalarMappable:
    mesh = field.mesh
    assert mesh is not None
    drawn: ScalarMappable
    if values.size != mesh.x.size:
        drawn = ax.tripcolor(mesh, facecolors=values, **look)
    elif np.ma.is_masked(values):  # a triangle between a value and a gap has no colour
        drawn = ax.scatter(mesh.x, mesh.y, c=values, s=min(30, 12_000 / values.size), lw=0, **look)
        ax.update_datalim(np.column_stack([mesh.x, mesh.y]))
    else:
        drawn = ax.tripcolor(mesh, values, shading="gouraud", **look)
    ax.set(xlabel="x", ylabel="y")
    ax.locator_params(nbins=3)
    _keep_proportions(ax, mesh.x, mesh.y)
    return drawn


def _keep_proportions(ax: Axes, x: Array, y: Array) -> None:
    """Unless that would leave a thin strip."""
    ax.set_aspect("equal" if np.ptp(y) / 3 < np.ptp(x) < 3 * np.ptp(y) else "auto")


def _is_even(edges: Array) -> bool:
    return np.allclose(np.diff(edges), edges[1] - edges[0], rtol=1e-3, atol=0)


def _edges(axis: Axis) -> Array:
    """The edges of the cells around the positions, halfway between them on the axis' scale."""
    is_log = axis.is_geometric and axis.positions[0] > 0
    centres = np.log(axis.positions) if is_log else axis.positions
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges = (padded[:-1] + padded[1:]) / 2
    return np.exp(edges) if is_log else edges


def colour_bar(ax: Axes, drawn: ScalarMappable, extend: str = "neither") -> None:
    """Beside the panel, and as high as it."""
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.04, 0, 0.05, 1)), extend=extend)
    bar.ax.locator_params(nbins=5)
    bar.ax.tick_params(labelsize="small")
    bar.ax.yaxis.get_offset_text().set(size="small", ha="left")


def hide_inner_labels(row: np.ndarray) -> None:
    """In a row of panels that have the same y axis, label only the first."""
    for ax in row[1:]:
        ax.set_ylabel("")
        ax.tick_params(labelleft=False)

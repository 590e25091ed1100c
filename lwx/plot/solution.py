"""An iterate beside the truth: as curves, as images, or on a mesh."""

from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from lwx.errors import InputError
from lwx.plot import style

FIELDS = 4  # an axis this short holds separate fields, and no more than these are drawn


def reconstruction(result: xr.Dataset, *, ax: Axes | None = None) -> Any:
    """Draw an iterate beside the truth, if there is one.

    One axis gives curves, and two axes or a mesh give images on one colour scale. An axis with
    text labels or at most four entries holds fields, such as f and mu, and the first four get a
    row each. Of a volume, the middle slice is drawn.

    Parameters
    ----------
    result
        What `lwx.reconstruct` returns: a Dataset with ``iterate``, and maybe ``truth`` and ``x0``.
    ax
        The axes to draw into. If several panels are needed, they take its place.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the panels.
    """
    rows, space, columns = _panels(result)
    ax = style.axes(ax, size(result))
    figure, grid = ax.figure, np.array([[ax]])
    if len(rows) * columns > 1:
        spec = ax.get_subplotspec() or figure.add_gridspec(1, 1)[0]
        grid = spec.subgridspec(len(rows), columns).subplots(squeeze=False)
        ax.remove()
    rule = str(result.rule.values) if "rule" in result.coords else None
    name = ", ".join([rule or "iterate", *([f"k = {int(result.k)}"] if "k" in result else [])])
    for (field, part), panels in zip(rows, grid, strict=True):
        if len(space) == 2 or "triangles" in result:
            _images(panels, part, space, field, name)
        else:
            color = style.styles([rule or "auto"])[rule or "auto"]["color"]
            _curves(panels[0], part, space[0], field, name, color)
    return figure


def size(result: xr.Dataset) -> tuple[float, float]:
    """Of a figure with room for all panels."""
    rows, _, columns = _panels(result)
    return style.SIZE[0], style.SIZE[1] if len(rows) * columns == 1 else 2.5 * len(rows)


def _panels(result: xr.Dataset) -> tuple[list[tuple[str, xr.Dataset]], list[str], int]:
    """Each row's name and values, the dimensions to draw along, and the number of columns."""
    if not isinstance(result, xr.Dataset) or "iterate" not in result:
        raise InputError(
            f"result is a {type(result).__name__} with no iterate; pass lwx.reconstruct(...)"
        )
    if not result.iterate.dims:
        result = result.expand_dims("entry")
    dims = [str(dim) for dim in result.iterate.dims]
    result = result.assign_coords({dim: result[dim] for dim in dims})  # numbers, if it has none
    long = [dim for dim in dims if result.sizes[dim] > FIELDS and _numeric(result[dim])]
    space = [str(result.x.dims[0])] if "triangles" in result else long[-2:] or dims[-1:]
    others = [dim for dim in dims if dim not in space]
    choices = [[result.sizes[d] // 2] if d in long else range(result.sizes[d]) for d in others]
    rows = []
    for index in islice(np.ndindex(*map(len, choices)), FIELDS):
        part = result.isel({d: c[i] for d, c, i in zip(others, choices, index, strict=True)})
        labels = [
            f"{d} = {part[d].item():.3g}" if _numeric(part[d]) else str(part[d].item())
            for d in others
            if result.sizes[d] > 1
        ]
        rows.append((", ".join(labels), part))
    as_images = len(space) == 2 or "triangles" in result
    return rows, space, 1 + (as_images and "truth" in result)


def _numeric(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "iuf"


def _curves(ax: Axes, part: xr.Dataset, dim: str, field: str, name: str, color: str) -> None:
    along = part[dim].values if _numeric(part[dim]) else np.arange(part.sizes[dim])
    marker = "o" if along.size <= 12 else ""
    looks: dict[str, tuple[str, dict[str, Any]]] = {
        "truth": ("truth", {"color": "black", "linewidth": 1.1}),
        "x0": ("start", {"color": "0.6", "linewidth": 1.1, "linestyle": "--"}),
        "iterate": (name, {"color": color, "linewidth": 2}),
    }
    curves = [part[variable].values for variable in looks if variable in part]
    if "x0" in part and np.ptp(curves) > 4 * np.ptp(part.iterate.values):
        del looks["x0"]  # a distant start would flatten the rest
    entries = [
        (text, ax.plot(along, part[variable].values, marker=marker, gid=variable, **look)[0])
        for variable, (text, look) in looks.items()
        if variable in part
    ]
    if not _numeric(part[dim]):
        ax.set_xticks(along, [style.wrapped(x, 10) for x in part[dim].values], **style.LITERAL)
    style.legend(ax, entries)
    style.dress(ax, style.place(part), dim, field or "x")


def _images(panels: Any, part: xr.Dataset, space: list[str], field: str, name: str) -> None:
    shown = {"truth": "truth", "iterate": name} if "truth" in part else {"iterate": name}
    values = np.ma.masked_invalid([part[variable].values for variable in shown])
    look = {"norm": Normalize(values.min(), values.max()), "rasterized": True}
    across, up = ("x", "y") if "triangles" in part else space[::-1]
    x, y = part[across].values, part[up].values
    for ax, image, title in zip(panels, values, shown.values(), strict=True):
        if "triangles" in part:
            drawn = ax.tripcolor(x, y, part.triangles.values, image, shading="gouraud", **look)
        else:
            drawn = ax.pcolormesh(x, y, image, shading="nearest", **look)
        title = style.wrapped(f"{field}: {title}" if field else title, 26)
        ax.set_title(title, fontsize="medium", **style.LITERAL)
        ax.set_xlabel(across, **style.LITERAL)
        ax.set_aspect("equal" if np.ptp(y) / 3 < np.ptp(x) < 3 * np.ptp(y) else "auto")
        ax.locator_params(nbins=3)
        ax.tick_params(labelleft=ax is panels[0])
    panels[0].set_ylabel(up, **style.LITERAL)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.05, 0, 0.06, 1)))

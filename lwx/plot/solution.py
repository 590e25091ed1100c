"""An iterate with its band or beside the truth, and several iterates side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from lwx.errors import InputError
from lwx.plot import panels, style
from lwx.plot.fields import Field, real_fields
from lwx.statistics import digits

VARIABLES = ("iterate", "truth", "x0", "low", "high")


def reconstruction(result: xr.Dataset, *, ax: Axes | None = None) -> Figure | SubFigure:
    """Draw an iterate, beside the truth and with its band if it has them.

    One axis gives curves, and two axes or a mesh give images on one colour scale. A geometric grid
    gets a log axis, and an image without a grid stands as ``imshow`` draws it. An axis with text
    labels or at most four entries holds fields, such as f and mu, and the first four get a row
    each, as do the two parts of complex values. A volume gives its three middle slices.

    Parameters
    ----------
    result
        What `lwx.reconstruct` returns: a Dataset with ``iterate``, and maybe ``truth``, ``x0``,
        and the ``low`` and ``high`` of a band.
    ax
        The axes to draw into. If several panels are needed, they take its place.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the panels.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=1, deltas="5%", kmax=64, progress=False)
    >>> figure = lwx.plot.reconstruction(lwx.reconstruct(ds, k=20), ax=Figure().add_subplot())
    >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    ['truth', 'start', 'iterate, k = 20']
    """
    if not isinstance(result, xr.Dataset) or "iterate" not in result:
        raise InputError(
            f"result is a {type(result).__name__} with no iterate; pass lwx.reconstruct(...)"
        )
    fields = real_fields(result, VARIABLES)
    ax = style.axes(ax, size(result))
    figure, band = ax.figure, _band_label(result)
    rule = str(result.rule.values) if "rule" in result.coords else None
    name = rule or "iterate"
    if "k" in result:
        name += f", k = {digits.index(int(result.k))}"
    rows = _in_place_of(ax, *shape(result)).reshape(len(fields), -1)
    for field, row in zip(fields, rows, strict=True):
        if field.is_curve:
            style.dress(row[0], style.place(result), "", field.name or "x")
            _curves(row[0], field, name, style.colour(rule or "auto"), band)
        else:
            _images(row, field, name, band)
    return figure


def size(result: xr.Dataset) -> tuple[float, float]:
    """The size of a figure with room for all panels of `reconstruction`."""
    rows, columns = shape(result)
    return style.SIZE if rows * columns == 1 else (2.8 * max(columns, 2), 2.5 * rows)


def side_by_side(
    figure: SubFigure, iterates: Mapping[str, Sequence[Field]], colours: Sequence[str]
) -> None:
    """A panel for each field of each titled iterate. Each has its own scale."""
    lines, columns = side_by_side_shape(len(iterates))
    count = len(next(iter(iterates.values())))
    grid = figure.add_gridspec(lines * count, columns)
    for place, ((title, fields), colour) in enumerate(zip(iterates.items(), colours, strict=True)):
        line, column = divmod(place, columns)
        for row, field in enumerate(fields, line * count):
            ax, values = figure.add_subplot(grid[row, column]), field.values["iterate"]
            if field.is_curve:
                ax.plot(field.axes[0].positions, values, color=colour, linewidth=1.5, gid="rule")
                style.dress(ax, "", "", "" if column else field.name or "x")
                ax.set_title(title if field is fields[0] else "", **style.LITERAL)
                panels.set_axis(ax, "x", field.axes[0], ticks=3)
            else:
                panels.colour_bar(ax, panels.image(ax, field, values, title))
                ax.set_axis_off()
            ax.title.set_fontsize("small")
            ax.tick_params(labelsize="small")


def side_by_side_shape(iterates: int) -> tuple[int, int]:
    """The lines and the columns in which so many iterates stand."""
    lines = -(-iterates // 5)
    return lines, -(-iterates // lines)


def shape(result: xr.Dataset) -> tuple[int, int]:
    """The rows and the columns of panels."""
    fields = real_fields(result, ["iterate"])
    images = 1 + ("truth" in result) + bool(_band_label(result))
    if fields[0].is_slice and images == 1:
        return len(fields) // 3, 3
    return len(fields), 1 if fields[0].is_curve else images


def _in_place_of(ax: Axes, rows: int, columns: int) -> np.ndarray:
    if rows * columns == 1:
        return np.array([[ax]])
    place = ax.get_subplotspec() or ax.figure.add_gridspec(1, 1)[0]
    grid = place.subgridspec(rows, columns).subplots(squeeze=False)
    ax.remove()
    return grid


def _band_label(result: xr.Dataset) -> str:
    """Empty if there is no band."""
    if "low" not in result or "high" not in result:
        return ""
    level = (result.attrs | result.low.attrs).get("level")
    share = "" if level is None else f"{100 * level:g}% "
    return f"{share}scatter over noise, without smoothing bias"


def _curves(ax: Axes, field: Field, name: str, colour: str, band: str) -> None:
    (axis,), values = field.axes, field.values
    looks: dict[str, tuple[str, panels.LineLook]] = {
        "truth": ("truth", {"color": "black", "linewidth": 1.1}),
        "x0": ("start", {"color": "0.6", "linewidth": 1.1, "linestyle": "--"}),
        "iterate": (name, {"color": colour, "linewidth": 1.5 if band else 2}),
    }
    curves = [values[variable] for variable in looks if variable in values]
    if np.ptp(curves) > 4 * np.ptp(values["iterate"]):
        del looks["x0"]  # a distant start would flatten the rest
    marker = "o" if axis.positions.size <= 12 else ""
    entries: list[style.Entry] = [
        (text, ax.plot(axis.positions, values[variable], marker=marker, gid=variable, **look)[0])
        for variable, (text, look) in looks.items()
        if variable in values
    ]
    if band:
        edges = values["low"], values["high"]
        area = ax.fill_between(axis.positions, *edges, color=colour, alpha=0.3, lw=0, gid="band")
        entries.append((band, area))
    if (off_grid := values["off_grid"]).size:
        entries.append(style.key("off the grid: " + ", ".join(f"{x:.3g}" for x in off_grid[:20])))
    panels.set_axis(ax, "x", axis)
    style.legend(ax, entries)


def _images(row: np.ndarray, field: Field, name: str, band: str) -> None:
    values = field.values
    titles = {"truth": "truth", "iterate": name} if "truth" in values else {"iterate": name}
    scale = panels.colour_scale(*(values[variable] for variable in titles))
    for ax, (variable, title) in zip(row, titles.items(), strict=False):
        drawn = panels.image(ax, field, values[variable], title, norm=scale)
    panels.colour_bar(row[len(titles) - 1], drawn)
    if band:
        width = values["high"] - values["low"]
        look: panels.ImageLook = {"cmap": "magma", "vmin": 0, "gid": "band"}
        drawn = panels.image(row[-1], field, width, f"width of the band:\n{band}", **look)
        panels.colour_bar(row[-1], drawn)
    panels.hide_inner_labels(row)

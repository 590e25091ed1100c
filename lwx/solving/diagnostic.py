"""One figure that shows a solution, its fit, and why it stops where it does."""

from collections.abc import Callable
from functools import partial
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure, SubFigure

from lwx import plot
from lwx.plot import fit, style
from lwx.plot.fields import Field, real_fields
from lwx.plot.solution import shape, side_by_side, side_by_side_shape
from lwx.schema import Status
from lwx.solving.display import risk_text
from lwx.solving.result import Result
from lwx.solving.saving import labelled, labelled_fit
from lwx.statistics import digits

WIDTH = 8.5  # inches, as are the heights
HEADING = 0.3
DISAGREEMENT = 0.2  # the distance between two iterates, as a share of the way from the start


class Section(NamedTuple):
    heading: str
    height: float
    draw: Callable[[SubFigure], object]


def draw(result: Result, band: xr.Dataset | None) -> Figure:
    """The sections, one below the other."""
    sections = [
        _reconstruction(result, band),
        _fit(result),
        *_other_rules(result),
        Section("Where the rules stop", 2.5, partial(_draw_stops, result)),
    ]
    heights = [section.height + HEADING for section in sections]
    figure = pyplot.figure(figsize=(WIDTH, sum(heights)), layout="constrained")
    places = figure.subfigures(len(sections), height_ratios=heights, squeeze=False).ravel()
    for letter, section, place in zip(ascii_lowercase, sections, places, strict=False):
        heading = style.wrapped(f"({letter}) {section.heading}", 80)
        place.suptitle(heading, x=0.01, ha="left", size="medium", weight="bold", **style.LITERAL)
        section.draw(place)
    return figure


def _colour(result: Result) -> str:
    return style.colour("auto" if result.rule == "given" else result.rule)


def _reconstruction(result: Result, band: xr.Dataset | None) -> Section:
    ds = labelled(result, band).assign_coords(k=result.k)
    heading = f"{result.run.plan.problem.name}: reconstruction"
    if result.rule != "given":
        ds = ds.assign_coords(rule=result.rule)
        heading += f", status {result.status}"
    if not np.isnan(result.risk):
        heading += f", {risk_text(result.risk)}"
    if not ds.x0.any():
        ds = ds.drop_vars("x0")
    fields = real_fields(ds, ["iterate"])
    height = (2.4 if fields[0].is_curve else 3.2) * shape(ds)[0] ** 0.7
    return Section(heading, height, lambda place: plot.reconstruction(ds, ax=place.add_subplot()))


def _fit(result: Result) -> Section:
    ds = labelled_fit(result)
    fields, heading = fit.data_fields(ds), "Data and fit"
    if not np.isnan(result.chi2):
        heading += f", χ² = {result.chi2:.3g} per entry"
    if left_out := int(ds.data.isnull().sum()):
        heading += f", with {left_out:,} of {ds.data.size:,} entries left out"
    colour = _colour(result)
    return Section(heading, fit.height(fields), partial(fit.draw, shown=fields, colour=colour))


def _other_rules(result: Result) -> list[Section]:
    """A section with each rule's iterate, if any is far from the solution."""
    stops = result.choices.to_dataframe().dropna(subset="k_stop")
    own = real_fields(labelled(result), ["iterate", "x0"])
    iterates, colours = {}, []
    for k, group in stops.groupby("k_stop"):
        rules = [str(rule) for rule in group.index]
        title = f"{style.wrapped(', '.join(rules), 20)}\nk = {digits.index(k)}"
        if (group.status != Status.OK).all():
            title += " (not ok)"
        other = result if k == result.k else Result.at(result.run, int(k))
        iterates[title] = real_fields(labelled(other), ["iterate"])
        colours.append(style.colour(rules[0], among=stops.index))
    if not any(_disagree(own, other) for other in iterates.values()):
        return []
    height = 1.8 * len(own) * side_by_side_shape(len(iterates))[0]
    drawing = partial(side_by_side, iterates=iterates, colours=colours)
    return [Section("The rules disagree: each one's iterate, on its own scale", height, drawing)]


def _disagree(own: list[Field], other: list[Field]) -> bool:
    return any(
        np.linalg.norm(a.values["iterate"] - b.values["iterate"])
        > DISAGREEMENT * np.linalg.norm(a.values["iterate"] - a.values["x0"])
        for a, b in zip(own, other, strict=True)
    )


def _draw_stops(result: Result, place: SubFigure) -> None:
    """The residual with the solution's own marked, and the functionals."""
    run = result.run.for_all_rules()
    trajectory = run.trajectory
    left, right = place.subplots(1, 2, sharex=True, width_ratios=[2, 3])
    plot.functionals(trajectory, **run.request.selection(run.kmax), ax=right)
    residual = style.positive(trajectory.residual.values)
    left.plot(trajectory.k, residual, color=style.GREY)
    left.plot(result.k, style.positive(result.residual), "o", color=_colour(result), gid="k")
    style.log_scale(left, "y", residual)
    style.dress(left, "", "iteration k", "residual")

"""The flags for a penalty and a misfit, which `run` and `solve` share."""

from collections.abc import Callable

import click


def geometry_flags(command: Callable[..., None]) -> Callable[..., None]:
    misfit = click.option("--misfit", metavar="NAME", help="squares, or poisson for counts.")
    about = "l1, tv, entropy or none. With a weight: tv:3."
    penalty = click.option("--penalty", metavar="NAME", callback=with_weight, help=about)
    return penalty(misfit(command))


def with_weight(context: click.Context, flag: click.Parameter, text: str | None) -> object:
    name, _, weight = (text or "").partition(":")
    return {"name": name, "weight": click.FLOAT(weight, flag, context)} if weight else text

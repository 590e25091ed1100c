"""The factors of a sweep, as the labels of its problems and as coordinates along `problem`."""

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

Level = str | int | float  # one value of a factor, as a store holds it
Levels = dict[str, Level]  # of one label, by the names of its factors
LONG_NAME = "factor of a sweep"


def text(level: Level) -> str:
    """A level as it stands in a label. That is the same for 2 and 2.0."""
    return str(
        int(level) if isinstance(level, float) and abs(level) < 2**53 and level % 1 == 0 else level
    )


def label_of(family: str, levels: Mapping[str, Level]) -> str:
    """As in 'shaw (cells=32, noise=white)', whatever the order of the factors."""
    pairs = ", ".join(f"{name}={text(levels[name])}" for name in sorted(levels))
    return f"{family} ({pairs})" if levels else family


def family_of(label: str, levels: Levels) -> str:
    """The name of the problem that was swept. Labels that a user has renamed count as one."""
    if not levels:
        return label
    suffix = label_of("", levels)
    return label.removesuffix(suffix) if str(label).endswith(suffix) else "sweep"


def coordinates(labels: Collection[Levels]) -> dict[str, xr.Variable]:
    """Each factor along `problem`. A label that lacks it has NaN among numbers, or else ''."""
    names = dict.fromkeys(name for levels in labels for name in levels)
    return {
        name: xr.Variable(
            "problem", _column([levels.get(name) for levels in labels]), {"long_name": LONG_NAME}
        )
        for name in names
    }


def _column(levels: list[Level | None]) -> np.ndarray:
    kinds = {type(level) for level in levels}
    if kinds in ({int}, {bool}):
        return np.array(levels)
    if kinds <= {int, float, type(None)}:
        return np.array(levels, float)
    return np.array(["" if level is None else text(level) for level in levels], object)


def names_in(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The factors among the coordinates, unless they have been made into dimensions."""
    return [
        str(name)
        for name, c in data.coords.items()
        if c.attrs.get("long_name") == LONG_NAME and c.dims in ((), ("problem",))
    ]


def levels_in(data: xr.Dataset | xr.DataArray) -> dict[str, Levels]:
    """The levels of each label, without the blanks."""
    labels = np.ravel(data["problem"]).tolist() if "problem" in data.coords else []
    columns = {n: np.broadcast_to(data[n].values, len(labels)).tolist() for n in names_in(data)}
    return {
        label: {name: c[i] for name, c in columns.items() if c[i] != "" and c[i] == c[i]}
        for i, label in enumerate(labels)
    }


def families(data: xr.Dataset | xr.DataArray) -> dict[str, dict[str, Levels]]:
    """The labels with their levels, gathered by the problem that was swept."""
    gathered: dict[str, dict[str, Levels]] = {}
    for label, levels in levels_in(data).items():
        gathered.setdefault(family_of(label, levels), {})[label] = levels
    return gathered

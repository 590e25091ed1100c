"""What the studies share: their command line, their output folder, and their messages.

A study is a function ``study(ds, out)``, and its module ends with ``main("NAME", study)``.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lwx
from lwx.plot import style
from lwx.reporting.table_files import to_csv

HEURISTIC = ["HD", "HR", "QO", "LS"]


@dataclass(frozen=True)
class Output:
    """A study's folder, which is made when the first file is written."""

    folder: Path

    def figure(self, name: str, figure: Figure) -> None:
        style.save(figure, self._path(f"{name}.pdf"), "pdf")

    def table(self, name: str, frame: pd.DataFrame) -> None:
        self._path(f"{name}.csv").write_text(to_csv(frame), encoding="utf-8")

    def _path(self, name: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name


def output_folder(given: str | Path) -> Output:
    folder = Path(given).expanduser()
    for path in (folder, *folder.parents):
        if path.is_file():
            raise lwx.InputError(f"{path} is a file; give a folder with -o")
    return Output(folder)


def main(
    name: str, study: Callable[[xr.Dataset, Output], None], argv: Sequence[str] | None = None
) -> None:
    """Run a study on the finished part of a store. Exit with 2 for bad input, 1 for a failure."""
    parser = argparse.ArgumentParser(f"python -m analysis.{name}", description=study.__doc__)
    parser.add_argument("store", metavar="STORE", help="what `lwx run` wrote")
    folder = Path("results", name)
    parser.add_argument("-o", "--output", metavar="DIR", default=folder, help=f"default: {folder}")
    given = parser.parse_args(argv)
    try:
        out = output_folder(given.output)
        ds = _started(lwx.open(given.store), given.store)
        with warnings.catch_warnings():
            # `lwx summary` says this once; a study would repeat it for every setting.
            warnings.filterwarnings("ignore", "the optimum sits at kmax", lwx.LwxWarning)
            study(ds, out)
    except (lwx.InputError, OSError) as error:
        parser.exit(2 if isinstance(error, lwx.InputError) else 1, f"error: {error}\n")
    note(f"Wrote {out.folder}")


def note(message: str) -> None:
    print(message, file=sys.stderr)


def show(title: str, frame: pd.DataFrame) -> None:
    """Print a table with its index."""
    print(title, frame.to_string(float_format="{:.2f}".format, na_rep="-"), "", sep="\n")


def tidy(table: xr.Dataset, *names: str) -> pd.DataFrame:
    """These variables of a summary, with a row for each cell that has a finished run."""
    frame = table[["count", *names]].reset_coords(drop=True).to_dataframe().reset_index()
    return frame[frame["count"] > 0]


def finished(ds: xr.Dataset) -> xr.DataArray:
    """Whether each trajectory has been run, to its end or until it diverged."""
    return ds.state.isin([flag(ds.state, "done"), flag(ds.state, "diverged")])


def flag(variable: xr.DataArray, meaning: str) -> int:
    """The number that stands for a state or a status."""
    return int(variable.flag_values[variable.flag_meanings.split().index(meaning)])


def problems(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each problem by its label, still lazy, with its own deltas and k."""
    for label in ds.problem.values:
        part = ds.sel(problem=label)
        used = finished(part).any("seed").values
        yield str(label), part.isel(delta=used).sel(k=slice(int(part.kmax)))


def panels(titles: Sequence[str], columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each title."""
    columns = min(columns, len(titles))
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(3.8 * columns + 1.2, 2.9 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(titles))]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.92")
    return figure, axes


def ratio_axis(ax: Axes, ratios: Any, label: str = "median error ratio") -> None:
    """A log axis from 1 that holds the finite ratios."""
    top = np.max(np.asarray(ratios), where=np.isfinite(np.asarray(ratios)), initial=1.2)
    ax.set(ylim=(top**-0.05, top**1.05), yscale="log", ylabel=label)
    ticks = [float(f"{tick:.2g}") for tick in np.geomspace(1, top, 5)]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_yticks([], minor=True)


def _started(ds: xr.Dataset, store: str) -> xr.Dataset:
    """Without the problems that have no finished run."""
    done, pending = finished(ds), int((ds.state == flag(ds.state, "pending")).sum())
    if not done.any():
        raise lwx.InputError(f"{store} has no finished run; repeat the `lwx run` that began it")
    if pending:
        note(f"Note: {pending} of {pending + int(done.sum())} runs are unfinished, and left out.")
    return ds.isel(problem=done.any(["delta", "seed"]).values)

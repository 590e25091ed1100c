"""Which runs the rule is fitted to, and how many of each kind."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from lwx.curves import Curves
from lwx.schema import Path
from training import setups
from training.chance import Chance
from training.iterated import iterated_runs
from training.runs import joined, paired
from training.spectra import spectral_runs


class Source(NamedTuple):
    draw: Callable[[Chance], Curves]
    draws: int
    weight: float  # its share of the batches, in per cent
    is_paired: bool = False  # whether its runs are few, so that pairs of them are added


def _spectral(path: Path, draws: int, weight: float) -> Source:
    return Source(partial(spectral_runs, path=path), draws, weight)


def _iterated(make: Callable[[Chance], setups.Setup], draws: int, weight: float) -> Source:
    return Source(partial(iterated_runs, make=make), draws, weight, is_paired=True)


SOURCES = {
    "spectra": _spectral(Path.FLOW, 600, 34),
    "spectra, Tikhonov": _spectral(Path.TIKHONOV, 250, 11),
    "spectra, strange": _spectral(Path.OWN, 30, 2),
    "linear": _iterated(setups.linear, 1000, 13),
    "bounded": _iterated(setups.bounded, 480, 9),
    "nonlinear": _iterated(partial(setups.nonlinear, method="nesterov"), 240, 9),
    "nonlinear, Krylov": _iterated(partial(setups.nonlinear, method="krylov"), 60, 0.3),
    "nonlinear, Tikhonov": _iterated(partial(setups.nonlinear, method="tikhonov"), 50, 0.4),
    "the paper's, on a line": _iterated(setups.paper_on_a_line, 200, 4),
    "the paper's, in a plane": _iterated(setups.paper_in_a_plane, 30, 1),
    "l1": _iterated(setups.sparse, 260, 4.5),
    "tv": _iterated(setups.edges, 320, 3.5),
    "entropy": _iterated(setups.entropy, 170, 4),
    "poisson": _iterated(setups.poisson, 190, 4.5),
}


def _draw(seed: int, name: str, number: int) -> Curves:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return SOURCES[name].draw(Chance(seed, *name.encode(), number))


def generate(seed: int, share: float, jobs: int) -> Iterator[tuple[str, Curves]]:
    """This share of each source's runs. They depend on the seed, and not on the jobs."""
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        drawing = {
            name: pool.map(partial(_draw, seed, name), range(max(int(share * source.draws), 1)))
            for name, source in SOURCES.items()
        }
        for name, parts in drawing.items():
            runs = joined(list(parts))
            if SOURCES[name].is_paired:
                runs = joined([runs, paired(Chance(seed), runs)])
            yield name, runs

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
from training.matrices import matrix_runs
from training.runs import joined, paired
from training.spectra import spectral_runs


class Source(NamedTuple):
    draw: Callable[[Chance], Curves]
    draws: int
    weight: float  # its share of the batches, in per cent
    is_paired: bool = False  # whether its runs are few, so that pairs of them are added


def _in_closed_form(make: Callable[..., Curves], path: Path, draws: int, weight: float) -> Source:
    return Source(partial(make, path=path), draws, weight)


def _iterated(make: Callable[[Chance], setups.Setup], draws: int, weight: float) -> Source:
    return Source(partial(iterated_runs, make=make), draws, weight, is_paired=True)


SOURCES = {
    "spectra": _in_closed_form(spectral_runs, Path.FLOW, 400, 17),
    "spectra, Tikhonov": _in_closed_form(spectral_runs, Path.TIKHONOV, 160, 6),
    "spectra, strange": _in_closed_form(spectral_runs, Path.OWN, 30, 2),
    "matrices": _in_closed_form(matrix_runs, Path.FLOW, 450, 23),
    "matrices, Tikhonov": _in_closed_form(matrix_runs, Path.TIKHONOV, 120, 5),
    "linear": _iterated(setups.linear, 500, 4),
    "bounded": _iterated(setups.bounded, 400, 8),
    "nonlinear": _iterated(partial(setups.nonlinear, method="nesterov"), 480, 15),
    "nonlinear, Krylov": _iterated(partial(setups.nonlinear, method="krylov"), 60, 0.3),
    "nonlinear, Tikhonov": _iterated(partial(setups.nonlinear, method="tikhonov"), 40, 0.3),
    "the paper's, on a line": _iterated(setups.paper_on_a_line, 200, 2.7),
    "the paper's, in a plane": _iterated(setups.paper_in_a_plane, 24, 0.7),
    "l1": _iterated(setups.sparse, 300, 4.5),
    "tv": _iterated(setups.edges, 320, 3.5),
    "entropy": _iterated(setups.entropy, 170, 3.5),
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

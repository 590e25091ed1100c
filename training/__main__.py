"""Make runs from a seed, fit the rule auto to them, and write its weights."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lwx import inputs
from lwx.errors import InputError
from lwx.rules.auto.network import WEIGHTS
from lwx.store.durable import drafting
from lwx.store.location import require_writable
from training.batches import Batches
from training.fitting import fit
from training.sources import generate

STEPS = 24_000


def main(argv: Sequence[str] | None = None) -> None:
    parser, began = _parser(), time.monotonic()
    given = parser.parse_args(argv)
    try:
        seed, steps = inputs.parse_seed(given.seed), inputs.whole("--steps", given.steps)
        share, jobs = inputs.positive("--share", given.share), inputs.whole("--jobs", given.jobs)
        output = require_writable(given.output)
    except InputError as error:
        parser.exit(2, f"error: {error}\n")

    def tell(text: str) -> None:
        print(f"{(time.monotonic() - began) / 60:4.1f} min  {text}", flush=True)

    sources = {}
    for name, runs in generate(seed, share, jobs):
        sources[name] = runs
        tell(f"{name}: {len(runs.gap):,} runs")
    weights = fit(Batches(sources), seed, steps, tell)
    with drafting(output) as draft, draft.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **weights)
    tell(f"Wrote {output}, of {output.stat().st_size / 1000:.0f} kB")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--steps", type=int, default=STEPS, help=f"of descent; default: {STEPS}")
    parser.add_argument("--share", type=float, default=1, help="of the runs to make; default: 1")
    parser.add_argument("--jobs", type=int, default=2, help="processes that make them; default: 2")
    parser.add_argument(
        "-o", "--output", type=Path, default=WEIGHTS, help="default: lwx's own file"
    )
    return parser


if __name__ == "__main__":
    main()

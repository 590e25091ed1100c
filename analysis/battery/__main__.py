"""Judge stopping rules on one part of the battery."""

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

import lwx
from analysis.battery.parts import PARTS, Part, run_part
from analysis.battery.scores import cells, scores
from analysis.common import Output, note, output_folder, show
from lwx import inputs
from lwx.statistics.risk import calibration


def main(argv: Sequence[str] | None = None) -> None:
    """Exit with 2 for bad input, and with 1 if a file cannot be written."""
    parser = _parser()
    given = parser.parse_args(argv)
    part = PARTS[given.part]
    try:
        out = output_folder(given.output)
        seeds = inputs.whole("--seeds", part.seeds if given.seeds is None else given.seeds, 1, 1000)
        shares = [[family] for family in _families(part, given.only)]
        run = partial(run_part, given.part, given.rules or part.rules, seeds)
        jobs = min(inputs.whole("--jobs", given.jobs), len(shares) or 1)
        with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
            tables = list(chain.from_iterable((pool.map if jobs > 1 else map)(run, shares)))
        if not tables:
            raise lwx.InputError(f"{given.part} uses no problem of {given.only}; name others")
        report(given.part, pd.concat(tables, ignore_index=True), out)
    except (lwx.InputError, OSError) as error:
        parser.exit(2 if isinstance(error, lwx.InputError) else 1, f"error: {error}\n")
    note(f"Wrote {out.folder}")


def report(part: str, runs: pd.DataFrame, out: Output) -> None:
    groups, first_rule = PARTS[part].groups, runs.rule.iloc[0]
    by_group, by_cell = scores(runs, groups), cells(runs, groups)
    show("Error ratios", by_group)
    show("Pooled", scores(runs, groups[:1] if len(groups) > 1 else []))
    if runs.risk.notna().any():
        show("Risk", by_risk := calibration(runs, [*groups, "rule"]))
        out.table(f"{part}-risks", by_risk.reset_index())
    worst = by_cell[by_cell.rule == first_rule].head(10).drop(columns="rule")
    worst["delta"] = worst.delta.map(lambda delta: f"{100 * delta:g}%")
    show(f"The worst cells of {first_rule}", worst.set_index(groups))
    out.table(f"{part}-scores", by_group.reset_index())
    out.table(f"{part}-cells", by_cell)
    out.table(f"{part}-runs", runs)


def _families(part: Part, only: str) -> list[str]:
    """Those that are named, or whose half is."""
    choices = ["design", "test", *part.families]
    named = {inputs.one_of("half or family", name.strip(), choices) for name in only.split(",")}
    return [name for name, family in part.families.items() if {name, family.half} & named]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m analysis.battery", description=__doc__)
    parser.add_argument("part", nargs="?", default="white", choices=PARTS, help="default: white")
    parser.add_argument(
        "--rules", help="with commas: built-in rules, baseline (auto of 0.1.0) or file.py:name"
    )
    parser.add_argument(
        "--only", default="design,test", help="with commas: halves or the part's families"
    )
    parser.add_argument("--seeds", type=int, help="noise draws in each cell")
    parser.add_argument("--jobs", type=int, default=2, help="processes; default: 2")
    folder = Path("results", "battery")
    parser.add_argument("-o", "--output", metavar="DIR", default=folder, help=f"default: {folder}")
    return parser


if __name__ == "__main__":
    main()

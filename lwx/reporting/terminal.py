"""Tables for a terminal of 100 columns."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from lwx.inputs import percent
from lwx.schema import UNNAMED, Configuration, State, method_notes, method_text
from lwx.statistics.cells import is_informed
from lwx.statistics.digits import ratio, share
from lwx.store import factors
from lwx.store.ledger import Ledger

WIDTH = 100
LEGEND = (
    "Each cell: the median error ratio (its 95th percentile) and the share of runs whose status is "
    "not ok. A ratio of 1 is the best that any k gives."
)
SWEEP_LEGEND = (
    "Each cell of a sweep: the median error ratio, and the share of runs whose status is not ok if "
    "there are any. A ratio of 1 is the best that any k gives."
)


def show(*parts: RenderableType) -> None:
    """Print to stdout. Text is never read as markup."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = min(console.width, WIDTH) if console.is_terminal else WIDTH
    with console.capture() as captured:
        for part in parts:
            console.print(part)
    print(*map(str.rstrip, captured.get().splitlines()), sep="\n")


def plain_table(*headers: str, right: bool = False) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 0, 0, 2))
    for i, header in enumerate(headers):
        table.add_column(Text(header), justify="right" if right and i else "left", overflow="fold")
    return table


def summary_tables(table: xr.Dataset) -> Iterator[RenderableType]:
    """A table for each problem, with a row for each rule and a column for each delta.

    A problem that was swept has one for each delta, with a row for each label.
    """
    if table.rule.size > 1:
        table = table.drop_sel(rule="optimal", errors="ignore")
    notes, legends = method_notes(table), set()
    for family, labels in factors.families(table).items():
        legends.add(SWEEP_LEGEND if len(labels) > 1 else LEGEND)
        if len(labels) > 1:
            yield from _sweep_tables(family, table.sel(problem=list(labels)))
            continue
        (label,) = labels
        part = table.sel(problem=label)
        used = np.flatnonzero((part["count"] + part.pending).any("rule"))
        yield Text.assemble((str(label), "bold"), f" ({notes[label]})" if label in notes else "")
        for columns in np.array_split(used, max(1, -(-used.size // 5))):
            yield _block(part.isel(delta=columns))
        yield ""
    yield from sorted(legends)


def _sweep_tables(family: str, table: xr.Dataset) -> Iterator[RenderableType]:
    for d in np.flatnonzero((table["count"] + table.pending).any(["rule", "problem"])):
        part = table.isel(delta=d).transpose("problem", "rule")
        part = part.isel(problem=(part["count"] + part.pending).any("rule").values)
        yield Text.assemble((family, "bold"), f" at delta {percent(float(part.delta))}")
        for rules in np.array_split(np.arange(part.rule.size), -(-part.rule.size // 6)):
            yield _sweep_block(part, rules)
        yield ""


def _sweep_block(part: xr.Dataset, rules: np.ndarray) -> Table:
    labels = factors.levels_in(part).values()
    names = list(dict.fromkeys(name for levels in labels for name in levels))
    block = plain_table(*names, "runs", *map(str, part.rule.values[rules]))
    medians, failed, blind = (
        part.error_ratio_median.values,
        part.share_failed.values,
        ~is_informed(part),
    )
    counts, pending, diverged = (
        part[name].max("rule").values for name in ("count", "pending", "diverged")
    )
    for i, levels in enumerate(labels):
        runs = f"{counts[i]}" + f" of {counts[i] + pending[i]}" * bool(pending[i])
        runs += f", {diverged[i]} diverged" * bool(diverged[i])
        best = np.fmin.reduce(medians[i, blind], initial=np.inf)
        cells = [Text(factors.text(levels.get(name, ""))) for name in names] + [Text(runs, "dim")]
        for r in rules:
            text = "-" if np.isnan(medians[i, r]) else ratio(medians[i, r])
            cells.append(Text(text, "bold" if blind[r] and medians[i, r] == best else ""))
            cells[-1].append(f" {share(failed[i, r])}" if failed[i, r] > 0 else "", "dim")
        block.add_row(*cells)
    return block


def _block(part: xr.Dataset) -> Table:
    block = plain_table("delta", *map(percent, part.delta.values), right=True)
    counts, pending, diverged = (
        part[name].max("rule").values for name in ("count", "pending", "diverged")
    )
    runs = [
        f"{n} of {n + more}" if more else f"{n}" for n, more in zip(counts, pending, strict=True)
    ]
    block.add_row("runs", *runs, style="dim")
    if diverged.any():
        block.add_row("diverged", *map(str, diverged), style="dim")
    medians = part.error_ratio_median.values
    blind = ~is_informed(part)
    best = np.fmin.reduce(medians[blind], axis=0, initial=np.inf)
    for i, rule in enumerate(part.rule.values):
        cells = []
        for d, median in enumerate(medians[i]):
            tail, failed = part.error_ratio_q95.values[i, d], part.share_failed.values[i, d]
            text = f"{ratio(median)} ({ratio(tail)}) {share(failed):>4}"
            text = "-" if np.isnan(median) else text
            cells.append(Text(text, style="bold" if blind[i] and median == best[d] else ""))
        block.add_row(Text(str(rule)), *cells)
    return block


def store_tables(ledger: Ledger) -> Iterator[RenderableType]:
    """Contents, progress and provenance."""
    for state, (label, config) in zip(ledger.state, ledger.configurations.items(), strict=True):
        done, pending = (state >= State.DONE).sum(), (state == State.PENDING).sum()
        seeds = np.sort(ledger.seeds[state.any(axis=0)])
        facts = {
            "runs": f"{done} of {done + pending} done, {(state == State.DIVERGED).sum()} diverged",
            "deltas": ", ".join(map(percent, np.sort(ledger.deltas[state.any(axis=1)]))),
            "seeds": f"{seeds.size}, from {seeds[0]} to {seeds[-1]}" if seeds.size else "none",
            "operator": f"{config['built_in'] or 'your own'} {settings(config['options'])}",
            "shapes": settings({name: tuple(shape) for name, shape in config["shapes"].items()}),
            "noise": settings(config["noise"]).removeprefix("model="),
            "iteration": iteration(config),
            "variables": ", ".join(ledger.curves(label)),
            "made with": "\n".join(
                ", ".join(f"{name} {version}" for name, version in versions.items())
                for versions in config["versions"]
            ),
        }
        table = plain_table("", "")
        table.show_header, table.columns[0].no_wrap = False, True
        for name, text in facts.items():
            table.add_row(f"  {name}", Text(text))
        yield from ("", Text(label, style="bold"), table)


def iteration(config: Configuration) -> str:
    """The method of a stored problem, with its settings."""
    config = UNNAMED | config
    text = (
        f"{method_text(config)}, {settings({key: config[key] for key in ('omega', 'tau', 'kmax')})}"
    )
    if not config["bounds"]:
        return text
    shown = ["an array" if isinstance(bound, list | str) else bound for bound in config["bounds"]]
    return f"{text}, bounds=({shown[0]}, {shown[1]})"


def settings(values: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key}={value:.6g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in values.items()
    )

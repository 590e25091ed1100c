"""`lwx run` and `lwx problems`."""

import re
import tomllib
from contextlib import suppress
from functools import partial
from typing import Any

import click

from lwx import inputs, method_names
from lwx.cli.geometry import geometry_flags, with_weight
from lwx.cli.stores import print_summary
from lwx.errors import InputError


def _factors(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> object:
    """Each NAME=A,B as a list. A name that comes again adds to its list."""
    over: dict[str, list[object]] = {}
    for text in texts:
        name, equals, listed = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--over is {text!r}; give a factor and values, as in cells=32,64")
        # Commas within brackets or braces belong to one value.
        words = re.findall(r"(?:\{.*?\}|\[.*?\]|[^,])+", listed)
        values = [_value(word.strip()) for word in words if word.strip()]
        if name == "penalty":
            values = [with_weight(context, flag, v) if isinstance(v, str) else v for v in values]
        over.setdefault(name, []).extend(values)
    return over


def _value(word: str) -> object:
    """A number or whatever else TOML can read, and otherwise the text."""
    word = word.lower() if word in ("True", "False") else word
    for read in (int, float, lambda word: tomllib.loads(f"value = {word}")["value"]):
        with suppress(ValueError, RecursionError):
            return read(word)
    return word


@click.command()
@click.argument("problems", nargs=-1, metavar="[PROBLEM... | STUDY.toml]")
@click.option(
    "-o", "--output", default="runs.zarr", metavar="STORE", help="The store [default: runs.zarr]."
)
@click.option(
    "--over",
    metavar="NAME=A,B",
    multiple=True,
    callback=_factors,
    help="Sweep method, penalty, misfit, noise, omega_factor or an option. Repeat it to cross.",
)
@click.option("--deltas", metavar="0.1%,0.01", help="Noise levels [default: each problem's own].")
@click.option("--seeds", metavar="N", help="A count, or seeds such as 100-199 [default: 64].")
@click.option("--kmax", type=int, metavar="K", help="The last k [default: each problem's own].")
@click.option("--omega", type=float, help="The step size [default: 1 / |F'(truth)|^2].")
@click.option("--method", metavar="NAME", help=f"{method_names.CHOICES} [default: landweber].")
@geometry_flags
@click.option(
    "--record", metavar="NAME,...", help="Also record NCP, GCV, Cp, split, or file.py:name."
)
@click.option("--every-k", is_flag=True, default=None, help="Record every k, not the grid alone.")
@click.option("--overwrite", is_flag=True, help="Replace problems whose configuration changed.")
@click.option("--workers", type=int, metavar="N", help="Local processes [default: one a core].")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")
@click.option(
    "--dashboard",
    metavar="PORT|HOST:PORT",
    help="Where Dask's dashboard listens [default: 127.0.0.1:8787].",
)
def run(
    problems: tuple[str, ...],
    output: str,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    dashboard: str | None,
    **settings: Any,
) -> None:
    """Run ensembles into a store, and summarise them.

    PROBLEM is a name from `lwx problems`, or file.py:name. With none, run hammerstein, diffusion
    and autoconvolution. If the store exists, only what it lacks is computed.
    """
    if scheduler is not None and (workers is not None or dashboard):
        raise InputError(
            "--workers and --dashboard set up a local cluster; drop them or --scheduler"
        )
    workers = None if workers is None else inputs.whole("workers", workers, high=1024)
    address = re.fullmatch(r"(?:(.*):)?(\d+)", dashboard or "8787")
    if not address or int(address[2]) > 65535:
        raise InputError(f"dashboard is {dashboard!r}; give a port, or HOST:PORT")

    from lwx.ensemble.driver import carry_out
    from lwx.ensemble.plan import DEFAULT_PROBLEMS, make_plan

    plan = make_plan(problems or DEFAULT_PROBLEMS, **settings)
    start = partial(_cluster, scheduler, workers, f"{address[1] or '127.0.0.1'}:{address[2]}")
    ds = carry_out(plan, output, overwrite, start, progress=True)
    ds = ds.sel(problem=[problem.name for problem in plan.problems])
    print_summary(ds)


def _cluster(scheduler: str | None, workers: int | None, dashboard: str, blocks: int) -> Any:
    from lwx.parallel import cluster

    if scheduler is not None:
        return cluster.joined(scheduler)
    return cluster.local(workers or min(cluster.most_local_workers(), blocks), dashboard)


@click.command()
def problems() -> None:
    """List the built-in problems."""
    from lwx.reporting.terminal import plain_table, settings, show
    from lwx.testbed.catalogue import BUILT_IN, builder, default_options

    table = plain_table("problem", "what it is, and its options", "deltas, %", "kmax", "tau")
    table.columns[0].no_wrap = table.columns[2].no_wrap = True
    for name in BUILT_IN:
        build = builder(name)
        problem, text = build(), (build.__doc__ or "").partition("\n")[0]
        deltas = ", ".join(inputs.percent(delta)[:-1] for delta in problem.deltas)
        about = f"{text}\n{settings(default_options(build))}"
        table.add_row(name, about, deltas, str(problem.kmax), f"{problem.tau:g}")
    show(table)

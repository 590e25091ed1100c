"""`lwx run` and `lwx problems`."""

import re
from functools import partial
from typing import Any

import click

from lwx import inputs, method_names
from lwx.cli.geometry import geometry_flags
from lwx.cli.stores import print_summary
from lwx.errors import InputError


@click.command()
@click.argument("problems", nargs=-1, metavar="[PROBLEM... | STUDY.toml]")
@click.option(
    "-o", "--output", default="runs.zarr", metavar="STORE", help="The store [default: runs.zarr]."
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

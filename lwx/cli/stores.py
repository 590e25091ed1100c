"""The commands that read a store: a folder, a zip, a NetCDF file or a URL."""

from collections.abc import Callable
from typing import Any

import click

import lwx
from lwx.errors import StoreError


def selection_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option(
            "--no-flank",
            "flank",
            flag_value=False,
            default=True,
            help="Do not skip a functional's first rise.",
        ),
        click.option("--tau", type=float, help="The factor of DP [default: each problem's own]."),
        click.option("--discard", type=int, help="Seek minima from this k [default: 10]."),
        click.option(
            "--rules",
            metavar="HD,QO,file.py:name",
            help="The rules [default: auto, HD, HR, QO, LS, DP, optimal].",
        ),
    ):
        command = option(command)
    return command


def given(ds: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were set. A run that ends before the usual discard has none."""
    short = {"discard": 0} if ds.kmax.max() < 10 else {}
    return short | {key: value for key, value in options.items() if value is not None}


def print_summary(ds: Any, csv: bool = False, **selection: Any) -> None:
    from lwx.reporting import table_files, terminal
    from lwx.statistics.cutoff import cut_off
    from lwx.statistics.summary import tabulate

    table = tabulate(lwx.select(ds, **given(ds, selection)))
    if csv:
        click.echo(table_files.to_csv(table_files.summary_frame(table)), nl=False)
    else:
        terminal.show(*terminal.summary_tables(table))
    done, pending = (int(table[name].max("rule").sum()) for name in ("count", "pending"))
    notes = [f"{done} of {done + pending} trajectories are done" if pending else ""]
    for note in filter(None, [*notes, cut_off(table, 0.25)]):
        click.echo(click.wrap_text(f"Note: {note}.", terminal.WIDTH), err=True)


@click.command()
@click.argument("store")
@click.option("--csv", is_flag=True, help="Print all statistics, a row for each rule and cell.")
@selection_options
def summary(store: str, csv: bool, **selection: Any) -> None:
    """Print how each rule did."""
    print_summary(lwx.open(store), csv, **selection)


@click.command()
@click.argument("store")
@click.option(
    "-o", "--output", default="report.html", metavar="FILE", help="The page [default: report.html]."
)
@click.option(
    "--figures", metavar="DIR", help="Also write figures as PDF, tables as CSV and LaTeX."
)
@click.option(
    "--using", metavar="FILE.py:NAME", multiple=True, help="Your problem, for its constants."
)
@selection_options
def report(store: str, output: str, **options: Any) -> None:
    """Write one self-contained HTML page of results."""
    ds = lwx.open(store)
    lwx.report(ds, output, **given(ds, options))
    click.echo(f"Wrote {output}", err=True)


@click.command()
@click.argument("store")
def info(store: str) -> None:
    """Show a store's contents, progress and provenance."""
    from lwx.reporting.terminal import show, store_tables
    from lwx.store.layout import FORMAT
    from lwx.store.reader import Reader

    ledger = Reader(store).require_intact().ledger
    grid = f"{n} points per octave" if (n := ledger.points_per_octave) else "every k"
    done, planned = sum(map(ledger.finished, ledger.labels)), (ledger.state > 0).sum()
    show(f"{store}: lwx format {FORMAT}, {grid}, {done} of {planned} trajectories done")
    show(*store_tables(ledger))


@click.command()
@click.argument("store")
def verify(store: str) -> None:
    """Read a whole store, and name damaged or lost chunks."""
    if damage := lwx.verify(store):
        click.echo("\n".join(damage))
        raise StoreError(
            f"{store} is damaged in {len(damage)} place{'s' * (len(damage) > 1)}; "
            "repeat the run that made it, which recomputes just those"
        )
    click.echo(f"{store} is intact")


@click.command()
@click.argument("store")
@click.argument("out", metavar="OUT.nc|OUT.zip|OUT.zarr")
@click.option("--stops", is_flag=True, help="Add where each rule stops, as the group `stops`.")
@click.option("--overwrite", is_flag=True, help="Replace an existing file.")
def export(store: str, out: str, stops: bool, overwrite: bool) -> None:
    """Copy a store to NetCDF, a zip, a folder or a URL."""
    lwx.export(store, out, stops=stops, overwrite=overwrite)
    click.echo(f"Wrote {out}", err=True)


@click.command()
@click.argument("stores", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="STORE", help="A new store.")
def merge(stores: tuple[str, ...], output: str) -> None:
    """Join stores, refusing conflicts."""
    lwx.merge(stores, output)
    click.echo(f"Wrote {output}", err=True)

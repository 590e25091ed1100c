"""`lwx check` and `lwx solve`."""

import click

import lwx
from lwx.errors import InputError


@click.command()
@click.argument("problem")
def check(problem: str) -> None:
    """Test a problem's derivative, norms and step size."""
    diagnosis = lwx.check(problem)
    click.echo(diagnosis)
    if not diagnosis:
        failed = [name for name, verdict, _ in diagnosis.findings if verdict == "failed"]
        raise InputError(f"{problem} failed the check of {', '.join(failed)}; see above")


@click.command()
def solve() -> None:
    """Reconstruct from one measurement."""

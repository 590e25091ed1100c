"""The `lwx` command. Its modules import the scientific stack late, so that `--help` is quick."""

import io
import logging
import sys
import warnings

import click

import lwx
from lwx.cli import running, solving, stores
from lwx.cli.interrupts import exit_code, interruptible
from lwx.errors import InputError, LwxWarning, RunError, StoreError

COMMANDS = [
    *(solving.solve, solving.check),
    *(running.run, stores.summary, stores.report, running.problems),
    *(stores.info, stores.verify, stores.export, stores.merge),
]


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Group, commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(lwx.__version__, prog_name="lwx")
def command() -> None:
    """Solve inverse problems by Landweber iteration, and stop it in time without a noise level."""


def main() -> None:
    """Exit with 0 on success, 2 for bad input, 130 on Ctrl-C, 143 on SIGTERM, and else with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for labels that its encoding lacks
    log = logging.getLogger("lwx")
    log.addHandler(_Stderr())
    log.setLevel(logging.INFO)
    log.propagate = False
    warnings.filterwarnings("default", category=LwxWarning)
    warnings.formatwarning = _format_warning
    try:
        with interruptible():
            sys.exit(command.main(prog_name="lwx", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt) as interruption:
        click.echo(_after_interruption(), err=True)
        sys.exit(exit_code(interruption))
    except (InputError, RunError, StoreError, OSError, MemoryError) as error:
        click.echo(f"error: {str(error) or 'out of memory'}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _after_interruption() -> str:
    """The message after Ctrl-C. Only `run` can resume, and `solve` has said what it kept."""
    if sys.argv[1:2] == ["run"]:
        return "Interrupted. What was finished is kept; repeat the command to go on."
    return "Interrupted."


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, because a progress bar replaces it.
        print(record.getMessage(), file=sys.stderr, flush=True)


def _format_warning(
    message: Warning | str, category: type[Warning], *where: object, **more: object
) -> str:
    return f"{'warning' if category is LwxWarning else category.__name__}: {message}\n"

"""A progress bar with the time left if it is known: live on a terminal, and else as log lines."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

log = logging.getLogger("lwx")
Update = Callable[[float | None, str], None]
_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress_bar(shown: bool, text: str) -> Iterator[Update]:
    """Yield a function that takes the share of the work done, or None, and a text."""
    console = Console(stderr=True, force_jupyter=None if find_spec("ipywidgets") else False)
    live = shown and (console.is_terminal or console.is_jupyter)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[left]}"),
        console=console,
        disable=not live,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(text, total=None, left="")
    start = time.monotonic()
    next_line = 1.0  # in seconds from the start

    def update(share: float | None, text: str) -> None:
        nonlocal next_line
        elapsed = time.monotonic() - start
        left = f"{timedelta(seconds=round(elapsed / share - elapsed))} left" if share else ""
        if live:
            total = None if share is None else 1
            bar.update(task, total=total, completed=share, description=text, left=left)
        elif shown and (share or 0) < 1 and elapsed > next_line:
            log.info(", ".join([text, f"{share:.0%}", left]) if share else text)
            next_line = elapsed + _SECONDS_BETWEEN_LINES

    with bar if live else nullcontext():
        yield update

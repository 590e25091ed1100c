"""A progress bar with the time left: live on a terminal, and as log lines elsewhere."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

log = logging.getLogger("lwx")
_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress_bar(shown: bool, text: str) -> Iterator[Callable[[float, str], None]]:
    """Yield a function that takes the share of the work done, and a text to go with it."""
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
    task = bar.add_task(text, total=1, left="")
    start, last_line = time.monotonic(), 1.0 - _SECONDS_BETWEEN_LINES

    def update(share: float, text: str) -> None:
        nonlocal last_line
        elapsed = time.monotonic() - start
        left = f"{timedelta(seconds=round(elapsed / share - elapsed))} left" if share else ""
        bar.update(task, completed=share, description=text, left=left)
        if shown and not live and share < 1 and elapsed > last_line + _SECONDS_BETWEEN_LINES:
            log.info(", ".join(filter(None, [text, f"{share:.0%}", left])))
            last_line = elapsed

    if not live:
        yield update
        return
    with bar:
        yield update

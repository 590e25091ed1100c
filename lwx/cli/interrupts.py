"""Make one Ctrl-C end a command, wherever it falls."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

PATIENCE = 15  # seconds for an orderly end. A store survives the other kind too.


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C the block ends in KeyboardInterrupt, and no second one disturbs its clean-up."""
    pressed, raised = threading.Event(), threading.Event()

    def interrupt(*unused: object) -> None:
        if not pressed.is_set():
            pressed.set()
            _later(PATIENCE, os._exit, 130)
        if not raised.is_set():
            raised.set()
            raise KeyboardInterrupt

    def again() -> None:
        raised.clear()
        signal.raise_signal(signal.SIGINT)

    def unraisable(event: Any) -> None:
        if event.exc_type is KeyboardInterrupt:  # Python drops one that falls into a callback
            _later(0.05, again)
        elif not pressed.is_set():
            sys.__unraisablehook__(event)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
        sys.unraisablehook = unraisable
    try:
        yield
    except Exception:
        if not pressed.is_set():  # if it is, a library has turned it into an error of its own
            raise
    finally:
        raised.set()
    if pressed.is_set():
        raise KeyboardInterrupt


def _later(seconds: float, function: Callable[..., object], *arguments: object) -> None:
    timer = threading.Timer(seconds, function, arguments)
    timer.daemon = True
    timer.start()

"""Make one Ctrl-C or SIGTERM end a command, whenever it comes."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

GRACE_SECONDS = 15  # for an orderly end. Then the process just exits, which a store survives too.
DEFAULT_HANDLERS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class Terminated(KeyboardInterrupt):
    """SIGTERM came. All code that cleans up after Ctrl-C does so for this too."""


def exit_code(interruption: BaseException) -> int:
    """The code by which a shell reports the signal: 130 for Ctrl-C, and 143 for SIGTERM."""
    return 128 + (signal.SIGTERM if isinstance(interruption, Terminated) else signal.SIGINT)


@contextmanager
def interruptible() -> Iterator[None]:
    """After a signal the block ends in KeyboardInterrupt, and no second one disturbs clean-up."""
    handler = _Handler()
    for number, default in DEFAULT_HANDLERS.items():
        if signal.getsignal(number) is default:  # a signal that our parent ignores stays ignored
            signal.signal(number, handler.on_signal)
    sys.unraisablehook = handler.on_unraisable
    try:
        yield
    except Exception:
        if not handler.received:  # otherwise a library has made its own error of the interruption
            raise
    finally:
        handler.may_raise = False
    if handler.received:
        raise handler.interruption()


class _Handler:
    """Raises one exception for the first signal, and again if Python drops that exception."""

    def __init__(self) -> None:
        self.received = 0  # the number of the first signal
        self.may_raise = True

    def interruption(self) -> KeyboardInterrupt:
        return Terminated() if self.received == signal.SIGTERM else KeyboardInterrupt()

    def on_signal(self, number: int, frame: object) -> None:
        if not self.received:
            self.received = number
            _call_later(GRACE_SECONDS, os._exit, exit_code(self.interruption()))
        if self.may_raise:
            self.may_raise = False
            raise self.interruption()

    def on_unraisable(self, event: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised in `__del__` or in a callback from C."""
        if not self.received:
            sys.__unraisablehook__(event)
        elif issubclass(event.exc_type, KeyboardInterrupt):
            _call_later(0.05, self._repeat_signal)

    def _repeat_signal(self) -> None:
        self.may_raise = True
        signal.raise_signal(self.received)


def _call_later(seconds: float, function: Callable[..., object], *arguments: object) -> None:
    timer = threading.Timer(seconds, function, arguments)
    timer.daemon = True
    timer.start()

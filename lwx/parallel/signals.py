"""Leave Ctrl-C and SIGTERM to the driver, which then closes its local cluster in order.

A terminal sends Ctrl-C to all processes of a command, and SLURM sends SIGTERM to all of a job.
"""

import multiprocessing
import multiprocessing.resource_tracker
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def postponed() -> Iterator[None]:
    """Handle a stop signal only after the block: a cluster that is half up cannot be closed."""
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, frame: received.append(number))
        for number in STOP_SIGNALS
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received_number in received:
            signal.raise_signal(received_number)


@contextmanager
def blocked_in_children() -> Iterator[None]:
    """Threads and processes that are started in the block do not receive the stop signals."""
    if os.name == "nt":
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it would unblock the signals
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def no_children_left() -> Iterator[None]:
    """Kill the workers that outlive the block. At exit, Python would send SIGTERM and wait."""
    earlier = set(multiprocessing.active_children())
    try:
        yield
    finally:
        for child in set(multiprocessing.active_children()) - earlier:
            child.kill()


def dask_setup(worker: object) -> None:
    """Dask calls this in each local worker, which from now on receives SIGTERM and does nothing.

    A program that the user's functions start would inherit a blocked SIGTERM, and could not be
    terminated. It does not inherit a handler.
    """
    if os.name != "nt":
        signal.signal(signal.SIGTERM, lambda number, frame: None)
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})

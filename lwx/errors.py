"""The exceptions and the warning of lwx. The command line prints each as one message."""

from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    import xarray as xr

REPAIR = "`lwx verify` lists all damage, and the command that made the store repairs it"
Result = TypeVar("Result")


class InputError(ValueError):
    """A mistake in what the user gave. The message names the value and the remedy.

    Examples
    --------
    >>> import lwx
    >>> try:
    ...     lwx.run("shaw", deltas=5)
    ... except lwx.InputError as error:
    ...     print(error)
    delta 5 would be 500 % noise; write 5% or 0.05
    """


class StoreError(OSError):
    """A store is damaged, or cannot be read or written.

    Examples
    --------
    >>> from pathlib import Path
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=1, deltas="1%", kmax=16, store="broken.zarr")
    >>> Path("broken.zarr/gap/c/0/0/0/0").unlink()
    >>> try:
    ...     lwx.open("broken.zarr").load()
    ... except lwx.StoreError:
    ...     print("damaged")
    damaged
    """


class RunError(RuntimeError):
    """A problem's own code, or the cluster that runs it, failed.

    Attributes
    ----------
    dataset
        From `run`, the trajectories that did finish, or None.

    Examples
    --------
    >>> import lwx
    >>> faulty = lwx.Problem("faulty", lambda x: 1 / 0, x0=[0], truth=[1])
    >>> try:
    ...     lwx.run(["shaw", faulty], seeds=1, kmax=16)
    ... except lwx.RunError as error:
    ...     print(error.dataset.problem.values)
    ['shaw']
    """

    dataset: "xr.Dataset | None" = None


class LwxWarning(UserWarning):
    """A result stands, but needs a second look.

    Examples
    --------
    >>> import warnings
    >>> import lwx
    >>> with warnings.catch_warnings(action="ignore", category=lwx.LwxWarning):
    ...     table = lwx.summarize(lwx.select(lwx.run("shaw", seeds=2, kmax=16)))
    """


class Interrupted(KeyboardInterrupt, Generic[Result]):
    """Ctrl-C during `solve` or `solve_many`. `result` is the best that they had by then."""

    def __init__(self, result: Result) -> None:
        super().__init__("the best result so far is sys.last_value.result")
        self.result = result

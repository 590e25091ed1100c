"""Notice a lost chunk in a store that plain xarray opened, where it reads as a fill value."""

import numpy as np
import xarray as xr

from lwx import inputs
from lwx.curves import Curves
from lwx.errors import REPAIR, StoreError
from lwx.schema import CELL, EXTRAS, VARIABLES, State, last_valid_k

PER_RUN = ("state", "steps", "noise_norm", "kmax", "tau", *CELL)


def straight_from_zarr(ds: xr.Dataset, name: str) -> bool:
    if not {name, "state", "steps", "kmax", *CELL} <= ds.variables.keys():
        return False
    if ds.state.dtype.kind == "f":  # an outer join has filled in NaN for runs that never were
        return False
    variable = ds.variables[name]
    return "k" in variable.dims and "chunks" in variable.encoding


def require_labels(ds: xr.Dataset) -> None:
    for name in (*CELL, "k"):
        labels = ds[name].values
        if not np.all(labels != "" if name == "problem" else labels >= 0):
            raise StoreError(f"the axis {name} is lost; {REPAIR}")


def require_ledger(runs: dict[str, np.ndarray]) -> None:
    """Refuse negative numbers and NaN in the ledger, since that is how a lost chunk reads."""
    for name in runs.keys() - CELL:
        needed = (runs["state"] >= State.DONE) | (name == "state")
        if name == "steps":  # which is -1 in a run that diverged at k = 0
            needed = runs["state"] == State.DONE
        _refuse(name, needed & ~(runs[name] >= 0), runs)


def _refuse(name: str, lost: np.ndarray, runs: dict[str, np.ndarray]) -> None:
    if lost.any():
        problem, delta, seed = (runs[dim][lost][0] for dim in CELL)
        place = f"problem {problem}, delta {inputs.percent(delta)}, seed {seed}"
        raise StoreError(f"{name} ({place}) is lost; {REPAIR}")


def _joined_with_a_finer_grid(holes: np.ndarray) -> np.ndarray:
    """Whether the first hole of each row is a single k between values. A lost chunk spans many."""
    if holes.shape[1] < 3:
        return np.zeros(len(holes), bool)
    first = holes.argmax(axis=1)
    after = np.minimum(first + 1, holes.shape[1] - 1)
    return (first > 0) & ~holes[np.arange(len(holes)), after]


def require_curves(names: list[str], c: Curves) -> None:
    """Raise an error unless each built-in curve has a value at every k that its run reached."""
    for name in names:
        if name not in VARIABLES:  # NaN may be the value of a user's quantity
            continue
        last = np.minimum(last_valid_k(name, c.steps), c.kmax)
        holes = np.isnan(c[name]) & (c.k <= last[:, None])
        lost = holes.any(axis=1)
        lost[lost] = ~_joined_with_a_finer_grid(holes[lost])
        if name in EXTRAS:  # other problems may not record it
            lost &= ~np.isnan(c[name]).all(axis=1)
        _refuse(name, lost, c.variables)

"""Read the variables that have one value for each trajectory: state, steps and noise_norm."""

from typing import NamedTuple

import numpy as np

from lwx.schema import VARIABLES, State
from lwx.store.access import decoded
from lwx.store.curves import Damage, chunks_of, place_of
from lwx.store.ledger import BLANK, Ledger
from lwx.store.source import Source


class Cells(NamedTuple):
    values: dict[str, np.ndarray]  # in which a damaged trajectory is pending
    damaged: np.ndarray  # a mask of the trajectories that must be computed again
    damage: list[Damage]


def read_cells(source: Source, ledger: Ledger) -> Cells:
    """Read `state` first. A writer writes it last, so the others have all that it promises."""
    values, causes = {}, {}
    for name in reversed(BLANK):
        values[name], causes[name] = _read_intact_chunks(source, ledger, name)
    state = values["state"]
    failed_at_start = _lacks_a_start(source, (state == State.DIVERGED) & (values["steps"] < 0))
    invalid = {
        "state": (state < 0) | (state > max(State)),
        "steps": (state >= State.DONE) & (values["steps"] < 0) & ~failed_at_start,
        "noise_norm": (state >= State.DONE) & np.isnan(values["noise_norm"]),
    }
    damage = [
        Damage(name, place, cause)
        for name, mask in invalid.items()
        for place, cause in (_lost_chunks(source, ledger, name, mask) | causes[name]).items()
    ]
    any_invalid = np.any(list(invalid.values()), axis=0)
    has_run = (values["steps"] >= 0) | ~np.isnan(values["noise_norm"])
    planned = np.where(invalid["state"], has_run, state > State.NOT_PLANNED)
    unfinished = (state < State.DONE) | any_invalid
    blank = BLANK | {"state": np.where(planned, State.PENDING, State.NOT_PLANNED)}
    cleaned = {
        name: np.where(unfinished, blank[name], values[name]).astype(VARIABLES[name].dtype)
        for name in BLANK
    }
    return Cells(cleaned, planned & any_invalid, damage)


def _lacks_a_start(source: Source, among: np.ndarray) -> np.ndarray:
    """The runs `among` these with no residual at k = 0, whose `steps` is -1 without being lost."""
    lacks, residual = among.copy(), source.root.variables["residual"]
    for p, d in np.argwhere(among.any(axis=2)):
        first, _ = decoded(residual[p, d, :, 0].to_numpy)
        if first is not None:  # else the damage is that of `residual`, which is reported there
            lacks[p, d] &= np.isnan(first)
    return lacks


def _read_intact_chunks(
    source: Source, ledger: Ledger, name: str
) -> tuple[np.ndarray, dict[str, str]]:
    """The values, with the fill value in damaged chunks, and for each of those what is wrong."""
    if (values := source.values(name)) is not None:
        return values, {}
    variable, causes = source.root.variables[name], {}
    values = np.full(variable.shape, VARIABLES[name].fill, variable.dtype)
    for cells in chunks_of(variable, range(variable.shape[0])):
        chunk, cause = decoded(variable[cells].to_numpy)
        if cause:
            causes[place_of(ledger, *cells)] = cause
        else:
            values[cells] = chunk
    return values, causes


def _lost_chunks(source: Source, ledger: Ledger, name: str, invalid: np.ndarray) -> dict[str, str]:
    if not invalid.any():
        return {}
    source.files.require_certain_absence(name)
    chunks = chunks_of(source.root.variables[name], range(len(invalid)))
    return {place_of(ledger, *cells): "lost" for cells in chunks if invalid[cells].any()}

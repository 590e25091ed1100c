"""Copy the trajectories of one or more stores into a new folder, checking every value."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path

import numpy as np
import xarray as xr

from lwx.errors import InputError
from lwx.schema import VARIABLES, State
from lwx.store.additions import Groups, copy_additions
from lwx.store.configuration import differences
from lwx.store.curves import place_of
from lwx.store.durable import DurableStore
from lwx.store.layout import chunks
from lwx.store.ledger import BLANK, Ledger, positions
from lwx.store.metadata import consolidate
from lwx.store.reader import Reader
from lwx.store.writer import Writer


def joint_ledger(readers: Sequence[Reader]) -> Ledger:
    """A ledger, with sorted axes, in which all that any store plans is pending."""
    ledger = Ledger(readers[0].ledger.points_per_octave)
    first: dict[str, object] = {}
    sources = [reader.ledger for reader in readers]
    ledger.extend(
        np.concatenate([s.deltas for s in sources]), np.concatenate([s.seeds for s in sources])
    )
    for reader in readers:
        source = reader.ledger
        if source.points_per_octave != ledger.points_per_octave:
            raise InputError(
                f"{readers[0].where} and {reader.where} record different k axes (points per "
                f"octave: {ledger.points_per_octave} and {source.points_per_octave}); "
                "keep them apart"
            )
        for p, (label, config) in enumerate(source.configurations.items()):
            index = ledger.include(label, deepcopy(config), source.deltas, source.seeds)
            first.setdefault(label, reader.where)
            if changes := differences(ledger.configurations[label], config):
                raise InputError(
                    f"{label!r} differs from {first[label]} to {reader.where}: "
                    f"{'; '.join(changes)}. Run one of them under another label"
                )
            ledger.credit(label, config)
            ledger.state[index] |= source.state[p] > State.NOT_PLANNED
    return ledger


def copy_into(path: Path, readers: Sequence[Reader], ledger: Ledger, new_groups: Groups) -> None:
    """Write the joint store, a chunk at a time."""
    writer = Writer(path, ledger)
    holders = {label: [r for r in readers if r.ledger.finished(label)] for label in ledger.labels}
    writer.commit(
        {
            label: reader.reference(label)
            for label in ledger.labels
            for reader in [r for r in holders[label] if r.has_reference(label)][:1]
        }
    )
    width = chunks("residual", ledger.ks.size)[2]
    for p, label in enumerate(ledger.labels):
        for d in np.flatnonzero(ledger.state[p].any(axis=1)).tolist():
            for start in range(0, ledger.seeds.size, width):
                rows = np.arange(start, min(start + width, ledger.seeds.size))
                values = _gather(ledger, holders[label], p, d, rows)
                if (finished := values["state"] >= State.DONE).any():
                    where = np.column_stack(np.broadcast_arrays(d, rows[finished]))
                    writer.write(label, where, {name: v[finished] for name, v in values.items()})

    def append(ds: xr.Dataset, group: str | None) -> None:
        ds.to_zarr(DurableStore(path), group=group, mode="a", consolidated=False, zarr_format=3)

    copy_additions(readers, ledger, append, new_groups)
    consolidate(path, ledger.root_attributes())
    writer.back_up()


def _gather(
    ledger: Ledger, readers: Sequence[Reader], p: int, d: int, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """The values of one chunk, from the first store that has each trajectory."""
    label, seeds = ledger.labels[p], ledger.seeds[rows]
    points = int((ledger.ks <= ledger.configurations[label]["kmax"]).sum())
    values = {name: np.full(rows.size, fill, VARIABLES[name].dtype) for name, fill in BLANK.items()}
    values |= {name: np.full((rows.size, points), np.nan) for name in ledger.curves(label)}
    for reader in readers:
        source = reader.ledger
        if ledger.deltas[d] not in source.deltas:
            continue
        cell = source.labels.index(label), int(positions(source.deltas, ledger.deltas[d]))
        theirs = np.flatnonzero(np.isin(source.seeds, seeds) & (source.state[cell] >= State.DONE))
        if not theirs.size:
            continue
        ours = np.searchsorted(seeds, source.seeds[theirs])
        twice = values["state"][ours] >= State.DONE
        # Runs that blow up amplify rounding, so two of those need not agree.
        sound = (values["state"][ours] == State.DONE) | (source.state[*cell, theirs] == State.DONE)
        compared = twice & sound
        for name, held in values.items():
            if name in BLANK:
                new = source.cells[name][*cell, theirs]
            else:
                new = reader.curves(name).checked(*cell, theirs)[:, :points]
            old, other = held[ours[compared]], new[compared]
            scale = np.abs(old[np.isfinite(old)]).max(initial=0)
            if not np.allclose(old, other, 1e-6, 1e-9 * scale, equal_nan=True):
                raise InputError(
                    f"{name} ({place_of(ledger, p, d, rows[ours[compared]])}) in {reader.where} "
                    "conflicts with an earlier store's; run those seeds again"
                )
            held[ours[~twice]] = new[~twice]
    return values

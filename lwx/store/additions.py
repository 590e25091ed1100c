"""Carry the variables, groups and attributes that users have added into an export or a merge."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import xarray as xr

from lwx.store import user_variables
from lwx.store.access import Folder, is_damage
from lwx.store.layout import safe_name
from lwx.store.ledger import Ledger
from lwx.store.metadata import MALFORMED
from lwx.store.reader import Reader
from lwx.tracing.grid import k_grid

log = logging.getLogger("lwx")
Append = Callable[[xr.Dataset, str | None], object]  # writes into a group, or at the top
Groups = Mapping[str, xr.Dataset]


def copy_additions(
    readers: Sequence[Reader], ledger: Ledger, append: Append, new_groups: Groups
) -> None:
    """Write them along the sorted axes of `ledger`, and name in a warning what cannot be.

    `new_groups` are written too, in place of any with their names.
    """
    axes = ledger.dataset({}).indexes
    ours = (*ledger.curves(), *ledger.factors(), *map(safe_name, ledger.labels))
    taken = {name.casefold() for name in ours}
    variables, groups = [], {}
    for name, parts in _gather(readers).items():
        with _or_warn(name):
            if name.partition("/")[0].casefold() in taken:
                raise ValueError("lwx needs that name in the new store")
            joined = xr.merge(parts, compat="no_conflicts", join="outer")
            if name.endswith("/"):
                groups[name.rstrip("/")] = joined
            else:
                variables.append(joined.reindex({d: axes[d] for d in axes if d in joined.dims}))
    top = xr.merge(variables, compat="override", join="outer").drop_attrs(deep=False)
    for name in map(str, top.data_vars):
        with _or_warn(name):
            append(top[[name]].drop_vars(axes, errors="ignore").compute(scheduler="threads"), None)
    for name, group in sorted((groups | dict(new_groups)).items()):
        with _or_warn(f"{name}/"):
            append(group.compute(scheduler="threads"), name)
    notes = {k: v for r in reversed(readers) for k, v in r.source.metadata.attributes.items()}
    if own := sorted(notes.keys() - ledger.root_attributes().keys()):
        with _or_warn(f"attributes {', '.join(own)}"):
            append(xr.Dataset(attrs=notes | ledger.root_attributes()), None)


def _gather(readers: Sequence[Reader]) -> dict[str, list[xr.Dataset]]:
    """Each variable, and each group with a slash after its name, from all stores that have it."""
    parts: dict[str, list[xr.Dataset]] = {}
    for reader in readers:
        factors = reader.ledger.factors()
        for name, open_lazily in reader.source.additions().items():
            if name in factors:
                continue
            with _or_warn(name):
                ds = open_lazily().drop_encoding()
                # Zarr has no standard for text of a fixed width.
                text = {n: v.astype(object) for n, v in ds.variables.items() if v.dtype.kind == "U"}
                ds = ds.assign(text)
                labelled = ds if name.endswith("/") else _labelled(reader, name, ds)
                parts.setdefault(name, []).append(labelled)
    return parts


def _labelled(reader: Reader, name: str, ds: xr.Dataset) -> xr.Dataset:
    """A variable with the labels that the store's axes had when it was saved."""
    axes, files, backup = reader.axes, reader.source.files, reader.source.backup
    order = axes.stored
    if axes.are_rewritten and backup and isinstance(files, Folder):
        is_older = name in user_variables.unchanged_since(backup, files.path)
        order = axes.backed_up if is_older else order
    labels = order | {"k": k_grid(axes.kmax, axes.points_per_octave)}
    return ds.assign_coords({d: labels[d][: ds.sizes[d]] for d in labels if d in ds.dims})


@contextmanager
def _or_warn(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not (isinstance(error, MALFORMED) or is_damage(error)):
            raise
        cause = str(error).partition(". ")[0]
        if isinstance(error, xr.MergeError):
            cause = "the stores have different values for it"
        log.warning("The copy lacks your %s: %s", name, cause)

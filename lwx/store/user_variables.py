"""Keep the variables that users have saved into a store in step with its axes."""

import logging
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import zarr

from lwx.schema import CELL
from lwx.store.access import Folder
from lwx.store.axes import REORDERED, Axes, Labels
from lwx.store.backup import Backup
from lwx.store.durable import DurableStore, drafting, remove, write_file
from lwx.store.ledger import positions
from lwx.store.metadata import document, is_factor, lwx_variables

log = logging.getLogger("lwx")


def dimensions(path: Path) -> dict[str, list[str]]:
    """The names of users' variables at the top of a store, with their dimensions."""
    files = Folder(path)
    ours = lwx_variables(files)
    nodes = {name: document(files, name) for name in files.children("") if name not in ours}
    return {
        name: node.get("dimension_names") or []
        for name, node in nodes.items()
        if node.get("node_type") == "array" and not is_factor(node)
    }


def checksums(path: Path) -> dict[str, str]:
    """For each variable, a checksum of its chunks, which shows later if it was saved again."""
    files, sums = Folder(path), {}
    for name in dimensions(path):
        total = 0
        for key in _chunk_keys(path, name):
            total = zlib.crc32(key.encode() + (files.read(key) or b""), total)
        sums[name] = f"{total:08x}"
    return sums


def unchanged_since(backup: Backup, path: Path) -> set[str]:
    """The variables that have not been saved again since the backup."""
    return {name for name, _ in checksums(path).items() & backup.user_variables.items()}


def resize(path: Path, sizes: Mapping[str, int]) -> None:
    """Give the variables the sizes of the axes. New entries have the variable's fill value."""
    for name, dims in dimensions(path).items():
        if not sizes.keys() & dims:
            continue
        array = _open(path, name)
        shape = tuple(sizes.get(dim, size) for dim, size in zip(dims, array.shape, strict=True))
        if shape == array.shape:
            continue
        if _has_values_beyond(array, shape):
            log.warning("Your variable %s is longer than the axes of the store", name)
        else:
            array.resize(shape)
            log.info("Your variable %s has no values for what the store has gained", name)


def restore_order(path: Path, axes: Axes, backup: Backup | None) -> None:
    """Put the coordinates and users' variables in the order of lwx's own variables.

    Reordering twice would be wrong. So all new chunks are first written to a folder that appears
    at once, and a run that finds this folder goes on copying from it.
    """
    if axes.are_rewritten and backup and not (path / REORDERED).exists():
        unchanged = unchanged_since(backup, path)
        variables = dimensions(path) | {dim: [dim] for dim in axes.mislabelled}
        with drafting(path / REORDERED) as draft:
            draft.mkdir()
            for name, dims in variables.items():
                present = axes.backed_up if name in unchanged else axes.stored
                _write_reordered(path, draft, name, dims, present, axes.labels)
    if (path / REORDERED).exists():
        for key in _chunk_keys(path / REORDERED, ""):
            write_file(path, path / key, (path / REORDERED / key).read_bytes())
        remove(path / REORDERED)


def _write_reordered(
    path: Path, draft: Path, name: str, dims: list[str], present: Labels, wanted: Labels
) -> None:
    moved = [dim for dim in dims if dim in CELL and (present[dim] != wanted[dim]).any()]
    if not moved:
        return
    values = np.asarray(_open(path, name)[...])
    for dim in moved:
        order = positions(present[dim], wanted[dim])
        if (size := values.shape[dims.index(dim)]) < order.size:  # it was saved for other axes
            return
        values = values.take([*order, *range(order.size, size)], dims.index(dim))
    write_file(path, draft / name / "zarr.json", (path / name / "zarr.json").read_bytes())
    _open(draft, name).with_config({"write_empty_chunks": True})[...] = values


def _has_values_beyond(array: zarr.Array, shape: tuple[int, ...]) -> bool:
    """Whether shrinking would lose anything. After a growth that was cut off, it would not."""
    for axis, size in enumerate(shape):
        if size < array.shape[axis]:
            tail = np.asarray(array[(slice(None),) * axis + (slice(size, None),)])
            if ((tail != array.fill_value) & (tail == tail)).any():  # NaN is no value
                return True
    return False


def _chunk_keys(path: Path, name: str) -> list[str]:
    files = (file for file in (path / name).rglob("*") if file.is_file())
    return sorted(file.relative_to(path).as_posix() for file in files if file.name != "zarr.json")


def _open(path: Path, name: str) -> zarr.Array:
    return zarr.open_array(DurableStore(path), path=name, mode="r+", zarr_format=3)

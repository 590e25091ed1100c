"""Format 1 of a store: the chunks of its variables, and the names of its subgroups."""

import hashlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lwx.errors import InputError
from lwx.schema import CELL, CURVE, variable

FORMAT = 1
ALL_NAN = ".nan"  # ends the name of the empty file that stands for a chunk which Zarr omits
Document = dict[str, Any]  # the contents of a zarr.json
Nodes = dict[str, Document]  # of arrays and subgroups, by their paths

# Part of the format: a name added here would move the subgroup of that label in existing stores.
_NO_SUBGROUP = {
    *CURVE,
    *("residual", "error", "residual_product", "gap", "gap_product", "iterate_norm", "distance"),
    *("periodogram", "freedom", "twin_residual", "twin_norm"),
    *("noise_norm", "steps", "state", "omega", "tau", "kmax"),
}


def chunks(name: str, points: int) -> tuple[int, ...]:
    """The chunk shape for a new store with `points` values of k. A curve's is about 1 MB."""
    dims = variable(name).dims
    if dims == CURVE:
        along_k = min(max(points, 129), 8192)
        return 1, 1, min(1024, 2 ** int(np.log2(200_000 / along_k))), along_k
    return (1, 1, 16384) if dims == CELL else (16384 if name in ("seed", "k") else 256,)


def variables(nodes: Nodes) -> Nodes:
    """The arrays at the top, without the subgroups and what is in them."""
    return {n: node for n, node in nodes.items() if "/" not in n and "dimension_names" in node}


def has_own_layout(nodes: Nodes) -> bool:
    """Whether the arrays are laid out as growth and repair assume."""
    for name, node in variables(nodes).items():
        shape = node["chunk_grid"]["configuration"]["chunk_shape"]
        if node["codecs"][-1]["name"] != "crc32c" or (len(shape) > 1 and shape[:2] != [1, 1]):
            return False
        if variable(name).fill == -1 and node["fill_value"] != -1:
            return False
    return True


def require_distinct_names(
    labels: Iterable[str], curves: Iterable[str], factors: Iterable[str]
) -> None:
    """Refuse a variable that would share a folder with another or a subgroup, on any system."""
    owners = {name: f"the variable {name!r}" for name in _NO_SUBGROUP}
    owners |= {safe_name(label): f"the problem {label!r}" for label in labels}
    named = [("variable", name) for name in curves] + [("factor", name) for name in factors]
    for kind, name in named:
        own = f"the {kind} {name!r}"
        if (owner := owners.setdefault(name.casefold(), own)) != own:
            raise InputError(
                f"{own} and {owner} need the same folder in a store, where capitals do not "
                "count; rename one of them, or keep them in two stores"
            )


def safe_name(label: str) -> str:
    """A name for a label's subgroup or files, which differs for labels that differ."""
    if re.fullmatch(r"[a-z][a-z0-9_-]{0,59}", label) and label not in _NO_SUBGROUP:
        return label
    readable = re.sub(r"[^a-z0-9]+", "_", label.lower()).strip("_")[:40] or "problem"
    return f"{readable}_{hashlib.sha256(label.encode()).hexdigest()[:8]}"

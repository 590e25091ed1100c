"""What a folder holds twice, so that one copy can mend the other: metadata, deltas and seeds."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from lwx.store.durable import PRIVATE, write_file
from lwx.store.ledger import Ledger, checksum

_AXES = PRIVATE / "axes"


def save_axes(path: Path, ledger: Ledger) -> None:
    """Keep the two axes that nothing else determines."""
    text = json.dumps({"delta": ledger.deltas.tolist(), "seed": ledger.seeds.tolist()}).encode()
    write_file(path, path / _AXES, checksum(text).encode() + text)


def spare_axis(path: Path, name: str, size: int) -> np.ndarray | None:
    """The first values of an axis, if their copy is intact."""
    content = (path / _AXES).read_bytes() if (path / _AXES).is_file() else b""
    if content[:8] != checksum(content[8:]).encode():
        return None
    values = json.loads(content[8:])[name]
    return np.array(values[:size]) if len(values) >= size else None


def damaged_nodes(path: Path, unsettled: set[str]) -> list[str]:
    """The arrays and subgroups whose own metadata differ from the consolidated ones.

    A commit that is under way, or was cut off, may have changed shapes, the configurations and
    the `unsettled` subgroups.
    """
    found = []
    for node, committed in _committed(path).items():
        own = _document(path / node)
        free = ["shape", "attributes"] if node == "problem" else ["shape"]
        if node.partition("/")[0] not in unsettled and own != committed | {
            key: own.get(key) for key in free if key in committed
        }:
            found.append(node)
    return found


def roll_back(path: Path) -> None:
    """Return the metadata of every array and subgroup to the last commit."""
    for node, committed in _committed(path).items():
        if _document(path / node) != committed:
            write_file(path, path / node / "zarr.json", json.dumps(committed, indent=2).encode())


def _committed(path: Path) -> dict[str, dict[str, Any]]:
    root = json.loads((path / "zarr.json").read_bytes())
    nodes = (root.get("consolidated_metadata") or {}).get("metadata", {})
    # A name in a store from elsewhere must not lead out of the folder.
    return {node: _own(nodes[node]) for node in nodes if re.fullmatch(r"\w[\w-]*(/\w+)?", node)}


def _document(folder: Path) -> dict[str, Any]:
    try:
        return _own(json.loads((folder / "zarr.json").read_bytes()))
    except (FileNotFoundError, ValueError, AttributeError):
        return {}


def _own(document: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key != "consolidated_metadata"}

"""The zarr.json files of a store. The one at the top repeats all others, so each mends the other.

A node is an array or a subgroup, and its document is the contents of its zarr.json.
"""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lwx.schema import CURVE, VARIABLES, Configuration, variable
from lwx.store import factors
from lwx.store.access import Files, Folder, ReadError, Remote, decoded
from lwx.store.durable import write_file
from lwx.store.layout import Document, Nodes, safe_name, variables
from lwx.store.ledger import checksum

MALFORMED = (LookupError, AttributeError, TypeError, ValueError)  # from a wrong description


class Incomplete(ValueError):
    """The nodes lack a variable, a dimension or a problem."""


@dataclass(frozen=True)
class Metadata:
    """What lwx goes by. It leaves out the variables and groups that users have added."""

    attributes: Mapping[str, object]
    nodes: Nodes
    is_rebuilt: bool = False  # from the nodes' own documents, as the top one would not do
    top_is_damaged: bool = False


def document(files: Files, node: str = "") -> Document:
    """A node's own document, which is empty if it is lost or is no JSON object."""
    parsed, _ = decoded(lambda: json.loads(files.read(f"{node}/zarr.json".lstrip("/")) or "{}"))
    return parsed if isinstance(parsed, dict) else {}


def attributes_of(node: Document) -> Document:
    attributes = node.get("attributes")
    return attributes if isinstance(attributes, dict) else {}


def consolidated(top: Document) -> Nodes:
    """The documents that the top one repeats."""
    try:
        return {
            name: _plain(node) for name, node in top["consolidated_metadata"]["metadata"].items()
        }
    except (LookupError, TypeError, AttributeError):
        return {}


def top_document(attributes: Mapping[str, object], nodes: Nodes, indent: int | None = 2) -> bytes:
    """A top-level zarr.json with consolidated metadata, as Zarr writes it."""

    def listing(members: Nodes) -> Document:
        inline = {"kind": "inline", "must_understand": False, "metadata": members}
        return {"consolidated_metadata": inline}

    members = {
        name: nodes[name] | (listing({}) if nodes[name].get("node_type") == "group" else {})
        for name in sorted(nodes, key=lambda name: (name.count("/"), name))
    }
    top = {"attributes": attributes, "zarr_format": 3, **listing(members), "node_type": "group"}
    return json.dumps(top, indent=indent).encode()


def stored_configurations(nodes: Nodes) -> dict[str, Configuration]:
    attributes = nodes["problem"]["attributes"]
    if checksum(attributes["configurations"].encode()) != attributes["checksum"]:
        raise ValueError("the attribute `configurations` fails its checksum")
    return json.loads(attributes["configurations"])


def is_lwx_variable(name: str, node: Document) -> bool:
    """Whether an array is lwx's. The name of a variable that is not recorded is free to users."""
    return not variable(name).record or (
        attributes_of(node).get("long_name") == variable(name).long_name
        and node.get("dimension_names") == list(CURVE)
    )


def is_factor(node: Document) -> bool:
    return attributes_of(node).get("long_name") == factors.LONG_NAME


def lwx_variables(files: Files) -> set[str]:
    """The names of lwx's arrays in a folder, also of those that no problem records any more."""
    nodes = {name: document(files, name) for name in files.children("")}
    names = {name for name, node in nodes.items() if is_lwx_variable(name, node)}
    with suppress(*MALFORMED):  # a store that is being made, or whose description is damaged
        names |= _recorded(nodes)  # whatever a user has done to their attributes
    return names & nodes.keys()


def _recorded(nodes: Nodes) -> set[str]:
    """The names of the variables that some problem was asked to record."""
    names = {name for config in stored_configurations(nodes).values() for name in config["extras"]}
    # A name in a store from elsewhere must not lead out of the folder.
    if wrong := [name for name in names if not (name.isidentifier() and variable(name).record)]:
        raise ValueError(f"{wrong[0]!r} is no name of a quantity")
    return names


def lwx_nodes(nodes: Nodes) -> Nodes:
    """Pick the nodes that lwx wrote. Raises `Incomplete` unless they make a whole store."""
    configurations, recorded = stored_configurations(nodes), _recorded(nodes)
    chosen = {}
    for name in (*VARIABLES, *sorted(recorded), *filter(str.isidentifier, nodes)):
        node, dims = nodes.get(name, {}), variable(name).dims
        if name in recorded or is_lwx_variable(name, node):
            if node.get("dimension_names") != list(dims):
                raise Incomplete(f"it has no {name} along {', '.join(dims)}")
            chosen[name] = node
    if min(_sizes(chosen)["problem"]) < len(configurations):
        raise Incomplete("it lacks some of its problems")
    groups = {safe_name(label) for label in configurations} & nodes.keys()
    # A name in a store from elsewhere must not lead out of the folder.
    return chosen | {
        name: node
        for name, node in nodes.items()
        if name.partition("/")[0] in groups and re.fullmatch(r"[\w-]+(/\w[^/\\]*)?", name)
    }


def from_top(top: Document, checksums: Mapping[str, str]) -> Metadata:
    """The last commit. Raises an error if it is at odds with itself or with the checksums."""
    nodes = lwx_nodes(consolidated(top))
    if nodes != _as_committed(nodes):
        raise ValueError("its arrays differ in size")
    for name, expected in checksums.items():
        if node_checksum(name, nodes.get(name, {})) != expected:
            raise ValueError(f"the description of {name} has changed")
    return Metadata(attributes_of(top), nodes)


def from_nodes(files: Files, top: Document) -> Metadata:
    """What the nodes say of themselves, which leaves out a growth that was cut off."""
    nodes = {name: node for name in VARIABLES if (node := document(files, name))}
    nodes |= {name: document(files, name) for name in _recorded(nodes)}
    for group in map(safe_name, stored_configurations(nodes)):
        nodes |= _tree(files, group)
    nodes, repeated = lwx_nodes(nodes), consolidated(top)
    # Zarr drops the consolidated metadata on some edits, which is no damage.
    differs = bool(repeated) and any(repeated.get(name) != node for name, node in nodes.items())
    return Metadata(attributes_of(top), _as_committed(nodes), True, differs or not top)


def node_checksum(name: str, node: Document) -> str:
    return checksum(json.dumps(_fixed_part(name, node), sort_keys=True).encode())


def damaged_nodes(files: Files, metadata: Metadata, changing: Collection[str]) -> list[str]:
    """The nodes whose own documents are wrong, apart from subgroups that a run may be changing."""
    return [
        name
        for name, node in metadata.nodes.items()
        if name.partition("/")[0] not in changing
        and _fixed_part(name, _plain(document(files, name))) != _fixed_part(name, node)
    ]


def roll_back(path: Path, metadata: Metadata) -> None:
    """Return the documents of lwx's nodes to the last commit, keeping attributes added since."""
    if metadata.is_rebuilt:
        nodes = _all_nodes(path) | metadata.nodes
        write_file(path, path / "zarr.json", top_document(metadata.attributes, nodes))
    for name, node in metadata.nodes.items():
        own = _plain(document(Folder(path), name))
        wanted = node | {"attributes": attributes_of(own) | attributes_of(node)}
        if own != wanted:
            write_file(path, path / name / "zarr.json", json.dumps(wanted, indent=2).encode())


def consolidate(path: Path, attributes: Mapping[str, object]) -> None:
    """Commit the documents of all nodes, with users' among them, by replacing the top one."""
    attributes = attributes_of(document(Folder(path))) | dict(attributes)
    write_file(path, path / "zarr.json", top_document(attributes, _all_nodes(path)))


def added_nodes(files: Files, ours: Nodes) -> Nodes:
    """The arrays and groups that users have added."""
    nodes = consolidated(document(files))
    try:
        names = set(files.children("")) - ours.keys()
        nodes |= {name: node for top in names for name, node in _tree(files, top).items()}
    except ReadError:
        if not isinstance(files, Remote):  # a host need not list its files
            raise
    return {
        name: node
        for name, node in sorted(nodes.items())
        if name.partition("/")[0] not in ours
        # A name in a store from elsewhere must not lead out of the folder.
        and all(part.strip(".") for part in name.replace("\\", "/").split("/"))
    }


def _all_nodes(path: Path) -> Nodes:
    files = Folder(path)
    return {name: node for top in files.children("") for name, node in _tree(files, top).items()}


def _tree(files: Files, name: str) -> Nodes:
    """The documents of a node and of all below it."""
    node = _plain(document(files, name))
    nodes = {name: node} if node else {}
    if node.get("node_type") == "group":
        for child in files.children(name):
            nodes |= _tree(files, f"{name}/{child}")
    return nodes


def _sizes(nodes: Nodes) -> dict[str, list[int]]:
    """For each dimension, its size in each of lwx's variables."""
    sizes: dict[str, list[int]] = {dim: [] for dim in CURVE}
    for node in variables(nodes).values():
        for dim, size in zip(node["dimension_names"], node["shape"], strict=True):
            sizes[dim].append(size)
    return sizes


def _as_committed(nodes: Nodes) -> Nodes:
    """The nodes with the sizes that all variables have reached."""
    sizes = {dim: min(sizes) for dim, sizes in _sizes(nodes).items()}
    sizes["problem"] = len(stored_configurations(nodes))
    return nodes | {
        name: node | {"shape": [sizes[dim] for dim in node["dimension_names"]]}
        for name, node in variables(nodes).items()
    }


def _fixed_part(name: str, node: Document) -> Document:
    """What neither growth nor a user's note changes in a document."""
    free = ("shape", "attributes") if variables({name: node}) else ()
    return {key: value for key, value in node.items() if key not in free}


def _plain(node: Document) -> Document:
    return {key: value for key, value in node.items() if key != "consolidated_metadata"}

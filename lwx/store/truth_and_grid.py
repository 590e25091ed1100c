"""A problem's subgroup: its truth, its start and their grid."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from lwx.problems.mesh import Mesh
from lwx.problems.problem import Problem
from lwx.schema import CURVE

# Names of variables and dimensions. An axis with one of them gets the suffix "_axis".
_RESERVED = {
    *CURVE,
    "truth",
    "x0",
    "iterate",
    "error",
    "triangles",
    "rule",
    "low",
    "high",
    "data",
    "fit",
    "sigma",
}
_OF_A_MESH = {"x", "y", "triangle", "corner", "mesh_node"}
Named = TypeVar("Named", xr.Dataset, xr.DataArray)


def names_in(ds: Named) -> set[Hashable]:
    return {*ds.dims, *(ds.variables if isinstance(ds, xr.Dataset) else ds.coords)}


def apart(ds: Named, taken: Collection[Hashable], pattern: str = "{}_axis") -> Named:
    """Rename what is taken, since a user's axis or variable may have any name."""
    return ds.rename(_new_names(names_in(ds), taken, pattern))


def _new_names(
    names: Collection[Hashable], taken: Collection[Hashable], pattern: str = "{}_axis"
) -> dict[Hashable, str]:
    """For each name that is taken, one that is neither taken nor among the names."""
    new: dict[Hashable, str] = {}
    for name in sorted({*names} & {*taken}, key=str):
        free = pattern.format(name)
        while free in {*names, *taken, *new.values()}:
            free = pattern.format(free)
        new[name] = free
    return new


def reference(problem: Problem) -> xr.Dataset:
    """Truth and start as labelled arrays."""
    ds, dims = on_grid(problem.grid, problem.x0.shape)
    if problem.truth is not None:
        name = "exact solution of seed 0" if problem.random_truth else "exact solution"
        ds["truth"] = dims, problem.truth, {"long_name": name}
    ds["x0"] = dims, problem.x0, {"long_name": "start of the iteration"}
    return ds


def on_grid(grid: Mapping[str, Any] | None, shape: tuple[int, ...]) -> tuple[xr.Dataset, list[str]]:
    """The coordinates of an array, and its dims. Without a grid they are dim_0, dim_1, ...

    A mesh adds `triangles`, and the coordinates x and y of its nodes. If the values belong to the
    triangles, the nodes get the dimension `mesh_node`.
    """
    grid = grid or {f"dim_{i}": np.arange(n) for i, n in enumerate(shape)}
    has_mesh = any(isinstance(axis, Mesh) for axis in grid.values())
    renamed = _new_names(grid, _RESERVED | _OF_A_MESH if has_mesh else _RESERVED)
    ds, dims = xr.Dataset(), []
    for (name, axis), size in zip(grid.items(), shape, strict=True):
        dim = renamed.get(name, name)
        dims.append(dim)
        if isinstance(axis, Mesh):
            on_nodes = size == len(axis.points)
            nodes, triangles = (dim, "triangle") if on_nodes else ("mesh_node", dim)
            ds.coords["x"] = nodes, axis.points[:, 0], {"long_name": "x of the node"}
            ds.coords["y"] = nodes, axis.points[:, 1], {"long_name": "y of the node"}
            about = {"long_name": "nodes of each triangle"}
            ds["triangles"] = (triangles, "corner"), axis.triangles, about
        else:
            values = np.ravel(axis)
            values = values.astype(object) if values.dtype.kind == "U" else values
            ds.coords[dim] = dim, values, {"long_name": name}
    return ds, dims

"""Cut labelled arrays of any shape into fields: the curves and images that one panel can show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np
import xarray as xr
from matplotlib.tri import Triangulation

from lwx.arrays import Array

MAX_FIELDS = 4  # an axis this short holds separate fields, and no more than these are drawn
VOLUME = ("plane", "row", "column")  # the names of its axes, if there is no grid


@dataclass(frozen=True)
class Axis:
    """Where the entries along one dimension are drawn."""

    name: str
    positions: Array  # ascending
    order: Array  # the index of the entry at each position
    labels: Sequence[str] | None = None  # if the coordinates are no numbers
    has_grid: bool = True

    @classmethod
    def of(cls, ds: xr.Dataset, dim: str) -> "Axis":
        """An entry whose coordinate is NaN lies off the grid, and gets no position."""
        values, index = ds[dim].values, np.arange(ds.sizes[dim])
        if not _is_numeric(ds[dim]):
            return cls(dim, index, index, [str(label) for label in ds[dim].to_index().astype(str)])
        is_unnamed = dim.startswith("dim_") and np.array_equal(values, index)
        if is_unnamed or dim not in ds.coords or not np.isfinite(values).any():
            return cls("" if is_unnamed else dim, index, index, has_grid=False)
        order = np.argsort(values, kind="stable")
        order = order[np.isfinite(values[order])]
        return cls(dim, values[order].astype(float), order)

    @property
    def is_geometric(self) -> bool:
        """Whether a log axis spaces the positions clearly more evenly. A first one may be 0."""
        points = np.unique(self.positions)
        if points[0] < 0 or (points := points[points > 0]).size < 3 or points[-1] < 2 * points[0]:
            return False
        return _unevenness(np.log(points)) < 0.75 * _unevenness(points)


@dataclass(frozen=True)
class Field:
    """Some variables on one axis, on two, or on a mesh."""

    name: str  # empty if it is the only one
    # By variable. A curve also has "off_grid": the first variable where its coordinate is NaN.
    values: dict[str, Array]
    axes: Sequence[Axis] = ()
    mesh: Triangulation | None = None
    is_slice: bool = False  # one of the three through the middle of a volume

    @property
    def is_curve(self) -> bool:
        return len(self.axes) == 1

    def parts(self) -> list["Field"]:
        """The real and the imaginary part, or the field itself if it is real."""
        if not any(map(np.iscomplexobj, self.values.values())):
            return [self]
        return [
            replace(
                self,
                name=f"{self.name}, {name}" if self.name else name,
                values={variable: take(values) for variable, values in self.values.items()},
            )
            for name, take in (("real part", np.real), ("imaginary part", np.imag))
        ]


def fields(ds: xr.Dataset, variables: Sequence[str]) -> list[Field]:
    """The first few fields of those variables that ds has. The first variable gives the dims.

    The last three long axes span a volume, or the last two an image, or the last one a curve. Of
    any other long axis the middle is taken, and each entry of a short or labelled axis is a field
    of its own.
    """
    arrays = ds[[name for name in variables if name in ds]]
    if not ds[variables[0]].dims:
        arrays = arrays.expand_dims("entry")
    dims = [str(dim) for dim in arrays[variables[0]].dims]
    arrays = arrays.transpose(*dims)
    long = [dim for dim in dims if arrays.sizes[dim] > MAX_FIELDS and _is_numeric(arrays[dim])]
    if "triangles" in ds:
        mesh = Triangulation(ds.x.values, ds.y.values, ds.triangles.values)
        drawn, axes = [dim for dim in dims if dim in (ds.x.dims[0], ds.triangles.dims[0])], []
    else:
        mesh, drawn = None, long[-3:] or _short_axes_to_draw(arrays, dims)
        axes = [Axis.of(arrays, dim) for dim in drawn]
    others = [dim for dim in dims if dim not in drawn]
    choices = [[arrays.sizes[d] // 2] if d in long else range(arrays.sizes[d]) for d in others]
    in_order = {dim: axis.order for dim, axis in zip(drawn, axes, strict=False)}
    result = []
    for indices in islice(product(*choices), MAX_FIELDS):
        place = dict(zip(others, indices, strict=True))
        labels = [_label(arrays[dim], i) for dim, i in place.items() if arrays.sizes[dim] > 1]
        values = {str(name): array.values for name, array in arrays.isel(place | in_order).items()}
        if len(axes) == 1:
            values["off_grid"] = np.delete(arrays[variables[0]].isel(place).values, axes[0].order)
        field = Field(", ".join(labels), values, axes, mesh)
        result += _middle_slices(field) if len(axes) == 3 else [field]
    return result


def _middle_slices(volume: Field) -> list[Field]:
    axes = [replace(a, name=a.name or name) for a, name in zip(volume.axes, VOLUME, strict=True)]
    slices = []
    for i, cut in enumerate(axes):
        middle = cut.positions.size // 2
        label = f"{cut.name} = {cut.positions[middle]:.4g}"
        name = f"{volume.name}, {label}" if volume.name else label
        values = {variable: array.take(middle, i) for variable, array in volume.values.items()}
        slices.append(Field(name, values, axes[:i] + axes[i + 1 :], is_slice=True))
    return slices


def real_fields(ds: xr.Dataset, variables: Sequence[str]) -> list[Field]:
    return [part for field in fields(ds, variables) for part in field.parts()]


def _short_axes_to_draw(ds: xr.Dataset, dims: list[str]) -> list[str]:
    """The last axis that has several entries."""
    return [dim for dim in dims if ds.sizes[dim] > 1][-1:] or dims[-1:]


def _label(axis: xr.DataArray, index: int) -> str:
    if _is_numeric(axis):
        return f"{axis.name} = {axis.values[index]:.3g}"
    return str(axis.to_index().astype(str)[index])


def _is_numeric(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "iuf"


def _unevenness(points: Array) -> float:
    """The largest distance from evenly spaced points, as a share of the range."""
    shares = (points - points[0]) / (points[-1] - points[0])
    return float(abs(shares - np.linspace(0, 1, points.size)).max())

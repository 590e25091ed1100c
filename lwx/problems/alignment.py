"""Match the labels of users' arrays with a grid, or with each other."""

import warnings
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from lwx.arrays import Array, mask_of, numbers
from lwx.errors import InputError, LwxWarning
from lwx.problems.forms import Grid
from lwx.problems.mesh import Mesh
from lwx.problems.points import positions, span

HasLabels = xr.DataArray | pd.Series | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Axis:
    """What is known of one axis. Of a plain array's, that is the size alone."""

    size: int
    names: tuple[Hashable, ...] = ()
    labels: pd.Index | None = None
    row_numbers: pd.Index | None = None  # which pandas gives to what has no labels

    @classmethod
    def of(cls, index: pd.Index) -> "Axis":
        index = index.to_flat_index()
        if index.name is not None:
            return cls(len(index), (index.name,), index)
        is_shuffled = index.dtype.kind == "i" and is_count(index.sort_values())
        if is_shuffled or isinstance(index, pd.RangeIndex):
            return cls(len(index), row_numbers=index)
        return cls(len(index), labels=index)

    @property
    def title(self) -> str:
        return str(self.names[0]) if self.names else "index"

    def shares_a_name(self, other: "Axis") -> bool:
        return not set(self.names).isdisjoint(other.names)

    def positions_of(self, other: "Axis") -> Array | None:
        """Where the other's labels are among these, if all are."""
        if self.labels is None or other.labels is None:
            return None
        return positions(self.labels, other.labels)


def grid_axes(grid: Grid | None, shape: tuple[int, ...]) -> list[Axis]:
    """The axes of an array of this shape, which are the last ones of the grid."""
    if not grid:
        return [Axis(size) for size in shape]
    return [
        Axis(size, (name,), None if isinstance(axis, Mesh) else pd.Index(np.ravel(axis)))
        for (name, axis), size in zip(list(grid.items())[-len(shape) :], shape, strict=True)
    ]


def in_order_of(grid: Grid, shape: tuple[int, ...], what: str, value: object) -> Array:
    """A field of a problem, such as a bound, at each point of one of its grids."""
    field = Labelled.of(what, value, grid)
    return field.spread(grid_axes(grid, shape), "the grid").filled(np.nan)


def has_labels(value: object) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(item, HasLabels) for item in items)


@dataclass(frozen=True, eq=False)
class Labelled:
    """Any array of the user's, in one form."""

    what: str  # for messages
    values: np.ma.MaskedArray
    axes: list[Axis]

    @classmethod
    def of(cls, what: str, value: object, names: Collection[Hashable] = ()) -> "Labelled":
        """A coordinate or a level of an index becomes an axis if it has one of the `names`."""
        if isinstance(value, xr.Dataset):
            variables = ", ".join(map(str, value.data_vars))
            raise InputError(f"{what} is a Dataset; give one of its variables: {variables}")
        if isinstance(value, list | tuple) and has_labels(value):
            items = [cls.of(what, item, names) for item in value]
            axes = max(
                (item.axes for item in items), key=lambda a: sum(x.labels is not None for x in a)
            )
            rows = [item.spread(axes, "another item") for item in items]
            return cls(what, np.ma.stack(rows), [Axis(len(rows)), *axes])
        value = with_dims(what, value, names)
        values = np.ma.array(numbers(what, value), mask=mask_of(value))
        if isinstance(value, xr.DataArray):
            return cls(what, values, [_axis_along(value, dim) for dim in value.dims])
        if isinstance(value, HasLabels):
            return cls(what, values, [Axis.of(index) for index in value.axes])
        return cls(what, values, grid_axes(None, values.shape))

    @property
    def is_plain(self) -> bool:
        return all(not axis.names and axis.labels is None for axis in self.axes)

    def spread(self, targets: Sequence[Axis], owner: str) -> np.ma.MaskedArray:
        """The values at each point of the targets, repeated along the axes that they lack."""
        shape, values = tuple(target.size for target in targets), self.values
        is_one_for_each = values.shape == (prod(shape),) or _long(values.shape) == _long(shape)
        if is_one_for_each and self.is_plain and values.shape != shape:
            return values.reshape(shape)
        pairs = self.pairs(targets, owner)
        for dim, target in pairs.items():
            values = values.take(self.order(dim, targets[target], owner), dim)
        sizes = {target: values.shape[dim] for dim, target in pairs.items()}
        if prod(sizes.values()) != values.size or any(
            size not in (1, shape[target]) for target, size in sizes.items()
        ):
            raise InputError(
                f"{self.what} has shape {self.values.shape}{_dims(self.axes)} and {owner} has "
                f"{shape}{_dims(targets)}; give one number, or one for each entry"
            )
        values = np.moveaxis(values, list(pairs), range(len(pairs)))
        values = values.reshape([sizes.get(target, 1) for target in range(len(shape))])
        mask = np.broadcast_to(values.mask, shape) if np.ma.is_masked(values) else np.ma.nomask
        return np.ma.array(np.broadcast_to(values, shape), mask=mask)

    def pairs(self, targets: Sequence[Axis], owner: str) -> dict[int, int]:
        """Which target each axis stands for, in the targets' order.

        Names tell first, then labels, and then the position from the end, as in NumPy.
        """
        found: dict[int, int] = {}

        def free() -> tuple[list[int], list[int]]:
            return (
                [dim for dim in range(len(self.axes)) if dim not in found],
                [target for target in range(len(targets)) if target not in found.values()],
            )

        for fits in (Axis.shares_a_name, _has_the_labels, _has_the_size):
            dims, left = free()
            fitting = [(d, t) for d in dims for t in left if fits(self.axes[d], targets[t])]
            found |= {d: t for d, t in fitting if sum(d == e or t == u for e, u in fitting) == 1}
        dims, left = free()
        is_open = len(dims) < len(left) and any(
            _has_the_size(self.axes[dim], targets[target]) for dim in dims for target in left
        )
        if len(dims) > len(left) and not self.is_plain:  # such as the one column of a frame
            dims = [dim for dim in dims if self.axes[dim].size > 1] or dims
        found |= zip(dims[::-1], left[::-1], strict=False)
        found = dict(sorted(found.items(), key=lambda pair: pair[1]))
        renamed = [
            self.axes[d].size for d, t in found.items() if _is_renamed(self.axes[d], targets[t])
        ]
        if (
            is_open
            or len(set(renamed)) < len(renamed)
            or (renamed and list(found) != sorted(found))
        ):
            raise InputError(
                f"it is unclear how the axes of {self.what}{_dims(self.axes)} go with those of "
                f"{owner}{_dims(targets)}; rename the dims, or give the plain values in that order"
            )
        return found

    def order(self, dim: int, target: Axis, owner: str, is_data: bool = False) -> Array:
        """The positions along an axis of the target's points.

        Data may have no further points, and are not sorted to an axis of another name.
        """
        axis, as_given = self.axes[dim], np.arange(self.axes[dim].size)
        if axis.row_numbers is not None:
            return self._order_of_rows(axis.row_numbers, target, owner)
        if axis.labels is None or target.labels is None:
            return as_given
        order = axis.positions_of(target)
        if order is not None and is_data:
            fits = np.array_equal(order if _is_renamed(axis, target) else np.sort(order), as_given)
            order = order if fits else None
        if order is not None:
            return order
        both = (
            f"{self.what}: {axis.title} runs {span(axis.labels)}, and the {target.title} of "
            f"{owner} {span(target.labels)}"
        )
        overlaps = not is_data and axis.labels.isin(target.labels).any()
        if axis.shares_a_name(target) or overlaps:
            raise InputError(
                f"{both}, and the points differ or repeat; give both the same points, by "
                "selecting or interpolating, or give the plain values in the right order"
            )
        is_heading = not axis.names and _are_words(axis.labels) and not _are_words(target.labels)
        if axis.size == target.size > 1 and not is_heading:  # a wrong size has its own message
            warnings.warn(f"{both}; they are taken in the order given", LwxWarning, stacklevel=6)
        return as_given

    def _order_of_rows(self, rows: pd.Index, target: Axis, owner: str) -> Array:
        """Row numbers are matched with row numbers, unless their order may be meant instead."""
        is_numbered = target.row_numbers is not None
        wanted = target.row_numbers if is_numbered else target.labels
        order = None if wanted is None else positions(rows, wanted)
        if order is None or is_count(order) or (is_count(rows) and not is_numbered):
            return np.arange(len(rows))
        if is_numbered and not is_count(rows):
            return order
        raise InputError(
            f"{self.what} has an index without a name, with the numbers of {owner} in another "
            "order; name it to match them, or give the plain values to keep the order"
        )

    def placed(self, pairs: dict[int, int], grid: Sequence[Axis]) -> list[Axis]:
        """The axes, which also go by the grid's names, and have its labels if they have none."""
        axes = list(self.axes)
        for dim, target in pairs.items():
            own, known = axes[dim], grid[target]
            if own.size == known.size:
                labels = known.labels if own.labels is None else own.labels
                axes[dim] = replace(own, names=own.names or known.names, labels=labels)
        return axes


def with_dims(what: str, value: object, names: Collection[Hashable]) -> object:
    """Make a dim of each coordinate, or level of an index, that has one of these names."""
    if isinstance(value, pd.Series) and value.index.nlevels > 1 and {*value.index.names} & {*names}:
        if value.index.has_duplicates:
            twice = value.index[value.index.duplicated()][0]
            raise InputError(f"{what} has the label {twice} twice; keep one value for each")
        return value.to_xarray()
    if isinstance(value, xr.DataArray):
        for name in names:
            dims = value[name].dims if name in value.coords else ()
            if len(dims) == 1 and dims[0] not in names and name not in value.xindexes:
                value = value.swap_dims({dims[0]: name})
    return value


def _axis_along(array: xr.DataArray, dim: Hashable) -> Axis:
    names = () if str(dim).startswith("dim_") else (dim,)
    if dim not in array.coords:
        return Axis(array.sizes[dim], names)
    return Axis.of(array[dim].to_index().to_flat_index().rename(dim if names else None))


def is_count(index: pd.Index | Array) -> bool:
    return np.array_equal(index, np.arange(len(index)))


def _are_words(labels: pd.Index) -> bool:
    return all(isinstance(label, str) and label[:1].isalpha() for label in labels)


def _long(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size > 1]


def _is_renamed(axis: Axis, target: Axis) -> bool:
    return bool(axis.names and target.names) and not axis.shares_a_name(target)


def _has_the_labels(axis: Axis, target: Axis) -> bool:
    return axis.size == target.size and axis.positions_of(target) is not None


def _has_the_size(axis: Axis, target: Axis) -> bool:
    """An axis without a name keeps to NumPy's rule."""
    return bool(axis.names) and axis.size == target.size


def _dims(axes: Sequence[Axis]) -> str:
    return f" ({', '.join(axis.title for axis in axes)})" * any(axis.names for axis in axes)

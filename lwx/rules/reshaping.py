"""Bring a Dataset back into shape after `where`, `concat`, `stack` or indexing."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from lwx.errors import InputError
from lwx.schema import CELL, variable


def along_k(ds: xr.Dataset) -> xr.Dataset:
    """Make k a rising dimension of the curves, and of no other variable."""
    if not isinstance(ds, xr.Dataset) or "k" not in ds.coords:
        raise InputError(
            f"ds is a {type(ds).__name__} without k; pass what lwx.run or lwx.open returned"
        )
    if ds.k.ndim == 0:
        curves = [name for name in ds if not _is_per_run(name)]
        expanded = ds[curves].expand_dims("k", axis=-1).variables
        return ds.drop_vars("k").assign({name: expanded[name] for name in (*curves, "k")})
    if "k" not in ds.dims:
        ds = unstacked(ds, keep=set(ds.dims) - set(ds.k.dims))
    if "k" not in ds.dims:
        raise InputError(f"k lies along {ds.k.dims}; pass a Dataset in which k is a dimension")
    if not (np.diff(ds.k.values) > 0).all():
        ds = ds.drop_duplicates("k").sortby("k")
    return _without_repeats_along_k(ds)


def unstacked(ds: xr.Dataset, keep: Collection[Hashable] = ()) -> xr.Dataset:
    """Take stacked dimensions apart, except those to `keep`. Absent runs become NaN."""
    for dim in [str(dim) for dim in ds.dims if dim not in (*CELL, "k", *keep)]:
        labels = [name for name in CELL if name in ds.coords and ds[name].dims == (dim,)]
        if isinstance(index := ds.indexes.get(dim), pd.MultiIndex):
            ds = ds.unstack(dim) if index.is_unique else ds
        elif labels and pd.MultiIndex.from_arrays([ds[n].values for n in labels]).is_unique:
            ds = ds.drop_vars([dim], errors="ignore")
            if len(labels) == 1:
                ds = ds.swap_dims({dim: labels[0]})
            else:
                ds = ds.set_index({dim: tuple(labels)}).unstack(dim)
    return ds


def _is_per_run(name: Hashable) -> bool:
    return "k" not in variable(str(name)).dims


def _without_repeats_along_k(ds: xr.Dataset) -> xr.Dataset:
    """Undo how `where` repeats state, omega and the like along k.

    A run now ends at its last k that is not masked.
    """
    repeated = [name for name in ds.data_vars if _is_per_run(name) and "k" in ds[name].dims]
    if not repeated:
        return ds
    if not ds.k.size:
        return ds.assign({name: ds.variables[name].sum("k") for name in repeated})
    variables = {name: ds.variables[name] for name in repeated}
    if "kmax" in variables:
        variables["kmax"] = ds.kmax.clip(max=ds.k).variable
    return ds.assign({name: v.max("k", keep_attrs=True) for name, v in variables.items()})

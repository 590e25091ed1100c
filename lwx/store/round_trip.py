"""Make the values of a subgroup come back from Zarr or NetCDF as they went in, and check it."""

from itertools import product

import numpy as np
import xarray as xr

from lwx.store.ledger import checksum


def storable(ds: xr.Dataset) -> xr.Dataset:
    """With types that both formats hold. Objects, such as dates with a time zone, become text."""
    ds = ds.copy()
    for name, variable in list(ds.variables.items()):
        values = variable.values
        if values.dtype.kind == "O":
            values = np.vectorize(str, otypes=[object])(values)
        elif values.dtype in (np.float16, np.longdouble):
            values = values.astype(float)
        ds[name] = variable.dims, values, variable.attrs
    return ds


def digest(ds: xr.Dataset) -> str:
    """A checksum of all values, which reveals a lost chunk."""
    return checksum(
        repr([ds[name].values.tolist() for name in sorted(map(str, ds.variables))]).encode()
    )


def as_written(raw: xr.Dataset) -> xr.Dataset | None:
    """The values that have the subgroup's checksum, or None if it is damaged.

    NetCDF holds dates as counts since a day, and forgets whether they were in nanoseconds.
    """
    ds = xr.decode_cf(
        raw,
        mask_and_scale=False,
        decode_times=xr.coders.CFDatetimeCoder(time_unit="s"),
        decode_timedelta=xr.coders.CFTimedeltaCoder(decode_via_units=False),
    ).drop_encoding()
    for variable in ds.variables.values():
        variable.attrs.pop("_FillValue", None)  # NetCDF's, which Zarr would misread
    dates = {name: v for name, v in ds.variables.items() if v.dtype.kind == "M"}
    for types in product(*((v.dtype, "datetime64[ns]") for v in dates.values())):
        typed = {name: dates[name].astype(dtype) for name, dtype in zip(dates, types, strict=True)}
        if digest(candidate := ds.assign_coords(typed)) == ds.attrs.get("checksum"):
            return candidate.load()
    return None

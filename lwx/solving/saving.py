"""Write solutions to files."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from lwx.errors import InputError
from lwx.files import pictures
from lwx.problems.stacking import PART
from lwx.reporting.table_files import to_csv
from lwx.schema import VARIABLES
from lwx.solving.result import FACTS, FACTS_IF_KNOWN, Result
from lwx.store.durable import drafting
from lwx.store.location import require_writable
from lwx.store.truth_and_grid import apart, names_in, on_grid, reference


def require_format(path: str | os.PathLike[str]) -> Path:
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".nc", ".csv", ".npy", *pictures.WRITERS) or path.is_dir():
        raise InputError(
            f"cannot save a solution as {path}; name a .nc, .csv or .npy file, or a .tif or .fits"
        )
    return require_writable(path)


def save(result: Result, path: str | os.PathLike[str], band: xr.Dataset | None) -> None:
    path, ds = require_format(path), labelled(result, band)
    if path.suffix.lower() == ".nc":
        fit, choices = labelled_fit(result), result.choices.rename(residual="residual_at_stop")
        curves = result.run.for_all_rules().trajectory.drop_vars("error")
        ours = {*choices.data_vars, "low", "high", "data", "fit", "sigma", "triangles"}
        curves = apart(curves, ours - {*VARIABLES}, "{}_recorded")
        recorded = xr.merge([choices, curves], compat="override")
        ds = recorded.merge(apart(ds, names_in(recorded)))
        ds = ds.merge(apart(fit, names_in(ds), "data_{}"))
        facts = {name: getattr(result, name) for name in (*FACTS, *FACTS_IF_KNOWN)}
        ds.attrs = {"problem": result.run.plan.problem.name} | facts
        ds.attrs["chosen_by"] = result.choices.chosen_by
    write(ds, path, [name for name in ("iterate", "low", "high") if name in ds])


def write(ds: xr.Dataset, path: Path, columns: list[str]) -> None:
    """.nc gets all, .csv these variables with a row for each entry, and others the iterate."""
    with drafting(path) as draft:
        if path.suffix.lower() == ".npy":
            with draft.open("wb") as file:
                np.save(file, ds.iterate.values)
        elif write_picture := pictures.WRITERS.get(path.suffix.lower()):
            with draft.open("wb") as file:
                write_picture(file, with_parts(ds[["iterate"]]).iterate.values)
        elif path.suffix.lower() == ".csv":
            ds = with_parts(ds)
            table = ds[columns].to_dataframe(ds.iterate.dims).reset_index()
            draft.write_text(to_csv(table), encoding="utf-8")
        else:
            with_parts(_with_plain_coordinates(ds)).to_netcdf(draft, engine="netcdf4")


def _with_plain_coordinates(ds: xr.Dataset) -> xr.Dataset:
    """NetCDF has real numbers, dates without a zone, and text. Other labels are saved as text."""
    for name, coordinate in ds.coords.items():
        if coordinate.ndim != 1 or coordinate.dtype.kind in "biufmU":
            continue
        labels, attrs = pd.Index(coordinate.values, tupleize_cols=False), coordinate.attrs
        if isinstance(labels, pd.DatetimeIndex):
            zone = getattr(coordinate.dtype, "tz", labels.tz)
            attrs = attrs | ({"comment": f"in UTC; given in the time zone {zone}"} if zone else {})
            values = labels.tz_convert(None) if labels.tz else labels
        else:
            values = np.array([str(label) for label in labels], object)
        ds = ds.assign_coords({name: (coordinate.dims, values, attrs)})
    return ds


def labelled(result: Result, band: xr.Dataset | None = None) -> xr.Dataset:
    """`iterate` and `x0` on the problem's grid, with the band's `low` and `high`."""
    ds = reference(result.run.plan.given.replace(truth=None))
    ds["iterate"] = ds.x0.dims, result.x, {"long_name": "reconstruction"}
    if band is None:
        return ds
    if not isinstance(band, xr.Dataset) or "low" not in band or band.low.shape != result.x.shape:
        raise InputError(
            f"band is a {type(band).__name__} that does not fit x; give solution.band()"
        )
    if band.attrs.get("k", result.k) != result.k:
        raise InputError(
            f"the band belongs to k = {band.attrs['k']}, and this solution to k = {result.k}; "
            "give its own band()"
        )
    for edge in ("low", "high"):
        ds[edge] = ds.x0.dims, band[edge].values, band[edge].attrs | band.attrs
    return ds


def labelled_fit(result: Result) -> xr.Dataset:
    """`data`, `fit` and any `sigma` on the problem's data grid. What was left out is NaN."""
    measurement, problem = result.run.measurement, result.run.plan.given
    shape = measurement.space.shape
    ds, dims = on_grid(problem.data_grid if shape == problem.y_shape else None, shape)
    for name, values in {"data": measurement.values, "sigma": measurement.sigma}.items():
        if values is not None:
            ds[name] = dims, measurement.as_given(np.where(measurement.used, values, np.nan))
    return ds.assign(fit=(dims, result.fit))


def with_parts(ds: xr.Dataset) -> xr.Dataset:
    """Turn each complex variable into a real one with a first axis for its two parts."""
    if any(map(np.iscomplexobj, ds.data_vars.values())):
        ds = apart(ds, {PART})
    parts = xr.DataArray(np.array(["real", "imag"], object), dims=PART, name=PART)
    stacked = {
        name: xr.concat([values.real, values.imag], parts).assign_attrs(values.attrs)
        for name, values in ds.data_vars.items()
        if np.iscomplexobj(values)
    }
    return ds.assign(stacked)

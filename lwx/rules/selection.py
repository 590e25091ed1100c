"""Apply rules lazily: one task for each chunk of trajectories, whatever the number of rules."""

from dataclasses import dataclass
from types import SimpleNamespace as Curves
from typing import Any

import numpy as np
import xarray as xr

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError, StoreError
from lwx.landweber.record import EXTRAS, last_valid_k
from lwx.rules.definitions import DEFAULT, PAPER, RULES, Rule, Settings
from lwx.rules.naming import bind, require
from lwx.rules.picking import Status
from lwx.store.configuration import configurations
from lwx.store.curves import REMEDY
from lwx.store.layout import CELL, VARIABLES, State

FIELDS: dict[str, dict[str, Any]] = {
    "k_stop": {"long_name": "stopping index"},
    "error": {"long_name": "error at the stopping index"},
    "error_ratio": {"long_name": "error over the trajectory's optimal error"},
    "status": {"long_name": "how the rule ended"} | Status.as_cf(),
    "k_optimal": {"long_name": "index of the smallest error"},
    "optimal_status": {"long_name": "how the search for the optimum ended"} | Status.as_cf(),
    "state": {"long_name": VARIABLES["state"].long_name} | State.as_cf(),
}
_PER_RUN = ("state", "steps", "noise_norm", "kmax", "tau", *CELL)


def functionals(ds: xr.Dataset, rules: Any = PAPER) -> xr.DataArray:
    """The functionals that rules minimise.

    HD = sqrt(k) |r_k|, HR = k <r_2k, r_k>, QO = |x_2k - x_k| and LS = <x_k, x_2k - x_k>.

    Parameters
    ----------
    ds
        A Dataset from `run` or `open`, or any part of one.
    rules
        As for `select`, without ``auto`` and ``DP``, which minimise nothing.

    Returns
    -------
    xarray.DataArray
        With dims (rule, problem, delta, seed, k), as lazy as `ds`.
    """
    whole = _along_k(ds)
    bound, variables = bind(whole, rules)
    found = []
    for name, rule in bound.items():
        if rule.functional is None:
            raise InputError(f"the rule {name} has no functional; ask select for its k_stop")

        def evaluate(*arrays: Array, rule: Any = rule) -> Array:
            curves = dict(zip(rule.needs, np.broadcast_arrays(*arrays), strict=True))
            with np.errstate(all="ignore"):
                return rule.functional(Curves(k=whole.k.values, **curves))

        found.append(_over_k(evaluate, [variables[needed] for needed in rule.needs], "k", whole))
    sizes = {dim: size for variable in found for dim, size in variable.sizes.items()}
    stacked = xr.Variable.concat([variable.set_dims(sizes) for variable in found], "rule")
    coords = {name: c for name, c in whole.coords.items() if {*c.dims} <= {*stacked.dims}}
    psi = xr.DataArray(stacked, {"rule": list(bound)} | coords, name="functional")
    psi = psi.assign_attrs(long_name="functional that the rule minimises")
    return psi.transpose("rule", *CELL, ..., missing_dims="ignore").isel(
        k=slice(None) if "k" in ds.dims else 0
    )


def select(
    ds: xr.Dataset,
    rules: Any = DEFAULT,
    discard: int = 10,
    tau: float | xr.DataArray | None = None,
    *,
    flank: bool = True,
) -> xr.Dataset:
    """Stop each trajectory by each rule.

    Parameters
    ----------
    ds
        A Dataset from `run` or `open`, or any part of one.
    rules
        Names (auto, HD, HR, QO, LS, DP, optimal; also LC, Reginska, NCP, GCV) and your own rules.
        Yours is a function from the Dataset to a functional along k, a mapping from a name to
        one, or ``"file.py:name"``. It sees neither the error nor the noise level.
    discard
        A functional's minimum is sought from this k on. It does not affect auto, DP and optimal.
    tau
        The factor of DP, which stops at the first k with residual <= tau * noise_norm. The
        default is each problem's own. A DataArray with a new dimension tries many at once.
    flank
        Also drop the functional's rise up to its first decrease.

    Returns
    -------
    xarray.Dataset
        With dims (rule, problem, delta, seed), as lazy as `ds`: ``k_stop``, ``error``,
        ``error_ratio`` and ``status``, and the trajectory's ``k_optimal``, ``optimal_status``
        and ``state``.
    """
    ds = _along_k(ds)
    bound, variables = bind(ds, rules)
    settings = Settings(inputs.whole("discard", discard, low=0), bool(flank))
    if any(rule.functional for rule in bound.values()):
        _require_kept(ds, settings.discard)
    variables["error"] = require(ds, "error", "optimal")
    coords = {name: c for name, c in ds.coords.items() if "k" not in c.dims}
    if tau is not None:
        for value in np.ravel(tau if isinstance(tau, xr.DataArray) else np.array([tau], object)):
            inputs.positive("tau", value)
    if "DP" in bound:
        if isinstance(tau, xr.DataArray):
            tau = xr.align(ds, tau, join="left")[1]
            coords |= {name: c for name, c in tau.coords.items() if name not in coords}
        factor = require(ds, "tau", "DP") if tau is None else getattr(tau, "variable", tau)
        variables["level"] = require(ds, "noise_norm", "DP") * factor
    variables |= {name: ds.variables[name] for name in ("state", "kmax") if name in ds.variables}
    # `lwx.open` has checked its chunks. Plain xarray reads a lost one as NaN.
    unchecked = [name for name in variables if _straight_from_zarr(ds, name)]
    if unchecked:
        _require_labels(ds)
        variables |= {name: ds.variables[name] for name in _PER_RUN if name in ds.variables}
        variables["problem"] = ds.variables["problem"].to_base_variable().astype(object).astype(str)
    reduction = _Reduction(bound, settings, ds.k.values, list(variables), unchecked)
    sizes = {"field": len(FIELDS), "rule": len(bound)}
    found = _over_k(reduction, list(variables.values()), sizes, ds)
    found = found.transpose("field", "rule", *CELL, ..., missing_dims="ignore")
    fields = {
        name: (found.dims[1:], found.data[i].astype(np.int8) if flags else found.data[i], attrs)
        for i, (name, attrs) in enumerate(FIELDS.items())
        for flags in ["flag_values" in attrs]
    }
    attrs = {"discard": settings.discard, "flank": int(settings.flank)}
    return xr.Dataset(fields, {"rule": list(bound)} | coords, attrs)


@dataclass(frozen=True)
class _Reduction:
    """From a chunk of each variable to the array (..., field, rule)."""

    rules: dict[str, Rule]
    settings: Settings
    k: np.ndarray
    names: list[str]
    unchecked: list[str]

    def __call__(self, *arrays: Array) -> Array:
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        given = {
            name: np.broadcast_to(array, (*shape, array.shape[-1]))
            for name, array in zip(self.names, arrays, strict=True)
        }
        state = given.get("state", np.full((*shape, 1), State.DONE))[..., 0]
        if self.unchecked:
            _require_ledger({name: given[name][..., 0] for name in _PER_RUN if name in given})
        found = np.full((*shape, len(FIELDS), len(self.rules)), np.nan)
        found[..., [3, 5], :], found[..., 6, :] = Status.MISSING, state[..., None]
        if (finished := state >= State.DONE).any():
            # Rows that are padding, and k beyond this problem's own, cost nothing.
            kmax = given["kmax"][finished].max() if "kmax" in given else np.inf
            k = self.k[self.k <= kmax]
            rows = ... if finished.all() else finished
            curves = Curves(k=k)
            for name, array in given.items():
                per_run = name in ("level", *_PER_RUN)
                part = array[..., 0] if per_run else array[..., : k.size]
                setattr(curves, name, part[rows].reshape(finished.sum(), *part.shape[len(shape) :]))
            self._require_whole(curves)
            with np.errstate(all="ignore"):
                found[finished, :6] = self._stop(curves)
        return found

    def _stop(self, curves: Curves) -> Array:
        count = len(curves.error)
        k = np.append(curves.k, np.nan)  # position -1 is no point at all

        def error_at(index: np.ndarray) -> Array:
            found = np.full(count, np.nan)
            found[index >= 0] = curves.error[index >= 0, index[index >= 0]]
            return found

        best, how = RULES["optimal"].choose(curves, self.settings)
        least, found = error_at(best), np.empty((count, 6, len(self.rules)))
        for i, (name, rule) in enumerate(self.rules.items()):
            index, status = (best, how) if name == "optimal" else rule.choose(curves, self.settings)
            error = error_at(index)
            ratio = np.where(error == least, 1, error / least)
            found[..., i] = np.transpose([k[index], error, ratio, status, k[best], how])
        return found

    def _require_whole(self, c: Curves) -> None:
        for name in self.unchecked:
            last = np.minimum(last_valid_k(name, c.steps), c.kmax)
            lost = (np.isnan(getattr(c, name)) & (c.k <= last[:, None])).any(axis=1)
            if name in EXTRAS.values():  # other problems may not record it
                lost &= ~np.isnan(getattr(c, name)).all(axis=1)
            _refuse(name, lost, vars(c))


def _require_labels(ds: xr.Dataset) -> None:
    for name in (*CELL, "k"):
        labels = ds[name].values
        if not np.all(labels != "" if name == "problem" else labels >= 0):
            raise StoreError(f"the axis {name} is lost; {REMEDY}")


def _require_ledger(runs: dict[str, np.ndarray]) -> None:
    """Nothing here is negative or NaN in a finished run, and what a lost chunk reads as is."""
    for name in runs.keys() - CELL:
        needed = (runs["state"] >= State.DONE) | (name == "state")
        _refuse(name, needed & ~(runs[name] >= 0), runs)


def _refuse(name: str, lost: np.ndarray, runs: dict[str, np.ndarray]) -> None:
    if lost.any():
        problem, delta, seed = (runs[dim][lost][0] for dim in CELL)
        place = f"problem {problem}, delta {inputs.percent(delta)}, seed {seed}"
        raise StoreError(f"{name} ({place}) is lost; {REMEDY}")


def _along_k(ds: xr.Dataset) -> xr.Dataset:
    """With k as a rising dimension."""
    if not isinstance(ds, xr.Dataset) or "k" not in ds.coords:
        raise InputError(
            f"ds is a {type(ds).__name__} without k; pass what lwx.run or lwx.open returned"
        )
    if "k" not in ds.dims:
        curves = [name for name in ds if "k" in VARIABLES.get(str(name), VARIABLES["k"]).dims]
        return ds.drop_vars("k").assign(ds[curves].expand_dims("k", axis=-1))
    return ds if (np.diff(ds.k.values) > 0).all() else ds.sortby("k")


def _over_k(function: Any, variables: list[xr.Variable], out: Any, ds: xr.Dataset) -> xr.Variable:
    """Call `function` on whole curves. A variable without k gets a last axis of length 1."""
    sizes = {"k": ds.sizes["k"]} if out == "k" else out
    arguments = [
        (v.chunk(k=-1) if v.chunks else v) if "k" in v.dims else v.set_dims((*v.dims, "_"))
        for v in (variable.to_base_variable() for variable in variables)
    ]
    outer = {dim for variable in arguments for dim in variable.dims} - {"k", "_"}
    return xr.apply_ufunc(
        function,
        *arguments,
        input_core_dims=[["k" if "k" in v.dims else "_"] for v in arguments],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        keep_attrs=False,
        dask_gufunc_kwargs={"output_sizes": sizes, "meta": np.empty([0] * len([*outer, *sizes]))},
    )


def _straight_from_zarr(ds: xr.Dataset, name: str) -> bool:
    if not {name, "state", "steps", "kmax", *CELL} <= ds.variables.keys():
        return False
    variable = ds.variables[name]
    return "k" in variable.dims and "chunks" in variable.encoding


def _require_kept(ds: xr.Dataset, discard: int) -> None:
    """A part of the k axis may end before `discard`; the run itself must not."""
    stored = configurations(ds).values()
    kmax = max([int(ds.k.values.max(initial=0)), *(entry["kmax"] for entry in stored)])
    if discard > kmax:
        raise InputError(
            f"discard is {discard}, beyond kmax {kmax}, so no k is left; "
            "give a smaller discard, or run with a larger kmax"
        )

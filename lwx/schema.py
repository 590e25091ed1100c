"""What a Dataset of lwx holds: its variables, the states of runs and the statuses of rules."""

import json
from enum import IntEnum
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

CELL = ("problem", "delta", "seed")
CURVE = (*CELL, "k")

Configuration = dict[str, Any]  # what the label of a problem stands for, as JSON
UNNAMED: Configuration = {  # what holds if a configuration of an earlier release does not say
    "truth": "fixed",
    "method": "landweber",
    "bounds": None,
    "penalty": None,
    "misfit": "squares",
    "path": "flow",
}


class Flags(IntEnum):
    @classmethod
    def as_cf(cls) -> dict[str, object]:
        """The members as CF attributes."""
        return {
            "flag_values": np.array(list(cls), dtype=np.int8),
            "flag_meanings": " ".join(member.name.lower() for member in cls),
        }


class State(Flags):
    NOT_PLANNED = 0
    PENDING = 1
    DONE = 2
    DIVERGED = 3


class Status(Flags):
    OK = 0
    AT_KMAX = 1
    NO_MINIMUM = 2
    NOT_REACHED = 3
    MISSING = 4
    UNSURE = 5
    DIVERGED = 6


class Path(Flags):
    """The kinds of path, whose curves differ in shape."""

    FLOW = 0  # Landweber's, by any method
    TIKHONOV = 1
    L1 = 2
    TV = 3
    ENTROPY = 4
    POISSON = 5
    OWN = 6


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    dtype: type[np.generic] | type[str] = np.float64
    fill: float | str = np.nan  # what a lost chunk reads as, so never a value in use
    record: str = ""  # the name in `record=` that asks for it, unless every run has it
    needs_partner: bool = False  # it compares x_k with x_2k, or with a method's own partner
    is_revealing: bool = False  # of the truth or the noise level, so no user's rule sees it


_curve = partial(Variable, CURVE)
_split = partial(_curve, record="split", is_revealing=True)
VARIABLES = {
    "problem": Variable(("problem",), "label of a problem and its configuration", str, ""),
    "delta": Variable(("delta",), "relative noise level", is_revealing=True),
    "seed": Variable(("seed",), "seed of the noise", np.int64, -1),
    "k": Variable(("k",), "iteration", np.int64, -1),
    "residual": _curve("norm of r_k = y_delta - F(x_k)"),
    "error": _curve("norm of x_k - truth", is_revealing=True),
    "residual_product": _curve("inner product <r_2k, r_k>", needs_partner=True),
    "gap": _curve("norm of x_2k - x_k", needs_partner=True),
    "gap_product": _curve("inner product <x_k, x_2k - x_k>", needs_partner=True),
    "iterate_norm": _curve("norm of x_k"),
    "distance": _curve("norm of x_k - x_0"),
    "periodogram": _curve(
        "distance of r_k's cumulative periodogram from white noise's", record="NCP"
    ),
    "freedom": _curve("share of the data's degrees of freedom left in r_k", record="GCV"),
    "twin_residual": _curve("norm of the response of r_k to a probe like the noise", record="Cp"),
    "twin_norm": _curve("norm of the response of x_k to a probe like the noise", record="Cp"),
    "approximation_error": _split("norm of x_k on exact data - truth"),
    "stability_error": _split("norm of x_k - x_k on exact data"),
    "noise_norm": Variable(CELL, "norm of y_delta - y", is_revealing=True),
    "steps": Variable(CELL, "last recorded step with a finite iterate, or -1", np.int64, -1),
    "state": Variable(CELL, "state of the trajectory", np.int8, -1),
    "omega": Variable(("problem",), "step size"),
    "tau": Variable(("problem",), "default factor of the discrepancy principle", is_revealing=True),
    "kmax": Variable(("problem",), "last k", np.int64, -1),
}
# What rules may know of a run besides. A store has all but the last in its configurations.
TRAITS = {
    "kind_of_path": Variable(("problem",), "kind of path"),
    "x_size": Variable(("problem",), "number of real unknowns"),
    "y_size": Variable(("problem",), "number of real data"),
    "given_noise": Variable(CELL, "norm of the noise, as the user gave it", is_revealing=True),
}
STANDARD = tuple(name for name, v in VARIABLES.items() if v.dims == CURVE and not v.record)
EXTRAS = tuple(name for name, v in VARIABLES.items() if v.record)
RECORDED_FOR = {
    record: tuple(name for name in EXTRAS if VARIABLES[name].record == record)
    for record in (VARIABLES[name].record for name in EXTRAS)
}


def variable(name: str) -> Variable:
    """What a name stands for. One that lwx does not know is a user's quantity."""
    return (
        VARIABLES.get(name)
        or TRAITS.get(name)
        or _curve(f"the user's quantity {name}", record=name)
    )


def attributes(name: str) -> dict[str, object]:
    flags = {"state": State.as_cf(), "kind_of_path": Path.as_cf()}
    return {"long_name": variable(name).long_name, **flags.get(name, {})}


def last_valid_k(name: str, steps: np.ndarray) -> np.ndarray:
    """The last k at which a variable has a value, in runs that were alive for `steps` steps."""
    return steps // 2 if variable(name).needs_partner else steps


def configurations(ds: "xr.Dataset | xr.DataArray") -> dict[str, Configuration]:
    """The configurations of the problems in a Dataset, or in any part or reduction of one."""
    if "problem" not in ds.coords:
        return {}
    stored = json.loads(ds["problem"].attrs.get("configurations", "{}"))
    labels = np.ravel(ds["problem"]).tolist()
    return {label: UNNAMED | stored[label] for label in labels if label in stored}


def traits_in(config: Configuration) -> dict[str, float]:
    """The `TRAITS` that a configuration tells."""
    shapes = config.get("shapes", {})
    return {
        "kind_of_path": Path[config["path"].upper()],
        "x_size": np.prod(shapes.get("x", np.nan), dtype=float),
        "y_size": np.prod(shapes.get("y", np.nan), dtype=float),
    }


def bounds_text(config: Configuration) -> str:
    """The bounds as in '[0, inf]', or '' without any."""

    def text(bound: float | list[float] | str | None, unbounded: str) -> str:
        if isinstance(bound, list | str):
            return "an array"
        return unbounded if bound is None else f"{bound:g}"

    if not (bounds := config["bounds"]):
        return ""
    return f"[{text(bounds[0], '-inf')}, {text(bounds[1], 'inf')}]"


def method_text(config: Configuration) -> str:
    """The method with any penalty and misfit, as in 'nesterov, tv'."""
    penalty = config["penalty"] and config["penalty"]["name"]
    misfit = config["misfit"] != "squares" and config["misfit"]
    return ", ".join(filter(None, [config["method"], penalty, misfit]))


def method_notes(ds: "xr.Dataset | xr.DataArray") -> dict[str, str]:
    """A note such as 'lm, bounds [0, inf]' for each problem that did not run plain Landweber."""
    notes = {}
    for label, config in configurations(ds).items():
        in_label = dict.fromkeys(config.get("factors", {}).keys() & UNNAMED.keys())
        bounds = config["bounds"] and f"bounds {bounds_text(config)}"
        notes[label] = ", ".join(filter(None, [method_text(config | in_label), bounds]))
    return {label: note for label, note in notes.items() if note not in ("", "landweber")}

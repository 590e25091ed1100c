"""Format 1 of a store: its variables, their chunks, and the names of its subgroups."""

import hashlib
import re
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

FORMAT = 1
CELL = ("problem", "delta", "seed")
CURVE = (*CELL, "k")


class Flags(IntEnum):
    @classmethod
    def as_cf(cls) -> dict[str, Any]:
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


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    dtype: Any = np.float64
    fill: Any = np.nan  # what a lost chunk reads as, so never a value in use


VARIABLES = {
    "problem": Variable(("problem",), "label of a problem and its configuration", str, ""),
    "delta": Variable(("delta",), "relative noise level"),
    "seed": Variable(("seed",), "seed of the noise", np.int64, -1),
    "k": Variable(("k",), "iteration", np.int64, -1),
    "residual": Variable(CURVE, "norm of r_k = y_delta - F(x_k)"),
    "error": Variable(CURVE, "norm of x_k - truth"),
    "residual_product": Variable(CURVE, "inner product <r_2k, r_k>"),
    "gap": Variable(CURVE, "norm of x_2k - x_k"),
    "gap_product": Variable(CURVE, "inner product <x_k, x_2k - x_k>"),
    "iterate_norm": Variable(CURVE, "norm of x_k"),
    "distance": Variable(CURVE, "norm of x_k - x_0"),
    "periodogram": Variable(CURVE, "distance of r_k's cumulative periodogram from white noise's"),
    "freedom": Variable(CURVE, "share of the data's degrees of freedom left in r_k"),
    "noise_norm": Variable(CELL, "norm of y_delta - y"),
    "steps": Variable(CELL, "last recorded step with a finite iterate, or -1", np.int64, -1),
    "state": Variable(CELL, "state of the trajectory", np.int8, -1),
    "omega": Variable(("problem",), "step size"),
    "tau": Variable(("problem",), "default factor of the discrepancy principle"),
    "kmax": Variable(("problem",), "last k", np.int64, -1),
}


def attributes(name: str) -> dict[str, Any]:
    return {"long_name": VARIABLES[name].long_name} | (State.as_cf() if name == "state" else {})


def chunks(name: str, points: int) -> tuple[int, ...]:
    """The chunk shape for a new store with `points` values of k. A curve's is about 1 MB."""
    dims = VARIABLES[name].dims
    if dims == CURVE:
        along_k = min(max(points, 129), 8192)
        return 1, 1, min(1024, 2 ** int(np.log2(200_000 / along_k))), along_k
    return (1, 1, 16384) if dims == CELL else (16384 if name in ("seed", "k") else 256,)


def safe_name(label: str) -> str:
    """A name for a label's subgroup or files, which differs for labels that differ."""
    if re.fullmatch(r"[a-z][a-z0-9_-]{0,59}", label) and label not in VARIABLES:
        return label
    readable = re.sub(r"[^a-z0-9]+", "_", label.lower()).strip("_")[:40] or "problem"
    return f"{readable}_{hashlib.sha256(label.encode()).hexdigest()[:8]}"

"""What a problem label stands for, as JSON, and how two such configurations differ."""

import json
import platform
import textwrap
import zlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

import lwx
from lwx import noise
from lwx.checks.fingerprint import TOLERANCE, changed_values, fingerprint
from lwx.methods.catalogue import method_of
from lwx.problems.problem import Problem
from lwx.schema import UNNAMED, Configuration
from lwx.tracing.own_code import own_fingerprint
from lwx.tracing.quantities import Quantity

MAX_LISTED = 20_000  # entries of a bound


def configuration(problem: Problem, extras: tuple[Quantity, ...]) -> Configuration:
    """Describe a problem whose step size and kmax are settled."""
    described = {
        "built_in": problem.origin.get("built_in"),
        "options": problem.origin.get("options", {}),
        "shapes": {"x": problem.x0.shape, "y": problem.y_shape},
        "truth": "random" if problem.random_truth else "fixed",
        "noise": noise.describe(problem.noise),
        "method": method_of(problem).name,
        "penalty": problem.penalty,
        "misfit": problem.misfit,
        "path": method_of(problem).path.name.lower(),
        "bounds": stored_bounds(problem),
        "omega": problem.omega,
        "tau": problem.tau,
        "kmax": problem.kmax,
        "extras": sorted(quantity.name for quantity in extras),
        "fingerprint": fingerprint(problem) | own_fingerprint(problem, extras),
        "versions": [versions()],
    }
    return json.loads(json.dumps(described, default=_as_json))


def stored_bounds(problem: Problem) -> list[Any] | None:
    """The bounds as JSON: None for no bound, and a checksum in place of a large array."""

    def stored(bound: Any) -> Any:
        if np.size(bound) > MAX_LISTED:
            return f"an array with checksum {zlib.crc32(bound.tobytes()):08x}"
        if np.ndim(bound) == 0:
            return bound
        return np.where(np.isinf(bound), np.array(None), bound).tolist()

    return [stored(bound) for bound in problem.bounds] if problem.bounds else None


def differences(old: Configuration, new: Configuration) -> list[str]:
    """Each thing that changed, in words. Other versions of libraries do not count as a change."""
    changes = list(_changed_settings(old, new))
    if not changes and (changed := changed_values(old["fingerprint"], new["fingerprint"])):
        changes.append(f"the values of {', '.join(changed)} have changed")
    if not np.isclose(old["omega"], new["omega"], rtol=100 * TOLERANCE, atol=0):
        changes.append(f"omega was {old['omega']:.9g} and is now {new['omega']:.9g}")
    return changes


@cache
def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "scikit-fem", "xarray", "dask", "zarr")
    own = {"lwx": lwx.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in libraries}


def _changed_settings(old: Configuration, new: Configuration) -> Iterator[str]:
    old, new = UNNAMED | old, UNNAMED | new
    for key in (
        "built_in",
        "truth",
        "noise",
        "method",
        "penalty",
        "misfit",
        "bounds",
        "tau",
        "kmax",
        "extras",
    ):
        if old[key] != new[key]:
            was, now = (textwrap.shorten(json.dumps(side[key]), 100) for side in (old, new))
            yield f"{key} was {was} and is now {now}"
    for key, what in (("options", "the option"), ("shapes", "the shape of")):
        # An option that only one side names may be at its default: the values decide.
        for name in sorted(old[key].keys() & new[key].keys()):
            if old[key][name] != new[key][name]:
                yield f"{what} {name} was {old[key][name]} and is now {new[key][name]}"


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else type(value).__name__

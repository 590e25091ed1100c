"""Replay a stored trajectory up to one iterate. Stores hold none, as it is this cheap."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from lwx import inputs, method_names
from lwx.arrays import Array
from lwx.checks.fingerprint import changed_values, fingerprint
from lwx.errors import InputError
from lwx.methods.catalogue import method_of
from lwx.methods.method import Walker
from lwx.noise import noisy_data
from lwx.problems.forms import UsersMethod
from lwx.problems.problem import Problem
from lwx.problems.stacking import as_real, spaces
from lwx.rules.naming import OneRule
from lwx.rules.reshaping import along_k, unstacked
from lwx.rules.selection import select
from lwx.schema import CELL, Configuration, State, configurations
from lwx.store.configuration import stored_bounds
from lwx.store.location import Location
from lwx.store.reader import as_dataset
from lwx.store.truth_and_grid import reference
from lwx.testbed.catalogue import BUILT_IN, get_problem
from lwx.tracing.own_code import own_fingerprint
from lwx.tracing.trace import Trace

# A replay may differ from the run by rounding: by these shares of a value, and of its scale.
RELATIVE, ABSOLUTE = 1e-4, 1e-6


def reconstruct(
    ds: xr.Dataset | Location,
    problem: str | Problem | None = None,
    delta: float | str | None = None,
    seed: int | None = None,
    *,
    k: int | Iterable[int] | None = None,
    rule: OneRule | None = None,
    using: str | Problem | None = None,
    method: str | UsersMethod | None = None,
    discard: int = 10,
    tau: float | None = None,
    flank: bool = True,
) -> xr.Dataset:
    """The iterate of one stored trajectory, at a given k or where a rule stops.

    The run is replayed, and refused unless the replay gives the values that `ds` holds.

    Parameters
    ----------
    ds
        A Dataset or a store.
    problem, delta, seed
        The trajectory. Leave out those of which `ds` has only one.
    k, rule
        One of them. The default is the rule ``"auto"``. A list of k takes one replay.
    using
        Your own `Problem`, or its ``"file.py:name"``, as a store holds no code. It must still
        give the values that it gave in the run. `problem` may be the `Problem` itself instead.
    method
        Your own method, likewise, unless it is that of the problem.
    discard
        The first k at which the rule's minimum is sought.
    tau
        The factor of DP. The default is the problem's own.
    flank
        Also drop the functional's rise up to its first decrease.

    Returns
    -------
    xarray.Dataset
        ``iterate``, ``truth`` and ``x0`` on the problem's grid or mesh, with ``error`` and ``k``.
        For a list of k, the first axis of ``iterate`` and ``error`` is k. A random truth is
        that of the seed.

    Examples
    --------
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=2, deltas="5%", kmax=64, progress=False)
    >>> result = lwx.reconstruct(ds, seed=1, k=20)
    >>> bool(abs(result.error - ds.error.sel(seed=1, k=20)) < 1e-9)
    True
    """
    if isinstance(problem, Problem):
        problem, using = problem.name, problem
    if k is not None and rule is not None:
        raise InputError(f"k is {k} and rule is {rule!r}; give one of them")
    delta = None if delta is None else inputs.parse_delta(delta)
    run = _trajectory(as_dataset(ds), dict(zip(CELL, (problem, delta, seed), strict=True)))
    if k is None:
        selection = {"discard": discard, "tau": tau, "flank": flank}
        k, rule = _stop(run, "auto" if rule is None else rule, selection)
    ks = np.array([inputs.whole("k", one, 0, int(run.steps)) for one in inputs.listed(k)], int)
    if not ks.size:
        raise InputError("k is empty; give at least one")
    label = str(run.problem.item())
    config = configurations(run).get(label, {})
    if "omega" not in run and not config:
        raise InputError("ds has no omega; pass the whole Dataset that lwx.run or lwx.open gave")
    rebuilt = rebuild(label, config, using) if config else _without_configuration(label, using)
    rebuilt = _with_method(rebuilt.replace(method=method) if method else rebuilt, config)
    rebuilt = rebuilt.for_seed(int(run.seed))
    real, x_space = as_real(rebuilt), spaces(rebuilt)[0]
    xs = _replay(real, run, float(run.omega) if "omega" in run else config["omega"], ks)
    result = reference(rebuilt)
    errors = [real.x_space.norm(x - x_space.stacked(result.truth)) for x in xs]
    result["iterate"] = ("k", *result.x0.dims), x_space.joined(xs, 1), {"long_name": "iterate x_k"}
    result["error"] = "k", errors, {"long_name": "error of x_k"}
    labels = {name: ((), run[name].item(), run[name].attrs) for name in CELL}
    result = result.assign_coords(labels).assign_coords(
        {"k": ks} | ({"rule": rule} if rule else {})
    )
    return (
        result if isinstance(k, Iterable) and getattr(k, "shape", None) != () else result.isel(k=0)
    )


def _trajectory(ds: xr.Dataset, labels: dict[str, Any]) -> xr.Dataset:
    """The one finished run with these labels, in memory."""
    if absent := [name for name in (*CELL, "state", "steps") if name not in ds.variables]:
        raise InputError(
            f"ds has no {absent[0]}; pass the whole Dataset that lwx.run or lwx.open gave"
        )
    for name, label in labels.items():
        known = list(dict.fromkeys(np.ravel(ds[name]).tolist()))
        if (label is None and len(known) != 1) or label not in [None, *known]:
            shown = ", ".join(map(repr, known[:12])) + ", ..." * (len(known) > 12)
            raise InputError(f"{name} is {label!r}; give one of {shown}")
        if label is not None and ds[name].ndim == 1:
            ds = ds.isel({ds[name].dims[0]: ds[name].values == np.asarray(label)})
    ds = unstacked(along_k(ds))
    if many := {dim: size for dim, size in ds.sizes.items() if dim != "k" and size != 1}:
        raise InputError(
            f"these labels leave the sizes {many}, and not one run; "
            f"pick it with ds.isel({', '.join(f'{dim}=...' for dim in many)})"
        )
    run = ds.squeeze([dim for dim in ds.dims if dim != "k"]).compute(scheduler="threads")
    place = ", ".join(f"{dim} {run[dim].values}" for dim in CELL)
    if run.state.isnull():
        raise InputError(f"{place} is masked or absent; pass a Dataset that holds it")
    if (state := State(int(run.state))) < State.DONE:
        raise InputError(f"{place} is {state.name.lower().replace('_', ' ')}; run it first")
    return run


def _stop(run: xr.Dataset, rule: OneRule, selection: dict[str, Any]) -> tuple[int, str]:
    """The rule's k and its name."""
    k = select(run, [rule], **selection).k_stop.squeeze("rule")
    if k.isnull():
        raise InputError(f"the rule has no k for this run of {int(run.steps)} steps; give k")
    return int(k), str(k.rule.item())


def _replay(problem: Problem, run: xr.Dataset, omega: float, ks: np.ndarray) -> Array:
    """The iterates, if the replay agrees with the run at the recorded k nearest to the last.

    `xr.concat` keeps the configuration of its first Dataset alone, so that cannot be trusted.
    """
    names = [name for name in ("residual", "distance") if name in run] or ["error"]
    recorded = run[names].dropna("k") if names[0] in run else None
    if recorded is None or not recorded.k.size:
        raise InputError("ds has no recorded value of this run; pass a Dataset that holds some")
    if recorded.k.size > 1:  # all methods agree at k = 0
        recorded = recorded.sel(k=slice(1, None))
    recorded = recorded.sel(k=ks.max(), method="nearest")
    visited = np.union1d(ks, recorded.k).astype(int)
    data = noisy_data(problem, float(run.delta), int(run.seed))
    walker = Walker(problem, method_of(problem), single=True)
    visits = Trace(walker, [data], omega).iterates(visited)
    x, r = (values[visited.searchsorted(recorded.k), :, 0] for values in (visits.x, visits.r))
    assert problem.truth is not None
    x_norm, y_norm = problem.x_space.norm, problem.y_space.norm
    replayed_and_scale = {
        "residual": (y_norm(r), y_norm(data)),
        "distance": (x_norm(x - problem.x0.ravel()), x_norm(x)),
        "error": (x_norm(x - problem.truth.ravel()), x_norm(x)),
    }
    for name in names:
        replayed, scale = replayed_and_scale[name]
        if not np.isclose(replayed, recorded[name].item(), RELATIVE, ABSOLUTE * scale):
            raise InputError(
                f"the replay of {run.problem.item()!r} has the {name} {replayed:.6g} at k = "
                f"{int(recorded.k)}, and ds has {recorded[name].item():.6g}, so it is another "
                "run; pass the Dataset as lwx.run or lwx.open gave it, before any concat or edit"
            )
    return visits.x[visited.searchsorted(ks), :, 0].reshape(-1, *problem.x0.shape)


def _without_configuration(label: str, using: str | Problem | None) -> Problem:
    """The problem as it is given or built in, for a Dataset that has lost its attributes."""
    if using is None and label not in BUILT_IN:
        raise InputError(
            f"ds has lost the configuration of {label!r}, as happens in xr.concat; "
            "pass the Dataset that lwx.run or lwx.open gave, or the problem as using=problem"
        )
    problem = using if isinstance(using, Problem) else get_problem(using or label)
    if problem.truth is None:
        raise InputError(f"the problem {problem.name!r} has no truth; pass it as it was in the run")
    return problem


def rebuild(label: str, config: Configuration, using: str | Problem | None) -> Problem:
    own_noise = config["noise"]["model"] == "function"
    if using is None and (own_noise or not config["built_in"]):
        raise InputError(
            f"{label!r} is your own problem, and a store holds no code; "
            "pass it as using=problem or using='file.py:name'"
        )
    if using is None:  # by a listed name alone, so that a store cannot point at a file
        using = inputs.one_of("built-in problem", config["built_in"], BUILT_IN)
    problem = get_problem(using, **config["options"]) if isinstance(using, str) else using
    problem = problem.replace(penalty=config["penalty"], misfit=config["misfit"])
    problem = problem if own_noise else problem.replace(noise=config["noise"])
    if problem.truth is None or list(spaces(problem)[0].stacked_shape) != config["shapes"]["x"]:
        changed = ["truth"]
    else:
        problem = _with_bounds(problem, config["bounds"])
        changed = changed_values(config["fingerprint"], fingerprint(as_real(problem)))
        changed += ["bounds"] * (stored_bounds(problem) != config["bounds"])
    if changed:
        raise InputError(
            f"the values of {', '.join(changed)} differ from those of {label!r} in the run; "
            "pass the problem as it was then, as using=problem"
        )
    return problem


def _with_method(problem: Problem, config: Configuration) -> Problem:
    """Give the problem the method of the run, or check that it has the user's own."""
    if not config or config["method"] in method_names.BUILT_IN:
        return problem.replace(method=config.get("method", problem.method))
    remedy = "pass it as method=function or method='file.py:name'"
    if not callable(problem.method):
        raise InputError(
            f"{config['method']!r} is your own method, and a store holds no code; {remedy}"
        )
    now = own_fingerprint(as_real(problem).replace(omega=config["omega"]), ())
    if changed_values(config["fingerprint"], now):
        raise InputError(f"the method differs from {config['method']!r} in the run; {remedy}")
    return problem


def _with_bounds(problem: Problem, stored: list[Any] | None) -> Problem:
    """Give the problem the bounds of the run, unless the store has only their checksum."""
    is_listed = not any(isinstance(bound, str) for bound in stored or [])
    if not is_listed:
        return problem
    return problem.replace(bounds=stored and tuple(np.array(bound) for bound in stored))

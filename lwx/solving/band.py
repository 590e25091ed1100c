"""The scatter of a reconstruction over fresh noise around its fit."""

import logging
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.special import ndtri

from lwx import inputs, noise
from lwx.arrays import Array
from lwx.curves import Curves
from lwx.errors import InputError, LwxWarning, RunError
from lwx.problems.problem import Problem
from lwx.problems.stacking import spaces
from lwx.rules.picking import Stops
from lwx.rules.rule import Rule
from lwx.schema import Status
from lwx.solving.request import Request
from lwx.solving.result import Result
from lwx.solving.series import solve_rows
from lwx.solving.series_job import FAILED, SeriesJob
from lwx.store.truth_and_grid import reference
from lwx.tracing.grid import k_grid

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("lwx")


def band(
    result: Result, seeds: int, level: float, client: "Client | None", progress: bool
) -> xr.Dataset:
    if not 0 < (level := inputs.positive("level", level)) < 1:
        raise InputError(f"level is {level:g}; give a share between 0 and 1, such as 0.9")
    if len(chosen := inputs.parse_seeds(seeds)) < 2:
        raise InputError(f"seeds is {seeds}, and one draw has no scatter; give more, such as 64")
    if len(chosen) < (enough := math.ceil((1 + level) / (1 - level) - 1e-9)):
        log.warning(
            f"{len(chosen)} draws cannot span {inputs.percent(level)} of the scatter, so the band "
            f"is extrapolated and rough; give seeds={enough} or more"
        )
    plan, measurement = result.run.plan, result.run.measurement
    data = _draws(result, chosen)
    sigma = None if measurement.sigma is None else measurement.as_given(measurement.sigma)
    sigmas = None if sigma is None else np.broadcast_to(sigma, data.shape)
    job = SeriesJob(plan.given, _request_for_draws(result))
    results = solve_rows(job, data, sigmas, client, progress, "draws")

    is_usable = results["status"] != FAILED
    if 2 * is_usable.sum() <= len(chosen):
        raise RunError(f"most draws of the band failed: {results['message'][~is_usable][0]}")
    if not is_usable.all():
        log.warning("The band leaves out %d draws that failed", (~is_usable).sum())
    space, box = spaces(plan.given)[0], plan.problem.operator.box
    draws = space.stacked(results["iterate"][is_usable], axis=1).reshape(is_usable.sum(), -1)
    below, above = _scatter(draws, level)
    # The draws are smoothed twice, as the fit is already smooth. So the band is centred on x.
    x = space.stacked(result.x).ravel()
    ds = reference(plan.given.replace(truth=None))
    for name, edge in {"low": x - below, "high": x + above}.items():
        values = space.joined(box.clip(edge).reshape(space.stacked_shape))
        ds[name] = ds.x0.dims, values, {"long_name": f"{name} edge of the scatter over noise"}
    about = {"k": result.k, "level": level, "seeds": int(is_usable.sum())}
    return ds.drop_vars("x0").assign_attrs(about, comment="The smoothing bias is not included.")


def _scatter(draws: Array, level: float) -> tuple[Array, Array]:
    """How far below and above their median a further draw falls, with the probability `level`."""
    held = min(level, (len(draws) - 1) / (len(draws) + 1))  # at most by the range of the draws
    low, median, high = np.quantile(
        draws, [(1 - held) / 2, 0.5, (1 + held) / 2], axis=0, method="weibull"
    )
    widening = ndtri((1 + level) / 2) / ndtri((1 + held) / 2)  # as for normal scatter
    return widening * (median - low), widening * (high - median)


def noise_or_residual(result: Result) -> float:
    """The best guess at the noise's norm that the run itself gives."""
    return result.residual if np.isnan(result.noise) else result.noise


def count_unit(result: Result) -> float:
    """What one count adds to the data: 1 if they are whole numbers, or else the mean deviance."""
    measurement = result.run.measurement
    if not (measurement.values % 1).any():
        return 1.0
    return result.residual**2 / result.run.plan.problem.y_space.diagonal.sum()


def noise_of_weights(problem: Problem) -> Callable[[np.random.Generator, Array], Array]:
    """The noise model for which the problem's weights are inverse variances."""
    weights = problem.y_space.diagonal.reshape(problem.y_shape)
    return partial(_scaled_noise, np.where(weights > 0, weights, np.inf) ** -0.5)


def _scaled_noise(deviations: Array, rng: np.random.Generator, y: Array) -> Array:
    return deviations * rng.standard_normal(y.shape)


def _draws(result: Result, seeds: tuple[int, ...]) -> np.ma.MaskedArray:
    """Measurements as the user gave theirs, with a first axis for the seed."""
    measurement = result.run.measurement
    fit = np.nan_to_num(measurement.space.stacked(result.fit)).reshape(measurement.values.shape)
    if result.run.plan.problem.misfit == "poisson":
        unit = count_unit(result)
        draws = [unit * np.random.default_rng(s).poisson(fit.clip(0) / unit) for s in seeds]
    elif measurement.sigma is not None:
        draws = [
            fit + _scaled_noise(measurement.sigma, np.random.default_rng(s), fit) for s in seeds
        ]
    else:
        draws = _draws_of_estimated_noise(result, fit, seeds)
    data = np.array([measurement.as_given(draw) for draw in draws])
    is_left_out = measurement.as_given(1.0 * measurement.used) == 0
    return np.ma.array(data, mask=np.broadcast_to(is_left_out, data.shape))


def _draws_of_estimated_noise(result: Result, fit: Array, seeds: tuple[int, ...]) -> list[Array]:
    problem, known = result.run.plan.problem, float(result.run.curves.noise_norm)
    level = noise_or_residual(result) if np.isnan(known) else known
    if not (size := problem.y_space.norm(fit)) > 0:
        raise InputError("the fit is 0, which gives no noise to draw; solve with sigma=")
    if level < 1e-7 * size:
        message = "the fit is exact and shows no noise, so the band is empty; solve with sigma="
        warnings.warn(message, LwxWarning, stacklevel=5)
    if problem.y_space.is_diagonal and noise.describe(problem.noise)["model"] == "white":
        problem = problem.replace(noise=noise_of_weights(problem))
    problem = problem.replace(exact_data=fit)
    return [noise.noisy_data(problem, level / size, seed) for seed in seeds]


def _request_for_draws(result: Result) -> Request:
    """The solution's request, with its final step size and no limit on the time."""
    run, kmax = result.run, result.run.kmax
    request = replace(run.request, omega=run.omega, max_seconds=None)
    if result.rule == "given":
        kmax = int(k_grid(max(result.k, 1))[-1])
        rule = Rule(("residual",), own_choice=partial(_first_from, result.k))
        request = replace(request, rule="given", rules={"given": rule})
    elif not run.halt:
        return request
    method = run.plan.problem.method or run.method.up_to(kmax).name
    return replace(request, kmax=kmax, changes={**request.changes, "method": method})


def _first_from(k: int, curves: Curves) -> Stops:
    """A rule that stops at the same k whatever the data, in each run that gets there."""
    index = curves.at(k)
    is_alive = np.isfinite(curves.residual[:, index])
    return Stops(np.where(is_alive, index, -1), np.where(is_alive, Status.OK, Status.MISSING))

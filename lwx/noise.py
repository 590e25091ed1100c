"""Noise models. A draw depends on the problem and the seed alone, and is scaled to each delta."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from lwx import inputs
from lwx.arrays import Array, real_array
from lwx.errors import InputError
from lwx.problems.forms import NoiseLike
from lwx.problems.mesh import Mesh, places
from lwx.problems.problem import Problem


def white(rng: Generator, problem: Problem) -> Array:
    return rng.standard_normal(problem.y.shape)


def uniform(rng: Generator, problem: Problem) -> Array:
    return rng.uniform(-1, 1, problem.y.shape)


def multiplicative(rng: Generator, problem: Problem) -> Array:
    return problem.y * white(rng, problem)


def outliers(rng: Generator, problem: Problem, *, share: float = 0.05, scale: float = 10) -> Array:
    """White noise, `scale` times as large in a random `share` of the entries."""
    if inputs.positive("the outliers' share", share) > 1:
        raise InputError(f"the outliers' share is {share}; give a fraction, such as 0.05")
    scale = inputs.positive("the outliers' scale", scale)
    return white(rng, problem) * np.where(rng.random(problem.y.shape) < share, scale, 1)


def coloured(
    rng: Generator, problem: Problem, *, slope: float | None = None, length: float | None = None
) -> Array:
    """Gaussian noise with power |frequency|^slope, or with covariance exp(-d^2 / (2 length^2)).

    It is filtered on a periodic lattice twice the size of the data, so that opposite edges are
    not neighbours, and read at the data points. Axes without float coordinates are independent.
    """
    if (slope is None) == (length is None):
        raise InputError("coloured noise takes either slope (such as -1) or length (such as 0.05)")
    if slope is not None and not (isinstance(slope, Real) and -10 <= float(slope) <= 10):
        raise InputError(f"the noise's slope is {slope!r}; give a number from -10 to 10")
    fields, points, spacing = _lattice(problem)
    cells = np.rint(points / spacing).astype(int)
    shape = 2 * (cells.max(axis=0) + 1)
    axes = np.meshgrid(*map(np.fft.fftfreq, shape, spacing), indexing="ij", sparse=True)
    squared = sum(frequency**2 for frequency in axes)
    if slope is None:
        gain = np.exp(-((np.pi * inputs.positive("the noise's length", length)) ** 2) * squared)
    else:
        gain = np.maximum(squared / np.min(squared, where=squared > 0, initial=np.inf), 1)
        gain **= slope / 4
    draws = [
        np.fft.ifftn(gain * np.fft.fftn(rng.standard_normal(shape))).real[tuple(cells.T)]
        for _ in fields
    ]
    e = np.empty(problem.y.size)
    e[fields] = draws
    return e.reshape(problem.y.shape)


def poisson(rng: Generator, problem: Problem, delta: float) -> Array:
    """Counts, at the exposure at which the mean squared noise norm is (delta |y|)^2."""
    y, space = problem.y, problem.y_space
    if y.min() < -1e-12 * np.abs(y).max():
        raise InputError(
            f"Poisson noise needs data of at least 0, and those of {problem.name!r} reach "
            f"{y.min():.3g}; choose another noise model"
        )
    rate = np.maximum(y, 0)
    exposure = space.diagonal @ rate.ravel() / (delta * space.norm(y)) ** 2
    if exposure * rate.max() > 1e18:  # beyond NumPy's integers, and Gaussian to rounding
        return np.sqrt(rate / exposure) * white(rng, problem)
    return rng.poisson(exposure * rate) / exposure - rate


MODELS: dict[str, Callable[..., Array]] = {
    model.__name__: model for model in (white, uniform, coloured, multiplicative, outliers, poisson)
}


def describe(noise: NoiseLike) -> dict[str, object]:
    """A problem's `noise` in full, as {"model": name, **parameters}."""
    if callable(noise):
        return {"model": "function"}
    given = dict(noise) if isinstance(noise, Mapping) else {"model": noise}
    name = given.pop("model", None)
    hint = ". Gaussian noise is white, and pink noise is coloured with slope -1"
    name = inputs.one_of("noise model", "coloured" if name == "colored" else name, MODELS, hint)
    parameters = inspect.signature(MODELS[name]).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    for key in given:
        inputs.one_of(f"parameter of {name} noise", key, defaults)
    return {"model": name} | {k: v for k, v in (defaults | given).items() if v is not None}


def noisy_data(problem: Problem, delta: float, seed: int) -> Array:
    """y_delta = y + delta |y| e / |e|, in the shape of y. Poisson counts are not rescaled."""
    problem = problem.for_seed(seed) if problem.random_truth else problem
    y, norm, rng = problem.y, problem.y_space.norm, np.random.default_rng(seed)
    if delta == 0 or not y.any():
        return y.copy()
    parameters = describe(problem.noise)
    name = str(parameters.pop("model"))
    if name == "poisson":
        return y + poisson(rng, problem, delta)
    if callable(problem.noise):
        e = real_array("the draw of the noise function", problem.noise(rng, y.copy()))
    else:
        e = MODELS[name](rng, problem, **parameters)
    if e.shape != y.shape or not e.any():
        raise InputError(
            f"the noise of {problem.name!r} has shape {e.shape} and size {np.abs(e).max():g}; "
            f"it must have the data's shape {y.shape} and not be zero"
        )
    return y + delta * norm(y) * e / norm(e)


def entry_deviations(problem: Problem) -> Array:
    """The size of the noise at each entry, up to a factor, and 0 where an entry has no weight."""
    problem = problem.for_seed(0)
    y, space, model = problem.y, problem.y_space, describe(problem.noise)["model"]
    sizes = np.ones(y.shape)
    if model == "multiplicative":
        sizes = abs(y)
    elif model == "poisson":
        sizes = np.sqrt(y.clip(0))
    elif model == "function":
        draws = (noisy_data(problem, 1, seed) - y for seed in range(2**63, 2**63 + 64))
        sizes = np.sqrt(sum(draw**2 for draw in draws))
    is_used = space.has_weight.reshape(y.shape)
    sizes = sizes * is_used
    return sizes if sizes.any() else is_used.astype(float)


def _lattice(problem: Problem) -> tuple[np.ndarray, Array, Array]:
    """Lay out the data for coloured noise.

    Returns the flat indices of the data with a row for each independent field, the coordinates of
    a field's points counted from 0, and the lattice's spacing along each coordinate.
    """
    shape = problem.y.shape
    grid = problem.data_grid or {str(i): np.linspace(0, 1, n) for i, n in enumerate(shape)}
    spatial: dict[int, Array] = {}
    spacing: list[float] = []
    for i, axis in enumerate(grid.values()):
        if isinstance(axis, Mesh):
            spatial[i] = places(axis, shape[i])
            nearest, _ = KDTree(spatial[i]).query(spatial[i], k=[2])  # the first is the node itself
            spacing += 2 * [float(np.median(nearest)) / np.sqrt(2)]  # a cell to each node
        elif np.asarray(axis).dtype.kind == "f" and np.ptp(axis) > 0:
            spatial[i] = np.reshape(axis, (-1, 1))
            gaps = np.diff(np.unique(axis))
            spacing.append(max(np.median(gaps), gaps.mean() / 8))  # bounds a logarithmic axis
    if not spatial:
        raise InputError(f"coloured noise needs float coordinates in {problem.name!r}'s data_grid")
    where = np.indices([shape[i] for i in spatial]).reshape(len(spatial), -1)
    points = np.hstack([axis[at] for axis, at in zip(spatial.values(), where, strict=True)])
    index = np.arange(problem.y.size).reshape(shape)
    fields = np.moveaxis(index, list(spatial), range(-len(spatial), 0)).reshape(-1, len(points))
    return fields, points - points.min(axis=0), np.array(spacing)

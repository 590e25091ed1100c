"""Random problems for each of lwx's paths, with the truths that people would bring to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import lwx
from lwx.arrays import Array
from lwx.problems.geometry import PENALTIES
from training import operators
from training.chance import Chance
from training.signals import ANY, Shape, Styles, field, formula, mixed, peaks, smooth, spikes, steps


@dataclass(frozen=True)
class Setup:
    """A problem, and how to make its runs."""

    problem: lwx.Problem
    y_shape: Shape  # which says which data are neighbours
    truth: Callable[[], Array]  # each call draws another
    octaves: int  # of k
    count: int = 32
    deltas: tuple[float, float] | None = None  # a range of noise levels, relative to the whole data


def _octaves(chance: Chance) -> int:
    """Most runs are short, since each further octave takes 1.4 times as long."""
    return chance.pick({16: 25, 18: 35, 20: 35, 23: 5})


def _on_a_matrix(chance: Chance, styles: Styles, pictures: float, **fields: object) -> Setup:
    """A linear problem, whose x is a picture in this share of the cases."""
    has_counts = fields.get("misfit") == "poisson"
    draw = operators.on_a_picture if chance.happens(pictures) else operators.on_a_line
    entries, x_shape, y_shape, has_offset = draw(chance, is_positive=has_counts)
    problem = lwx.from_matrix("random", entries, x0=np.zeros(x_shape))

    def truth() -> Array:
        background = chance.between(0.003, 2) * chance.happens(0.6 if has_counts else 0.25)
        x = 1e-3 * has_counts + background + chance.pick(styles)(chance, x_shape)
        if has_offset:
            x[-1] = chance.between(0.1, 30)
        return x

    problem = problem.replace(**{"method": "nesterov"} | fields)
    return Setup(problem, y_shape, truth, _octaves(chance) - 2 * (len(x_shape) - 1))


def _smoothing(chance: Chance, problem: lwx.Problem) -> lwx.Problem:
    """The problem with an H1 norm for x."""
    nodes = np.linspace(0, chance.between(1, 30), problem.x0.size)
    return problem.replace(gram_x=lwx.h1_gram(nodes))


def linear(chance: Chance) -> Setup:
    setup = _on_a_matrix(chance, ANY, 0.1, method="lm" if chance.happens(0.8) else "tikhonov")
    if setup.problem.x0.ndim == 1 and chance.happens(0.2):
        setup = replace(setup, problem=_smoothing(chance, setup.problem))
    return replace(setup, octaves=42)


def bounded(chance: Chance) -> Setup:
    bounds = (0, None)
    styles: Styles = {peaks: 5, spikes: 2, steps: 2, smooth: 1, formula: 2, mixed: 2}
    if chance.happens(0.2):
        return _on_a_matrix(chance, styles, 0.7, bounds=bounds)
    if chance.happens(0.08):
        setup = _on_a_matrix(chance, styles, 0, bounds=bounds, method="tikhonov")
        return replace(setup, octaves=22, count=4)
    return replace(_on_a_matrix(chance, styles, 0, bounds=bounds, method="lm"), octaves=36)


def _penalised(chance: Chance, styles: Styles, pictures: float, name: str) -> Setup:
    weight = (PENALTIES[name] or 1) * chance.between(0.1, 3) ** chance.happens(0.2)
    penalty, bounds = {"name": name, "weight": weight}, (0, None) if chance.happens(0.3) else None
    return _on_a_matrix(chance, styles, pictures, penalty=penalty, bounds=bounds)


def sparse(chance: Chance) -> Setup:
    setup = _penalised(chance, {spikes: 8, peaks: 1.5, mixed: 0.7}, 0.1, "l1")
    setup = replace(setup, octaves=max(setup.octaves, 18))  # x waits long for its first jump
    if setup.problem.bounds or chance.happens(0.5):
        return setup
    shape = setup.problem.x0.shape
    return replace(setup, truth=lambda: setup.truth() * chance.choice([-1, 1], shape))


def edges(chance: Chance) -> Setup:
    setup = _penalised(chance, {steps: 8, formula: 1.5, mixed: 1, peaks: 0.5}, 0.45, "tv")
    return replace(setup, count=8, octaves=min(setup.octaves, 20))


def entropy(chance: Chance) -> Setup:
    styles: Styles = {peaks: 5, mixed: 2, formula: 2, spikes: 1, smooth: 0.5, steps: 1}
    return _on_a_matrix(chance, styles, 0.15, penalty="entropy")


def poisson(chance: Chance) -> Setup:
    styles: Styles = {peaks: 3, mixed: 2, spikes: 2, formula: 1, smooth: 0.5, steps: 2}
    penalty = chance.pick({None: 88, "tv": 6, "l1": 6})
    setup = _on_a_matrix(chance, styles, 0.3, misfit="poisson", penalty=penalty)
    return replace(setup, octaves=setup.octaves - 1, count=4 if penalty == "tv" else 32)


def nonlinear(chance: Chance, method: str) -> Setup:
    (forward, vjp), size = operators.nonlinear(chance)
    ripple = chance.between(0.01, 0.2) * chance.happens(0.5)
    x0 = 1 + ripple * field(chance, (size,), 1, chance.uniform(2, 8)).clip(-2, 2)
    problem = lwx.Problem("random", forward, vjp, x0, batched=True, method=method)
    if chance.happens(0.25):
        problem = _smoothing(chance, problem)
    elif method == "nesterov" and chance.happens(0.12):
        problem = problem.replace(bounds=(0, None))

    def truth() -> Array:
        height = chance.between(0.1, 1.5) if chance.happens(0.7) else -chance.between(0.1, 0.6)
        offset = chance.uniform(-0.2, 1) * chance.happens(0.35)
        return (x0 + offset + height * chance.pick(ANY)(chance, (size,))).clip(0.1)

    setup = Setup(problem, problem.y_shape, truth, _octaves(chance), deltas=(3e-4, 0.08))
    return (
        setup if method == "nesterov" else replace(setup, octaves=min(setup.octaves, 18), count=4)
    )


def paper_on_a_line(chance: Chance) -> Setup:
    """One of the paper's three operators on any grid, with truths more or less like its own."""
    name = chance.pick({"hammerstein": 1, "diffusion": 1, "autoconvolution": 1})
    problem = lwx.get_problem(name, cells=int(chance.between(20, 140)))
    assert problem.truth is not None
    move, shape = problem.truth - problem.x0, problem.x0.shape

    def truth() -> Array:
        own = chance.between(0.4, 1.5) * chance.happens(0.7)
        other = (chance.between(0.002, 1) if own else 1) * abs(move).max()
        return problem.x0 + own * move + other * chance.pick(ANY)(chance, shape)

    return Setup(_blind(problem), problem.y_shape, truth, _octaves(chance) + 2, deltas=(5e-5, 0.06))


def paper_in_a_plane(chance: Chance) -> Setup:
    """The paper's tomography on any grid, with its truth at any contrast."""
    if chance.happens(0.7):
        fraction = min(chance.uniform(0.5, 1.3), 1)
        rings = int(chance.integers(10, 28))
        problem = lwx.get_problem("aet75", rings=rings, refinement=1, boundary_fraction=fraction)
    else:
        cells, angles = chance.integers(20, 50, 2).tolist()
        attenuation = chance.between(0.02, 0.5)
        problem = lwx.get_problem("spect", cells=cells, angles=angles, attenuation=attenuation)
    assert problem.truth is not None
    move = problem.truth - problem.x0

    def truth() -> Array:
        return problem.x0 + chance.uniform(0.5, 1.1) * move

    return Setup(_blind(problem), problem.y_shape, truth, octaves=11, count=8, deltas=(0.007, 0.15))


def _blind(problem: lwx.Problem) -> lwx.Problem:
    return problem.replace(truth=None, exact_data=None, omega=None, method="nesterov")

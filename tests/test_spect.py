import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import (
    assert_derivative,
    assert_kernel,
    assert_reference_values,
    rate,
    record,
    walker_of,
)

import lwx

MU = 1.5


def disc(cells, radius, centre=(0, 0)):
    """The share of each pixel that a disc covers."""
    s = (2 * np.arange(16 * cells) + 1) / (16 * cells) - 1
    inside = np.hypot(s - centre[0], s[:, None] - centre[1]) < radius
    return inside.reshape(cells, 16, cells, 16).mean(axis=(1, 3))


def half_chord(radius, distance):
    return np.sqrt(np.maximum(radius**2 - distance**2, 0))


def whole_disc(phi, s):
    return (1 - np.exp(-2 * MU * half_chord(0.9, s))) / MU


def small_disc(phi, s):
    along, across = 0.3 * np.cos(phi) - 0.2 * np.sin(phi), -0.3 * np.sin(phi) - 0.2 * np.cos(phi)
    leaving = np.exp(-MU * (half_chord(0.9, s) - along))
    return 2 / MU * np.sinh(MU * half_chord(0.35, s - across)) * leaving


def test_reference_values():
    assert_reference_values(lwx.get_problem("spect"))


def test_derivative():
    assert_derivative(lwx.get_problem("spect", cells=12, angles=11, attenuation=1))


@pytest.mark.parametrize(
    ("source", "exact"), [((0.9,), whole_disc), ((0.35, (0.3, -0.2)), small_disc)]
)
def test_closed_form(source, exact):
    cells, errors = np.array([16, 32, 64, 128]), []
    for n in cells:
        problem = lwx.get_problem("spect", cells=n, angles=13)
        y = problem.forward(np.array([disc(n, *source), MU * disc(n, 0.9)]))
        expected = exact(problem.data_grid["angle"][:, None], problem.data_grid["offset"])
        errors.append(np.abs(y - expected).mean())
    # A chord has a square root's edge in s, which allows order 3/2; the fit wobbles with the place
    # of that edge among the rays.
    assert rate(1 / cells, errors) == pytest.approx(1.5, abs=0.4)
    assert errors[-1] < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"cells": 16, "angles": 15},
        {"cells": 9, "angles": 16, "attenuation": 1},  # rays along the axes and the diagonals
        {"cells": 2, "angles": 1},
    ],
)
def test_kernel_equals_numpy_form(options):
    assert_kernel(lwx.get_problem("spect", **options), 0.05, 32)


def test_kernel_takes_any_attenuation_in_any_lane():
    """The lanes span all three ways in which the kernel computes exp."""
    problem = lwx.get_problem("spect", cells=10, angles=7)
    xs = [problem.truth * [[[1]], [[scale]]] for scale in (0, 1, -1, 5, 20, -30, 100, 1000)]
    walker = walker_of(problem)

    def values(xs):
        stepper = walker.back_end.stepper(
            walker.block(xs), walker.block([0 * problem.y]), 1.0, False
        )
        return -stepper.visit(stepper.start, np.array([0]))[1].r[0].T

    for x, y in zip(xs, values(xs), strict=True):
        assert_allclose(y, problem.forward(x).ravel(), rtol=1e-12, atol=1e-15)
        assert_array_equal(y, values([x])[0])


def test_a_seed_does_not_depend_on_its_lane_or_companions():
    problem = lwx.get_problem("spect", cells=12, angles=11, attenuation=1)
    together, alone = record(problem, 0.1, range(8), 32), record(problem, 0.1, [5], 32)
    for name in together:
        assert_array_equal(together[name][5], alone[name][0])


def test_tables_stay_out_of_the_pickle():
    problem = lwx.get_problem("spect")
    y, _ = problem.y, walker_of(problem)
    shipped = cloudpickle.dumps(problem)
    assert len(shipped) < 400_000
    assert_array_equal(cloudpickle.loads(shipped).forward(problem.truth), y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 1}, "cells is 1; .* from 2 to 256"),
        ({"cells": 256, "angles": 720}, "angles on 256 cells is 720; .* to 256"),
        ({"attenuation": -1}, "attenuation is -1"),
        ({"attenuation": 5}, "attenuation is 5; give at most 2"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.get_problem("spect", **options)

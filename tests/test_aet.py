import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import (
    assert_derivative,
    assert_kernel,
    assert_reference_values,
    iterate,
    rate,
    readable,
    record,
    walker_of,
)

import lwx
from lwx.problems.derivative import step_size
from lwx.testbed.disc import coarse_nodes, disc
from lwx.tracing.trace import Trace


@pytest.mark.parametrize("name", ["aet75", "aet100"])
def test_reference_values(name):
    assert_reference_values(lwx.get_problem(name))


def test_mesh_tiles_its_polygon_and_nests():
    points, triangles = disc(5).points, disc(5).triangles
    areas = np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(15 * np.sin(np.pi / 15))
    assert_allclose(disc(15).points[coarse_nodes(5, 3)], points, atol=1e-15)


@pytest.mark.parametrize(("name", "fluxes"), [("aet75", "paper"), ("aet100", "linear")])
def test_derivative(name, fluxes):
    assert_derivative(lwx.get_problem(name, rings=5, fluxes=fluxes))


@pytest.mark.parametrize(
    ("fluxes", "j", "order"), [("paper", [[1], [2], [3]], 1.5), ("linear", [[1]] * 3, 2)]
)
def test_closed_form(fluxes, j, order):
    """Unless u is linear, its projected gradient is off by O(h) in a strip of width h."""
    rings, errors = np.array([6, 12, 24, 48]), []
    for n in rings:
        problem = lwx.get_problem("aet100", rings=n, fluxes=fluxes)
        r = np.hypot(*problem.grid["node"].points.T)
        exact = r ** (2 * np.array(j) - 2) / 1.5
        errors.append(problem.y_space.norm(problem.forward(problem.x0) - exact))
    assert rate(1 / rings, errors) == pytest.approx(order, abs=0.05)


def test_flux_may_end_inside_an_edge():
    """75 % of 30 edges is 22.5. The data move with the fraction there, and without a jump."""
    ys = [
        lwx.get_problem("aet75", rings=5, refinement=1, boundary_fraction=fraction).y
        for fraction in (0.75 - 1e-4, 0.75, 0.75 + 1e-4)
    ]
    assert np.abs(np.diff(ys, 2, axis=0)).max() < 0.01 * np.abs(ys[2] - ys[0]).max()


@pytest.mark.parametrize(
    "options",
    [
        {"rings": 2},
        {"rings": 5, "boundary_fraction": 0.4},
        {"rings": 10, "boundary_fraction": 1, "fluxes": "linear"},
    ],
)
def test_kernel_equals_numpy_form(options):
    assert_kernel(lwx.get_problem("aet75", refinement=2, **options), 0.02, 12)


def test_a_seed_does_not_depend_on_its_lane_or_companions():
    problem = lwx.get_problem("aet75", rings=6)
    together, alone = record(problem, 0.05, range(8), 32), record(problem, 0.05, [5], 32)
    for name in together:
        assert_array_equal(together[name][5], alone[name][0])


def test_a_conductivity_that_stops_being_positive_diverges_alone():
    problem = lwx.get_problem("aet100", rings=5)
    omega, spoilt = step_size(problem), problem.y.copy()
    spoilt[:, 20] -= 1.5  # a negative power density pulls sigma through zero there

    def run(problem, *data):
        return Trace(walker_of(problem), data, omega).extend(32)

    block, clean = run(problem, problem.y, spoilt, problem.y), run(problem, problem.y)
    plain = run(readable(problem), spoilt)
    last = block["steps"][1]
    assert 1 < last == plain["steps"][0] < 32
    assert iterate(problem, spoilt, omega, last).min() > 0
    assert iterate(problem, spoilt, omega, last + 1).min() <= 0
    assert np.isnan(block["error"][1, last + 1 :]).all()
    assert_allclose(block["error"][1], plain["error"][0], rtol=1e-10)
    for name in block.variables:
        assert np.isfinite(clean[name]).all()
        assert_array_equal(block[name][[0, 2]], clean[name][[0, 0]])


def test_factors_stay_out_of_the_pickle():
    problem = lwx.get_problem("aet75")
    walker_of(problem)
    shipped = cloudpickle.dumps(problem)
    assert len(shipped) < 1_500_000
    assert_array_equal(cloudpickle.loads(shipped).y, problem.y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rings": 1}, "rings is 1; .* from 2 to 64"),
        ({"refinement": 10}, "refinement of 26 rings is 10; .* to 9"),
        ({"boundary_fraction": 75}, "boundary_fraction is 75; .* such as 0.75"),
        ({"boundary_fraction": 0.01}, "from 1/26 to 1"),
        ({"fluxes": "linaer"}, "did you mean 'linear'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.get_problem("aet100", **options)

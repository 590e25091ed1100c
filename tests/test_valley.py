"""The rule `valley` on kinds of run that mislead simpler rules."""

import numpy as np
from numpy.testing import assert_allclose

import lwx
from lwx.noise import noisy_data
from lwx.schema import Status

S = (np.arange(40) + 0.5) / 40
INTEGRAL = lwx.from_matrix("integral", np.tri(40) / 40, truth=np.sin(np.pi * S) ** 2)


def stops(problem, delta, kmax=2**40, **options):
    ds = lwx.run(problem, seeds=16, deltas=delta, kmax=kmax, method="lm", **options)
    return lwx.select(ds, "valley").squeeze()


def test_it_goes_to_the_end_where_every_part_is_signal():
    chosen = stops(lwx.get_problem("deriv2", cells=20), 1e-5)
    assert chosen.error_ratio.median() < 1.2


def test_it_stops_before_an_exact_fit_of_noise():
    chosen = stops(INTEGRAL, 0.01)
    assert chosen.error_ratio.median() < 1.2
    assert chosen.error_ratio.max() < 3


def test_looking_further_or_on_another_grid_leaves_the_choice():
    near, far = (stops("gravity", 0.01, kmax).k_stop for kmax in (2**24, 2**50))
    assert_allclose(near, far, rtol=0.05)
    assert_allclose(stops("gravity", 0.01, points_per_octave=16).k_stop, far, rtol=0.15)


def test_a_run_that_converges_within_bounds_can_be_ok():
    problem = lwx.get_problem("gravity", cells=30).replace(bounds=(0, None))
    ds = lwx.run(problem, seeds=4, deltas="1%", kmax=2**44, method="lm").squeeze()
    assert (ds.gap.isel(k=-1) < 1e-6 * ds.gap.max("k")).all()
    assert (lwx.select(ds, "valley").status == Status.OK).any()


def test_solve_chooses_as_select_does_and_names_both_candidates():
    # A lone weak component: the data are the same whether it is signal or noise.
    problem = lwx.from_matrix("lone", np.diag([1, 0.7, 0.5, 0.4, 0.01]), truth=[1, 1, 1, 1, 0.3])
    solution = lwx.solve(problem, noisy_data(problem, 1e-4, 0), rule="valley")
    assert lwx.select(solution.trajectory, "valley").k_stop == solution.k
    assert solution.status == "unsure"
    assert f"k = {solution.k} is right" in str(solution)
    assert f"k = {solution.other_k}." in str(solution)
    weak = sorted(one.x[-1] for one in (solution, solution.at(solution.other_k)))
    assert_allclose(weak, [0, 0.3], atol=0.03)

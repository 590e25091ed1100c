"""The iteration and what it records, against the SVD of a linear problem."""

import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from numpy.testing import assert_allclose

import lwx
from lwx.tracing.grid import grid_size, k_grid

RNG = np.random.default_rng(3)
MATRIX = RNG.standard_normal((9, 6)) * 0.6 ** np.arange(6)
GX, GY = lwx.h1_gram(np.linspace(0, 9, 6)).toarray(), lwx.l2_gram(np.arange(9.0)).toarray()
X0, TRUTH = RNG.standard_normal((2, 6))


def linear(gram_y=GY):
    return lwx.Problem("linear", MATRIX.dot, lambda x, w: w @ MATRIX, X0, TRUTH, GX, gram_y)


@pytest.mark.parametrize("every_k", [False, True])
def test_each_variable_equals_its_filter_factor_formula(every_k):
    ds = lwx.run(linear(), seeds=[5], deltas="3%", kmax=300, every_k=every_k).squeeze()
    rx, ry = scipy.linalg.cholesky(GX), scipy.linalg.cholesky(GY)
    u, s, vt = np.linalg.svd(ry @ MATRIX @ np.linalg.inv(rx), full_matrices=False)
    y, e = ry @ MATRIX @ TRUTH, ry @ np.random.default_rng(5).standard_normal(9)
    noise = 0.03 * np.linalg.norm(y) * e / np.linalg.norm(e)
    r0 = y + noise - ry @ MATRIX @ X0

    def state(k):
        passed = (1 - (1 - (s / s[0]) ** 2) ** k[:, None]) * (r0 @ u)
        return rx @ X0 + passed / s @ vt, r0 - passed @ u.T

    (x, r), (x2, r2) = state(ds.k.values), state(2 * ds.k.values)
    expected = {
        "residual": np.linalg.norm(r, axis=1),
        "error": np.linalg.norm(x - rx @ TRUTH, axis=1),
        "residual_product": (r2 * r).sum(axis=1),
        "gap": np.linalg.norm(x2 - x, axis=1),
        "gap_product": (x * (x2 - x)).sum(axis=1),
        "iterate_norm": np.linalg.norm(x, axis=1),
        "distance": np.linalg.norm(x - rx @ X0, axis=1),
        "noise_norm": np.linalg.norm(noise),
        "omega": s[0] ** -2,
    }
    assert ds.k.size == (301 if every_k else 204)
    for name, values in expected.items():
        assert_allclose(ds[name], values, rtol=1e-8, atol=1e-11, err_msg=name)


def test_the_twin_run_estimates_the_trace():
    s = 1 / np.arange(1.0, 41)  # on a diagonal operator, a probe of signs gives it exactly
    problem = lwx.Problem("diagonal", s.__mul__, lambda x, w: s * w, 0 * s, s)
    ds = lwx.run(problem, seeds=1, deltas="1%", kmax=200, record="GCV").squeeze()
    trace = ((1 - s**2) ** ds.k.values[:, None]).mean(axis=1)
    assert_allclose(ds.freedom, trace, rtol=1e-6)
    assert_allclose(lwx.functionals(ds, "GCV")[0], (ds.residual / trace) ** 2, rtol=1e-5)


def test_the_periodogram_is_that_of_the_residual():
    ds = lwx.run(linear(None), seeds=[2], deltas="5%", kmax=20, record="NCP")
    y, e = MATRIX @ TRUTH, np.random.default_rng(2).standard_normal(9)
    data = y + 0.05 * np.linalg.norm(y) * e / np.linalg.norm(e)
    x = lwx.reconstruct(ds, linear(None), k=17).iterate.values
    power = np.abs(np.fft.rfft(data - MATRIX @ x)[1:]) ** 2
    distance = np.linalg.norm(np.cumsum(power) / power.sum() - np.arange(1, 5) / 4)
    assert_allclose(ds.periodogram.sel(k=17).item(), distance, rtol=1e-9)


def test_the_grid_is_closed_under_doubling():
    ks = k_grid(10**6)
    assert (k_grid(32768).size, ks.size, *ks[128:131]) == (641, 956, 128, 130, 132)
    assert set(2 * ks[2 * ks <= ks[-1]]) <= set(ks)
    for points in (0, 1, 5, 64):
        for kmax in (1, 2, 11, 128, 129, 257, 1000):
            assert grid_size(kmax, points) == k_grid(kmax, points).size


@pytest.mark.parametrize("name", ["hammerstein", "diffusion", "autoconvolution", "abel"])
def test_a_seed_does_not_depend_on_its_companions(name):
    alone = lwx.run(name, seeds=[19], deltas="1%", kmax=200)
    among = lwx.run(name, seeds=37, deltas="0.5%,1%", kmax=200)
    xr.testing.assert_allclose(among.sel(seed=[19], delta=[0.01]), alone, rtol=1e-12, atol=0)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_diverging_seed_keeps_its_values_and_spares_its_block(compiled):
    problem = lwx.get_problem("diffusion")
    problem = problem if compiled else problem.replace(forward=lambda x, f=problem.forward: f(x))
    ds = lwx.run(problem, seeds=6, deltas="0.5%,90%", kmax=512).isel(problem=0)
    calm = lwx.run(problem, seeds=6, deltas="0.5%", kmax=512).isel(problem=0)
    xr.testing.assert_equal(ds.isel(delta=[0]), calm)
    wild = ds.isel(delta=1, seed=ds.state[1].values == 3)
    assert wild.seed.size
    assert (wild.residual.notnull() == (wild.k <= wild.steps)).all()
    assert (wild.gap.notnull() == (2 * wild.k <= wild.steps)).all()


def test_a_copy_with_another_operator_does_not_run_the_kernel():
    import dataclasses

    problem = lwx.get_problem("hammerstein", cells=8)
    doubled = dataclasses.replace(
        problem, forward=lambda x: 2 * problem.forward(x), vjp=lambda x, w: 2 * problem.vjp(x, w)
    )
    one, two = (lwx.run(p, seeds=1, deltas="1%", kmax=16) for p in (problem, doubled))
    assert_allclose(two.residual, 2 * one.residual, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "options"),
    [("hammerstein", {}), ("spect", {"cells": 12, "angles": 9}), ("aet75", {"rings": 4})],
)
def test_a_reconstruction_has_the_stored_error(name, options):
    problem = lwx.get_problem(name, **options).replace(name="label", noise="uniform")
    ds = lwx.run(problem, seeds=3, deltas="1%,2%", kmax=150)
    stop = lwx.select(ds, "QO").sel(rule="QO", problem="label", delta=0.02, seed=1)
    found = lwx.reconstruct(ds, "label", "2%", 1, rule="QO")
    assert lwx.reconstruct(ds, "label", stop.delta, stop.seed, k=stop.k_stop).error == found.error
    assert (found.k, found.iterate.shape) == (stop.k_stop, problem.x0.shape)
    assert_allclose(found.error, stop.error, rtol=1e-12)
    assert set(found.iterate.dims) == set(problem.grid)
    assert ("triangles" in found) == (name == "aet75")


def test_reconstruct_needs_the_users_problem_as_it_was():
    ds = lwx.run(linear(), seeds=2, deltas="1%", kmax=16)
    for arguments, message in [
        ({"seed": 0}, "holds no code"),
        ({"seed": 0, "using": linear(None)}, "gram_y.* differ"),
        ({"using": linear()}, "seed is None; give one of 0, 1"),
        ({"seed": 0, "k": 33, "using": linear()}, "k is 33"),
    ]:
        with pytest.raises(lwx.InputError, match=message):
            lwx.reconstruct(ds, **arguments)


def test_a_run_in_which_all_diverge_says_so(caplog):
    lwx.run("hammerstein", seeds=2, deltas="1%", kmax=32, omega=50)
    assert "Every run of 'hammerstein' diverged; try a smaller omega" in caplog.text

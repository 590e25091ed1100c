"""What measurements are like: with sigma, with gaps, labelled, and in any shape."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lwx

RNG = np.random.default_rng(0)
S = np.linspace(0, 1, 40)
BLUR = np.exp(-200 * (S[:, None] - S) ** 2) / 5
TRUTH = 1 + np.sin(np.pi * S) ** 8
SIGMA = 0.005 + 0.03 * S
DATA = BLUR @ TRUTH + SIGMA * RNG.standard_normal(40)
PROBLEM = lwx.from_matrix("blur", BLUR, data_grid={"s": S})
DEAD = np.isin(np.arange(40), [7, 8, 30])
SPOILT = np.where(DEAD, np.nan, DATA)


def test_sigma_weights_the_data_and_gives_chi2():
    solution = lwx.solve(PROBLEM.replace(omega=0.5, gram_y=3), DATA, sigma=SIGMA)
    white = lwx.from_matrix("whitened", BLUR / SIGMA[:, None])
    whitened = lwx.solve(white, DATA / SIGMA, sigma=1)
    assert (solution.k, solution.status) == (whitened.k, whitened.status)
    assert_allclose(solution.x, whitened.x, rtol=1e-7)
    assert solution.chi2 == pytest.approx(np.mean(((DATA - BLUR @ solution.x) / SIGMA) ** 2))
    assert np.isnan(lwx.solve(white, DATA / SIGMA).chi2)


def test_dp_needs_no_delta_with_sigma():
    solution = lwx.solve(PROBLEM, np.ma.array(DATA, mask=DEAD), sigma=SIGMA, rule="DP", tau=1.2)
    assert solution.chi2 <= 1.2**2 < solution.at(solution.k - 1).chi2


WAYS_TO_LEAVE_OUT = {
    "mask": lambda p, **how: lwx.solve(p, np.ma.masked_invalid(SPOILT), **how),
    "mask over a wild value": lambda p, **how: lwx.solve(
        p, np.ma.array(DATA + 1e200 * DEAD, mask=DEAD), **how
    ),
    "skip_nan": lambda p, **how: lwx.solve(p, SPOILT, skip_nan=True, **how),
    "zero weight": lambda p, **how: lwx.solve(p.replace(gram_y=1.0 - DEAD), SPOILT, **how),
    "zero in a matrix": lambda p, **how: lwx.solve(
        p.replace(gram_y=np.diag(1.0 - DEAD)), SPOILT, **how
    ),
    "infinite sigma": lambda p, **how: lwx.solve(p, SPOILT, sigma=np.where(DEAD, np.inf, 1), **how),
}


@pytest.mark.parametrize("way", WAYS_TO_LEAVE_OUT)
@pytest.mark.parametrize("method", ["nesterov", "lm"])
def test_an_entry_that_is_left_out_is_as_if_it_were_not_there(way, method):
    smaller, sigma = lwx.from_matrix("p", BLUR[~DEAD]), 1 if "sigma" in way else None
    without = lwx.solve(smaller, DATA[~DEAD], 2048, method=method, sigma=sigma)
    solution = WAYS_TO_LEAVE_OUT[way](PROBLEM, kmax=2048, method=method)
    assert (solution.k, solution.residual) == (without.k, pytest.approx(without.residual))
    assert_allclose(solution.x, without.x, rtol=1e-7)
    assert_allclose(solution.fit, BLUR @ solution.x)


@pytest.mark.parametrize("method", ["landweber", "lm"])
def test_a_mask_leaves_out_the_rows_and_columns_of_the_inverse_gram_matrix(method):
    mass = lwx.l2_gram(S).toarray()
    covariance = np.linalg.inv(mass)[~DEAD][:, ~DEAD]
    smaller = lwx.from_matrix("p", BLUR[~DEAD], gram_y=np.linalg.inv(covariance))
    without = lwx.solve(smaller, DATA[~DEAD], 256, method=method)
    solution = lwx.solve(PROBLEM.replace(gram_y=mass), SPOILT, 256, method=method, skip_nan=True)
    assert_allclose(solution.x, without.x, rtol=1e-7)
    assert len(solution.simulate(2).ranking) == 5


def test_an_ensemble_takes_zero_weights():
    ds = lwx.run(PROBLEM.replace(truth=TRUTH, gram_y=1.0 - DEAD), seeds=2, deltas="1%", kmax=8)
    assert ds.noise_norm.values == pytest.approx(0.01 * np.linalg.norm((BLUR @ TRUTH)[~DEAD]))


@pytest.mark.parametrize(
    ("data", "sigma", "message"),
    [
        (SPOILT, None, r"nan at index \[7\].*skip_nan=True \(--skip-nan\)"),
        (DATA, SIGMA * ~DEAD, r"sigma is 0.0 at index \[7\]"),
        (DATA, -1, "sigma is -1.0"),
        (DATA, SPOILT, "sigma is nan"),
        (DATA, SIGMA[1:], r"sigma has shape \(39,\)"),
        (DATA, 1j, "sigma is complex"),
        (DATA, np.inf, "keep at least one"),
        (np.ma.masked_all(40), None, "keep at least one"),
        (xr.DataArray(DATA, {"s": 2 * S}), None, "from 0 to 2 in 40 points.*from 0 to 1"),
        (xr.DataArray(DATA[1:], {"s": S[1:]}), None, "39 points"),
        (xr.Dataset({"y": ("s", DATA)}), None, "one of its variables: y"),
    ],
)
def test_a_faulty_measurement_is_refused(data, sigma, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.solve(PROBLEM, data, sigma=sigma)


def test_a_misfit_far_above_sigma_or_half_the_data_is_not_ok():
    assert lwx.solve(PROBLEM, DATA, sigma=SIGMA).status == "ok"
    strict = lwx.solve(PROBLEM, DATA, sigma=SIGMA / 10)
    assert (strict.status, "times sigma" in str(strict)) == ("unsure", True)
    signs = np.where(S < 0.78, 1, -1)
    half = lwx.solve(PROBLEM.replace(bounds=(0, None)), BLUR @ signs + 0.1 * (DATA - BLUR @ TRUTH))
    assert 0.4 < half.residual / np.linalg.norm(BLUR @ signs) < 0.5
    assert (half.status, "are not fitted" in str(half)) == ("unsure", True)


U = np.linspace(0, 1, 8)
SMALL = np.exp(-30 * (U[:, None] - U) ** 2) / 2.5
IMAGE = lwx.from_matrix("image", np.kron(SMALL, SMALL), data_grid={"row": U, "column": 2 * U})
PICTURE = xr.DataArray(RNG.random((8, 8)), {"row": U, "column": 2 * U})
ERRORS = 1 + PICTURE.row + 0 * PICTURE


@pytest.mark.parametrize(
    "rearranged",
    [
        lambda a: a.T,
        lambda a: a.isel(column=slice(None, None, -1)),
        lambda a: a.isel(row=[3, 1, 0, 2, 7, 6, 4, 5]).T,
        lambda a: a.assign_coords(row=U.round(3).astype("f4")),
        lambda a: a.T.drop_vars(["row", "column"]),
        lambda a: a.T.to_pandas(),
        lambda a: a.T.to_series(),
    ],
)
def test_labelled_data_and_sigma_are_aligned_to_the_grid(rearranged):
    expected = lwx.solve(IMAGE, PICTURE.values, 16, sigma=ERRORS.values)
    for data, sigma in [
        (rearranged(PICTURE), rearranged(ERRORS)),
        (PICTURE.values, rearranged(ERRORS)),
        (PICTURE.T[::-1], 1 + PICTURE.row[::-1]),
    ]:
        assert_array_equal(lwx.solve(IMAGE, data, 16, sigma=sigma).x, expected.x)


def test_other_names_are_taken_by_position_unless_that_is_in_doubt():
    expected = lwx.solve(PROBLEM, DATA, 16).x
    for data in (xr.DataArray(DATA, {"place": S}), xr.DataArray(DATA), pd.Series(DATA)):
        assert_array_equal(lwx.solve(PROBLEM, data, 16).x, expected)
    with pytest.warns(lwx.LwxWarning, match="place runs from 1 to 0"):
        lwx.solve(PROBLEM, xr.DataArray(DATA, {"place": S[::-1]}), 16)
    for data in (PICTURE.rename(row="a", column="b"), PICTURE.T.rename(row="a")):
        with pytest.raises(lwx.InputError, match="rename the dims"):
            lwx.solve(IMAGE, data, 16)


def test_a_matrix_takes_data_of_any_shape():
    flat = lwx.solve(lwx.from_matrix("p", BLUR), DATA, 64, sigma=SIGMA)
    for fields in ({}, {"gram_y": np.ones((5, 8))}):
        problem = lwx.from_matrix("p", BLUR, **fields)
        shaped = lwx.solve(problem, DATA.reshape(5, 8), 64, sigma=SIGMA.reshape(5, 8))
        assert_array_equal(shaped.x, flat.x)
        assert_array_equal(shaped.fit, flat.fit.reshape(5, 8))


POINTS, TRIANGLES = [[0, 0], [1, 0], [1, 1], [0, 1]], np.array([[0, 1, 2], [0, 2, 3]])


@pytest.mark.parametrize("size", [4, 2])
def test_values_lie_on_the_nodes_or_the_triangles_of_a_mesh(size, tmp_path):
    grid = {"place": lwx.Mesh(POINTS, TRIANGLES)}
    problem = lwx.from_matrix("p", BLUR[:, :size], truth=np.ones(size), grid=grid)
    ds = lwx.run(problem, seeds=1, deltas="1%", kmax=16, store=tmp_path / "runs.zarr")
    result = lwx.reconstruct(ds, using=problem, k=8)
    assert result.iterate.sizes == {"place": size}
    assert_array_equal(result.triangles, TRIANGLES)
    assert_array_equal(np.transpose([result.x, result.y]), POINTS)
    solution = lwx.solve(problem, problem.y, 16)
    solution.save(tmp_path / "x.csv")
    assert_allclose(pd.read_csv(tmp_path / "x.csv").iterate, solution.x)


@pytest.mark.parametrize(
    ("points", "triangles", "message"),
    [
        (POINTS, TRIANGLES + 1, "subtract 1"),
        (np.transpose(POINTS), TRIANGLES, "transpose them"),
        (POINTS, TRIANGLES / 2, "give node numbers"),
        (np.ones((4, 3)), TRIANGLES, "give 2 columns"),
    ],
)
def test_a_faulty_mesh_is_refused(points, triangles, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.Mesh(points, triangles)


@pytest.mark.parametrize("units", [[1] * 39 + [1e6], [1e-6] + [1] * 39, np.logspace(-6, 6, 40)])
def test_check_finds_unknowns_in_odd_units_and_mends_them(units):
    problem = lwx.from_matrix("p", BLUR * units)
    diagnosis = lwx.check(problem)
    assert "differ in scale" in str(diagnosis)
    mended = problem.replace(gram_x=diagnosis.gram_x)
    assert lwx.check(mended).gram_x is None
    solution = lwx.solve(mended, DATA)
    assert solution.k < 1000
    assert np.linalg.norm(solution.x * units - TRUTH) < 0.2 * np.linalg.norm(TRUTH)


def test_effects_that_fade_gradually_are_no_fault_of_the_units():
    decays = np.exp(-np.linspace(0.1, 10, 50)[:, None] / np.geomspace(1e-3, 100, 60))
    assert lwx.check(lwx.from_matrix("p", decays)).gram_x is None

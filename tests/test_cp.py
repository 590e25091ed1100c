"""The twin's norms, the rule Cp, and the estimate of the noise."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.schema import RECORDED_FOR, Status
from lwx.solving.solver import compute_choices
from lwx.tracing.twin import signs

S = np.linspace(0, 1, 120)
BLUR = np.exp(-200 * (S[:, None] - S[::2]) ** 2) / 7
TRUTH = 1 + np.sin(np.pi * S[::2]) ** 8
PROBLEM = lwx.from_matrix("blur", BLUR, truth=TRUTH)
WHITE = np.random.default_rng(0).standard_normal(S.size)
DATA = BLUR @ TRUTH + 0.02 * WHITE
UNEVEN = np.geomspace(0.002, 0.2, S.size)


def test_the_twin_is_the_response_to_a_probe_as_large_as_sigma():
    used = np.arange(S.size) % 7 > 0
    data = np.ma.array(BLUR @ TRUTH + UNEVEN * WHITE, mask=~used)
    solution = lwx.solve(PROBLEM, data, 32, sigma=UNEVEN, rule="Cp")
    matrix, probe, x = (BLUR / UNEVEN[:, None])[used], signs(S.shape)[used], np.zeros(TRUTH.size)
    for _ in range(32):
        x += solution.omega * matrix.T @ (probe - matrix @ x)
    last = solution.trajectory.sel(k=32)
    assert_allclose(last.twin_norm, np.linalg.norm(x), rtol=1e-5)
    assert_allclose(last.twin_residual, np.linalg.norm(probe - matrix @ x), rtol=1e-5)


def test_the_closed_form_has_the_twin_of_the_steps():
    closed = lwx.solve(PROBLEM, DATA, 4096, delta="1%", method="lm").trajectory
    stepped = lwx.run(PROBLEM, seeds=1, deltas="1%", kmax=4096, method="lm", record="Cp").squeeze()
    for name in RECORDED_FOR["Cp"]:
        assert_allclose(closed[name], stepped[name], rtol=1e-4)


@pytest.mark.parametrize("bounds", [None, (1, None)])
@pytest.mark.parametrize("method", ["landweber", "nesterov", "lm"])
def test_cp_on_demand_is_cp_from_the_start(method, bounds):
    problem = PROBLEM.replace(bounds=bounds, x0=np.ones(TRUTH.size), method=method)
    direct = lwx.solve(problem, DATA, 512, sigma=0.02, rule="Cp")
    by_auto = pickle.loads(pickle.dumps(lwx.solve(problem, DATA, 512, sigma=0.02)))
    assert by_auto.choices.k_stop.sel(rule="Cp") == by_auto.at("Cp").k == direct.k
    assert_allclose(by_auto.at("Cp").x, direct.x)


def test_a_store_records_cp_beside_an_unchanged_gcv(tmp_path):
    settings = {"seeds": 8, "deltas": "1%", "kmax": 4096, "method": "lm"}
    ds = lwx.run(PROBLEM, record="GCV,Cp", store=tmp_path / "s.zarr", **settings)
    assert_array_equal(ds.freedom, lwx.run(PROBLEM, record="GCV", **settings).freedom)
    for factor in (0.8, 1, 1.25):
        stops = lwx.select(ds.assign(noise_norm=factor * ds.noise_norm), "Cp").compute()
        assert stops.error_ratio.median() < 1.5
    for factor in (0.3, 3):
        stops = lwx.select(ds.assign(noise_norm=factor * ds.noise_norm), "Cp").compute()
        assert (stops.status != Status.OK).all()
    assert (lwx.select(ds.sel(k=slice(50, None)), "Cp").status == Status.UNSURE).all()
    both = lwx.run(PROBLEM.replace(name="plain"), store=tmp_path / "s.zarr", **settings)
    assert (lwx.select(both, "Cp").status.sel(problem="plain") == Status.MISSING).all()


@pytest.mark.parametrize(("sigma", "status"), [(0.02, "ok"), (0.1, "unsure"), (0.004, "unsure")])
def test_the_open_search_tells_a_wrong_level(sigma, status):
    assert lwx.solve(PROBLEM, DATA, sigma=sigma, rule="Cp").status == status


def test_a_series_stops_as_each_measurement_alone():
    series = [DATA, BLUR @ TRUTH - 0.02 * WHITE]
    many = lwx.solve_many(PROBLEM, series, sigma=0.02, rule="Cp")
    assert_array_equal(many.k, [lwx.solve(PROBLEM, y, sigma=0.02, rule="Cp").k for y in series])


def test_a_search_that_is_cut_short_prints_without_a_twin():
    solution = lwx.solve(PROBLEM, DATA, 2**30, sigma=0.02, max_seconds=0.05)
    assert "Cp" not in solution.choices.rule
    assert solution.at("Cp").rule == "Cp"


def test_the_noise_is_estimated_in_the_norm_of_the_residual():
    assert_allclose(lwx.solve(PROBLEM, DATA).noise, 0.02 * np.linalg.norm(WHITE), rtol=0.15)
    uneven = lwx.solve(PROBLEM, BLUR @ TRUTH + UNEVEN * WHITE, sigma=UNEVEN / 3)
    assert_allclose(uneven.noise, 3 * np.linalg.norm(WHITE), rtol=0.15)
    noise = 0.02 * (WHITE + 1j * WHITE[::-1])
    rotated = lwx.solve(
        lwx.from_matrix("complex", (1 + 1j) * BLUR), (1 + 1j) * BLUR @ TRUTH + noise
    )
    assert_allclose(rotated.noise, np.linalg.norm(noise), rtol=0.15)


def test_there_is_no_estimate_without_a_floor():
    assert np.isnan(lwx.solve(PROBLEM, BLUR @ TRUTH + 1e-6 * WHITE, 16).noise)
    assert np.isnan(lwx.solve(lwx.from_matrix("easy", np.diag(1 + S)), DATA).noise)


def test_ctrl_c_during_the_twin_keeps_the_solution():
    presses = []

    def forward(x):
        if presses:
            raise presses.pop()
        return BLUR @ x

    problem = lwx.Problem(name="blur", forward=forward, x0=0 * TRUTH, vjp=lambda x, r: BLUR.T @ r)
    solution = lwx.solve(problem, DATA, 64, sigma=0.02)
    presses.append(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt) as caught:
        compute_choices(solution)
    assert_array_equal(caught.value.result.x, solution.x)
    assert "Cp" not in repr(caught.value.result)

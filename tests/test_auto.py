"""The rule `auto`: what its stop may not depend on, what it reads, and whether its risk holds."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from analysis.battery.closed_form import closed_form
from analysis.battery.families import FAMILIES
from lwx.curves import Curves
from lwx.noise import noisy_data
from lwx.rules.auto.network import WEIGHTS
from lwx.rules.picking import Stop
from lwx.rules.settling import Outlook, once_no_gain_is_likely
from lwx.schema import Status
from lwx.tracing.grid import k_grid

S = (np.arange(40) + 0.5) / 40
BLUR = np.exp(-300 * (S[:, None] - S) ** 2) / 4
BUMP = 0.2 + np.sin(np.pi * S) ** 6
INTEGRAL = lwx.from_matrix("integral", np.tri(40) / 40, truth=np.sin(np.pi * S) ** 2)
# A lone weak component: the data are the same whether it is signal or noise.
LONE = lwx.from_matrix("lone", np.diag([1, 0.7, 0.5, 0.4, 0.01]), truth=[1, 1, 1, 1, 0.3])
PATHS = {
    "flow": {"method": "nesterov"},
    "tikhonov": {"method": "tikhonov"},
    "bounded": {"method": "lm", "bounds": (0.0, None)},
    "tv": {"method": "nesterov", "penalty": "tv"},
    "l1": {"method": "nesterov", "penalty": "l1"},
    "entropy": {"method": "nesterov", "penalty": "entropy"},
    "poisson": {"method": "nesterov", "misfit": "poisson", "noise": "poisson"},
}
both_rules = pytest.mark.parametrize("rule", ["auto", "valley"])
quickly = settings(max_examples=12, deadline=None, derandomize=True)
powers_of_ten = st.floats(-12, 12).map(lambda power: 10**power)


def stops(problem, kmax=2**13, **options):
    ds = lwx.run(problem, seeds=2, deltas="1%,5%", kmax=kmax, progress=False, **options)
    return lwx.select(ds, "auto")


@pytest.fixture(scope="module")
def design_half():
    """The small problems of the battery's design half, which the rule was not fitted to."""
    problems = [p for name in ("hansen_a", "volterra") for p in FAMILIES[name].problems()]
    runs = [closed_form(p, 2**20, range(8)) for p in problems if p.truth.size <= 100]
    return xr.concat(runs, "problem", data_vars="all", coords="different", compat="equals")


@pytest.mark.parametrize("path", PATHS)
@settings(quickly, max_examples=2)
@given(powers_of_ten, powers_of_ten)
def test_the_units_of_x_and_y_do_not_matter(path, x_unit, y_unit):
    plain, scaled = (
        stops(lwx.from_matrix("p", y / x * BLUR, truth=x * BUMP, **PATHS[path]))
        for x, y in ((1, 1), (x_unit, y_unit))
    )
    assert_array_equal(scaled.k_stop, plain.k_stop)
    assert_allclose(scaled.risk, plain.risk, atol=0.01)


@quickly
@given(st.integers(-10_000, 10_000), st.sampled_from(["flow", "tikhonov", "bounded"]))
def test_the_zero_of_x_does_not_matter(shift, path):
    def shifted(by):
        fields = PATHS[path] | ({"bounds": (by, None)} if path == "bounded" else {})
        return lwx.from_matrix(
            "p", BLUR, x0=0 * S + by, truth=BUMP + by, noise="white", **fields
        ), BLUR @ (BUMP + by) + np.random.default_rng(0).normal(0, 0.01, S.size)

    plain, moved = (lwx.solve(*shifted(by), 2**16) for by in (0.0, shift))
    assert moved.k == plain.k
    assert moved.risk == pytest.approx(plain.risk, abs=0.01)


@quickly
@given(st.integers(2, 128), st.sampled_from(["shaw", "deriv2", "heat"]))
def test_the_density_of_the_grid_does_not_matter(points, name):
    usual, other = (stops(name, method="tikhonov", points_per_octave=n) for n in (64, points))
    step = np.maximum(usual.k_stop / min(points, 64), 1)
    assert (abs(other.k_stop - usual.k_stop) <= step).all()


def test_a_grid_without_the_rules_own_points_gives_nearly_the_same_error(design_half):
    uneven = design_half.isel(k=[*range(9), *range(9, design_half.k.size, 7)])
    errors = [lwx.select(ds, "auto").error for ds in (uneven, design_half)]
    assert abs(np.log(errors[0] / errors[1])).quantile(0.9) < 0.05


def test_it_beats_valley_and_its_risk_comes_true(design_half):
    auto, valley = (lwx.select(design_half, name) for name in ("auto", "valley"))
    assert np.log(auto.error_ratio).mean() < np.log(valley.error_ratio).mean()
    assert valley.risk.isnull().all()
    is_ok, is_poor = auto.status == Status.OK, auto.error_ratio > 2
    assert is_ok.mean() > (valley.status == Status.OK).mean()
    assert auto.risk.where(is_ok).max() < 0.1
    assert is_poor.where(is_ok).mean() < 0.05
    assert abs(is_poor.mean() - auto.risk.mean()) < 0.03


@pytest.mark.parametrize("absent", [["distance"], ["x_size", "y_size", "kind_of_path"]])
def test_it_does_without_what_a_dataset_lacks(design_half, absent):
    ratios = lwx.select(design_half.drop_vars(absent), "auto").error_ratio
    assert ratios.median() < 1.06 and ratios.quantile(0.9) < 2


def test_a_right_level_helps_and_a_wrong_one_is_forgiven(design_half):
    def cost(ds):
        return np.log(lwx.select(ds, "auto").error_ratio).mean().item()

    blind, level = cost(design_half), design_half.noise_norm
    assert cost(design_half.assign(noise_norm=100 * level)) == blind  # an ensemble does not tell
    assert cost(design_half.assign(given_noise=level)) < blind
    for factor in (0.5, 2):
        assert cost(design_half.assign(given_noise=factor * level)) <= blind


def test_sigma_settles_whether_a_lone_component_is_signal():
    data = noisy_data(LONE, 1e-4, 0)
    blind = lwx.solve(LONE, data)
    assert blind.status == "unsure" and blind.risk > 0.1
    assert f"k = {blind.k} is right" in str(blind) and f"k = {blind.other_k}." in str(blind)
    weak = sorted(one.x[-1] for one in (blind, blind.at(blind.other_k)))
    assert_allclose(weak, [0, 0.3], atol=0.05)
    precise, rough = (lwx.solve(LONE, data, sigma=sigma) for sigma in (5e-5, 5e-3))
    assert_allclose([precise.x[-1], rough.x[-1]], [0.3, 0], atol=0.05)


@pytest.mark.parametrize("sigma", [None, 1e-5])
def test_it_differentiates_twice_beside_a_large_offset(sigma):
    t = np.linspace(0, 0.2, 200)
    integral, acceleration = np.tri(200) * t[1], np.cos(2 * np.pi * 15 * t)
    model = np.column_stack([integral @ integral, np.ones(200)])
    angle = model @ [*acceleration, 1] + np.random.default_rng(0).normal(0, 1e-5, 200)
    x = lwx.solve(lwx.from_matrix("angle", model), angle, sigma=sigma).x[:-1]
    assert np.linalg.norm(x - acceleration) < 0.6 * np.linalg.norm(acceleration)


def test_it_cannot_tell_the_risk_of_a_users_method():
    def plain_steps(problem, data):
        x = problem.x0
        while True:
            yield (x := x + problem.omega * problem.vjp(x, data - problem.forward(x)))

    data = noisy_data(INTEGRAL, 0.05, 0)
    own, built_in = (lwx.solve(INTEGRAL, data, 2048, method=m) for m in (plain_steps, "landweber"))
    assert own.k == built_in.k and 0 < built_in.risk < 1
    assert own.status == "unsure" and np.isnan(own.risk) and "cannot tell the risk" in str(own)


def test_it_knows_strange_curves_without_their_label(design_half):
    def conjugate_gradients(problem, data):
        x, r = problem.x0, data
        direction = gradient = problem.vjp(x, r)
        while (size := gradient @ gradient) > 1e-28:
            image = problem.forward(direction)
            x, r = x + size / (image @ image) * direction, r - size / (image @ image) * image
            gradient = problem.vjp(x, r)
            direction = gradient + gradient @ gradient / size * direction
            yield x

    fast = lwx.run(INTEGRAL, seeds=4, kmax=256, method=conjugate_gradients).assign(kind_of_path=0)
    swinging = design_half.assign(residual=design_half.residual * (2 + np.sin(design_half.k)))
    for strange in (fast, swinging):
        assert lwx.select(strange, "auto").risk.isnull().mean() > 0.9
    assert lwx.select(design_half, "auto").risk.notnull().all()


def test_a_run_that_is_too_short_says_so():
    solution = lwx.solve(INTEGRAL, noisy_data(INTEGRAL, 1e-4, 0), 20)
    assert (solution.k, solution.status) == (20, "at_kmax")


@pytest.mark.parametrize(
    ("gap_power", "residual_power", "patience", "ends"),
    [(0, 0.02, 2**22, True), (0, 0.02, 2**50, False), (0, 0.1, 2**22, False), (1, 0, 2**22, False)],
    ids=["drifting", "cheap steps", "still fitting", "a part of x sets out"],
)
def test_only_a_costly_search_that_drifts_forgoes_a_likely_gain(
    gap_power, residual_power, patience, ends
):
    k = k_grid(2**16)
    run = Curves(k, gap=(1.0 + k) ** gap_power, residual=(1.0 + k) ** -residual_power)
    outlook = Outlook(run, lambda _: Stop(2**16, Status.AT_KMAX, gain=0.5), patience, 2**10, 2**50)
    assert once_no_gain_is_likely(outlook) == ends


def test_every_result_has_the_same_risk(tmp_path, cli):
    data = noisy_data(shaw := lwx.get_problem("shaw"), 0.02, 0)
    solution = lwx.solve(shaw, data)
    solution.save(tmp_path / "x.nc")
    np.save(tmp_path / "y.npy", data)
    printed = cli("solve", "shaw", tmp_path / "y.npy", "--json").stdout
    with xr.open_dataset(tmp_path / "x.nc") as saved:
        risks = [saved.attrs["risk"], saved.risk.sel(rule="auto"), json.loads(printed)["risk"]]
    risks += [lwx.solve_many(shaw, [data]).risk[0], lwx.select(solution.trajectory, "auto").risk[0]]
    assert 0 < solution.risk < 0.5
    assert_allclose(np.array(risks), solution.risk, atol=1e-4)
    assert np.isnan([solution.at(5).risk, solution.at("QO").risk]).all()
    assert "risk " in str(solution) and "risk " in solution.plot().subfigs[0].get_suptitle()


def test_the_plot_sets_the_observed_share_against_the_foretold():
    runs = {"risk": [0.01, 0.01, 0.3, 0.3, 0.3, np.nan], "error_ratio": [1, 2, 1, 3, np.inf, 9]}
    runs |= {"status": [0] * 6, "state": [2] * 6}
    chosen = xr.Dataset({name: ("seed", v) for name, v in runs.items()}, {"rule": "auto"})
    ax = lwx.plot.risk(chosen, ax=Figure().add_subplot())
    assert_allclose(ax.lines[-1].get_xydata(), [[0.01, 0], [0.3, 2 / 3]])
    with pytest.raises(lwx.InputError, match="no stop has a risk"):
        lwx.plot.risk(chosen.isel(seed=[-1]))


def test_the_weights_are_small_plain_arrays():
    assert WEIGHTS.stat().st_size < 200_000
    with np.load(WEIGHTS, allow_pickle=False) as weights:
        assert all(np.isfinite(weights[name]).all() for name in weights)


VALUES = st.one_of(st.floats(0, 1e150), st.just(np.nan), st.floats(1e-3, 1))


@both_rules
@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from([1, 2, 3, 7, 40]), st.integers(0, 1))
def test_any_curves_get_a_recorded_k_or_none(rule, data, kmax, first):
    ks = k_grid(kmax)[first:]
    gap, residual = data.draw(arrays(float, (2, ks.size), elements=VALUES))
    ds = xr.Dataset(
        {"gap": ("k", gap), "residual": ("k", residual), "error": ("k", 1.0 + ks)}, {"k": ks}
    )
    chosen = lwx.select(ds, rule).squeeze()
    usable = ks[np.isfinite(gap + residual) & (ks > 0)]
    assert_array_equal(chosen.status == Status.MISSING, not usable.size)
    assert not usable.size or chosen.k_stop.item() in usable


@both_rules
@pytest.mark.parametrize("method", ["landweber", "nesterov", "lm"])
def test_exact_data_of_a_well_posed_problem_are_solved_to_the_end(rule, method):
    matrix = np.eye(12) + 0.4 * np.eye(12, k=1)
    solution = lwx.solve(lwx.from_matrix("p", matrix), matrix @ S[:12], method=method, rule=rule)
    assert_allclose(solution.x, S[:12], atol=1e-6)
    assert solution.status == "ok"

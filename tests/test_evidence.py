"""A status answers to the evidence, and a failing model loses nothing."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.schema import State, Status

S = np.linspace(0, 1, 50)
BLUR = np.exp(-150 * (S[:, None] - S) ** 2) / 7
TRUTH = 1 + np.cos(3 * S) ** 4
WHITE = np.random.default_rng(1).standard_normal(200)
DATA = BLUR @ TRUTH + 0.01 * WHITE[:50]


def statuses(solution):
    names = solution.choices.status.flag_meanings.split()
    return {rule: names[code] for rule, code in solution.choices.status.to_series().items()}


def position_from_force():
    """Twice an integral, and an offset whose effect is far larger."""
    integral = np.tril(np.ones((200, 200))) / 1000
    model = np.column_stack([integral @ integral, np.ones(200)])
    force = np.sin(np.arange(200) / 12)
    return lwx.from_matrix("force", model), model @ [*force, 2] + 1e-5 * WHITE, force


@pytest.mark.parametrize("level", [{}, {"sigma": 1e-5}, {"delta": 5e-6}])
def test_signal_behind_an_offset_is_found_or_offered(level):
    problem, data, force = position_from_force()
    solution = lwx.solve(problem, data, **level)
    best = solution if solution.status == "ok" else solution.at(solution.other_k)
    assert np.linalg.norm(best.x[:-1] - force) < 0.5 * np.linalg.norm(force)
    assert statuses(solution)["auto"] == statuses(solution.at("QO"))["auto"] == solution.status


def test_the_search_goes_on_to_the_minimum_of_the_rule_that_was_asked_for():
    def late(ds):
        return abs(np.log2(ds.k + 1) - 30)

    solution = lwx.solve(lwx.from_matrix("p", BLUR), DATA, rule=late)
    assert solution.k == 2**30


def test_the_search_ends_when_nothing_is_left_to_fit():
    solution = lwx.solve(
        lwx.Problem("roll", lambda x: np.roll(x, 1), lambda x, w: np.roll(w, -1), 0 * S), DATA
    )
    assert solution.trajectory.kmax == 32
    assert_allclose(solution.at(2000).x, np.roll(DATA, -1))


def test_a_method_that_pauses_is_waited_for():
    def pausing(problem, data):
        yield from itertools.repeat(data / 2, 300)
        yield data

    solution = lwx.solve(lwx.from_matrix("same", np.eye(50)), DATA, method=pausing)
    assert solution.trajectory.residual[-1] == 0


def test_entries_that_the_data_do_not_determine_are_named():
    problem = lwx.from_matrix("gaps", np.eye(50)[::2] @ np.diag(1 + S))
    assert "do not determine 25 of the 50 values" in str(lwx.solve(problem, DATA[::2]))
    smoothing = lwx.solve(problem.replace(gram_x=lwx.h1_gram(S)), DATA[::2])
    assert "do not determine" not in str(smoothing)
    assert smoothing.x[1::2].min() > 0
    at_bounds = lwx.solve(lwx.from_matrix("p", BLUR, bounds=(0, None)), DATA - 2)
    assert ((at_bounds.x == 0).any(), "do not determine" in str(at_bounds)) == (True, False)


def test_a_large_residual_that_sigma_explains_is_no_fault():
    solution = lwx.solve(lwx.from_matrix("p", BLUR), BLUR @ TRUTH + WHITE[:50], sigma=1, rule="DP")
    assert solution.residual > 0.4 * np.linalg.norm(BLUR @ TRUTH + WHITE[:50])
    assert solution.status == "ok"


def test_an_iterate_that_fits_worse_than_the_start_is_never_ok():
    def uphill(problem, data):
        return (-data * (1 + abs(np.log(k / 20))) for k in itertools.count(1))

    problem = lwx.from_matrix("p", BLUR, truth=TRUTH, method=uphill)

    def lowest(ds):
        return ds.residual

    assert "fits worse than x0" in str(lwx.solve(problem, DATA, 64, rule=lowest))
    stops = lwx.select(lwx.run(problem, seeds=1, deltas="1%", kmax=64), lowest).squeeze()
    assert (stops.k_stop, stops.status) == (20, Status.UNSURE)


@pytest.mark.parametrize(("method", "factor"), [("nesterov", 1.5), ("landweber", 2.01)])
def test_a_run_that_blows_up_without_overflow_has_diverged(method, factor):
    problem = lwx.from_matrix("p", BLUR, truth=TRUTH, omega=factor / np.linalg.norm(BLUR, 2) ** 2)
    ds = lwx.run(problem, seeds=1, deltas="1%", kmax=2048, method=method).squeeze()
    assert (ds.state, ds.residual.max() <= 1e4 * ds.residual[0]) == (State.DIVERGED, True)


def test_the_estimate_of_the_noise_does_not_depend_on_units():
    problem, data = lwx.from_matrix("p", np.eye(14, 10)), np.eye(14, 10).sum(1) + WHITE[:14] / 99
    found = [lwx.solve(problem, unit * data).noise / unit for unit in np.logspace(-5, 5, 11)]
    assert_allclose(found, np.linalg.norm(data[10:]) * (14 / 4) ** 0.5)


def breaking(after, how):
    """The blur as functions that work for so many calls, and the list of all calls."""
    calls = []

    def forward(x):
        calls.append(None)
        return BLUR @ x if len(calls) <= after else how()

    return lwx.Problem("fragile", forward, lambda x, w: w @ BLUR, 0 * S, method="landweber"), calls


def raising(kind):
    def how():
        raise kind("the licence has expired")

    return how


@pytest.mark.parametrize(
    ("kind", "status"), [(OSError, "failed"), (KeyboardInterrupt, "interrupted")]
)
def test_a_late_exception_carries_the_best_result_and_makes_no_further_call(kind, status, tmp_path):
    problem, calls = breaking(900, raising(kind))
    with pytest.raises(kind) as caught:
        lwx.solve(problem, DATA, sigma=0.01)
    solution = caught.value.result
    solution.save(tmp_path / "x.nc")
    assert (len(calls), set(statuses(solution).values())) == (901, {status})
    whole = lwx.solve(breaking(np.inf, None)[0], DATA, int(solution.trajectory.kmax), sigma=0.01)
    assert_array_equal(solution.x, whole.x)
    assert_allclose([solution.chi2, *solution.fit], [whole.chi2, *whole.fit])


def test_with_little_memory_a_halt_takes_the_nearest_iterate_at_hand(monkeypatch):
    monkeypatch.setattr("lwx.tracing.replay._KEPT_BYTES", 30 * 800)
    with pytest.raises(OSError, match="licence") as caught:
        lwx.solve(breaking(900, raising(OSError))[0], DATA)
    solution = caught.value.result
    whole = lwx.solve(breaking(np.inf, None)[0], DATA, int(solution.trajectory.kmax))
    assert 0.8 < solution.k / whole.k < 1.25
    assert_array_equal(solution.x, whole.at(solution.k).x)


@pytest.mark.filterwarnings("ignore::lwx.LwxWarning")
@pytest.mark.parametrize("after", [100, 300, 1500])
def test_a_model_that_turns_to_nan_leaves_a_finite_result(after):
    solution = lwx.solve(breaking(after, lambda: S * np.nan)[0], DATA)
    assert_allclose(solution.fit, BLUR @ solution.x)
    assert (solution.status == "diverged") == (solution.trajectory.steps < 4 * solution.k)


def test_a_series_keeps_the_best_iterate_of_a_measurement_that_fails_late():
    many = lwx.solve_many(breaking(900, raising(OSError))[0], [DATA])
    assert (many.status.item(), "licence" in many.message.item()) == ("failed", True)
    assert_allclose(BLUR @ many.iterate[0].values, DATA, atol=0.05)


def test_the_command_saves_the_best_result_of_a_model_that_fails(cli, tmp_path):
    (tmp_path / "m.py").write_text(
        "import itertools, lwx\ncalls = itertools.count(-300)\n"
        "f = lambda x: x * [1, 0.01] + 0 / next(calls)\n"
        "p = lwx.Problem('p', f, lambda x, w: w * [1, 0.01], [0, 0], method='landweber')\n"
    )
    np.save(tmp_path / "y.npy", [3, 1])
    done = cli("solve", "m.py:p", "y.npy", "-o", "x.npy", cwd=tmp_path)
    assert (done.returncode, "ZeroDivisionError" in done.stderr) == (1, True)
    assert np.load(tmp_path / "x.npy")[0] == pytest.approx(3)

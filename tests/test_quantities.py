"""Users' quantities, the split of the error, and what a user's rule sees."""

import numpy as np
import pytest
from ensembles import SMOOTHING, computed, toy
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.noise import noisy_data

PEAK = {"peak": lambda x, r: x.max()}


@pytest.mark.parametrize("method", ["landweber", "nesterov", "lm"])
def test_a_quantity_and_the_split_are_those_of_the_iterates(method):
    problem = lwx.get_problem("hammerstein", cells=8)
    ds = lwx.run(
        problem, seeds=3, deltas=[0, 0.01], kmax=200, method=method, record=["split", PEAK]
    )
    ks, run = [200, 0, 7, 130], ds.sel(delta=0.01, seed=2).squeeze()
    exact, noisy = (lwx.reconstruct(ds, delta=delta, seed=2, k=ks) for delta in (0, 0.01))
    assert (noisy.iterate.dims, noisy.k.values.tolist()) == (("k", "s"), ks)
    assert_allclose(noisy.error, run.error.sel(k=ks))
    assert_allclose(run.peak.sel(k=ks), noisy.iterate.max("s"))
    assert_allclose(run.approximation_error.sel(k=ks), exact.error)
    apart = [problem.x_space.norm(d) for d in (noisy.iterate - exact.iterate).values]
    assert_allclose(run.stability_error.sel(k=ks), apart)


def test_a_list_of_k_takes_one_replay():
    calls = []
    problem = toy().replace(vjp=lambda x, w: calls.append(None) or toy().vjp(x, w))
    ds, counts = lwx.run(problem, seeds=1, kmax=100), []
    for k in (100, range(101)):
        calls.clear()
        lwx.reconstruct(ds, problem, k=k)
        counts.append(len(calls))
    assert counts[0] == counts[1]


def test_a_quantity_gets_copies_in_the_users_shapes():
    def imaginary(x, r):
        value, x[:], r[:] = x[1, 2].imag + r[0].imag, 0, 0
        return value

    problem = lwx.from_matrix("p", SMOOTHING * 1j, truth=np.exp(1j * np.arange(6)).reshape(2, 3))
    data = noisy_data(lwx.problems.stacking.as_real(problem), 0.01, 0)
    solution = lwx.solve(problem, data[0] + 1j * data[1], 16, record=imaginary).at(5)
    expected = solution.x[1, 2].imag + data[1, 0] - solution.fit[0].imag
    assert_allclose(solution.trajectory.imaginary.sel(k=5), expected)
    ds = lwx.run(problem, seeds=1, deltas="1%", kmax=16, record=imaginary).squeeze()
    assert_allclose(ds.imaginary.sel(k=5), expected)


def test_a_rule_sees_users_quantities_and_variables_but_not_the_split():
    ds = lwx.run(toy(), seeds=2, kmax=64, record=["split", {"size": lambda x, r: r @ r}])
    stops = lwx.select(ds.assign(w=ds.k), ["HD", {"mine": lambda ds: ds.w * ds["size"]}])
    assert_array_equal(stops.k_stop.sel(rule="mine"), stops.k_stop.sel(rule="HD"))
    with pytest.raises(lwx.InputError, match="neither truth nor noise level"):
        lwx.select(ds, lambda ds: ds.stability_error)


def test_a_rule_stops_a_measurement_by_a_quantity():
    options = {"rule": lambda ds: abs(ds.peak - 0.6), "record": PEAK, "discard": 0}
    solution = lwx.solve(toy(), noisy_data(toy(), 0.01, 0), 64, **options)
    assert solution.x.max() == pytest.approx(0.6, abs=0.01)
    assert "<lambda>" in solution.simulate(seeds=2).ranking


@pytest.mark.parametrize("rule", ["DP", "Cp", "GCV", "NCP", "auto"])
def test_a_renamed_rule_stops_as_the_original(rule):
    data = noisy_data(toy(), 0.05, 0)
    own, plain = (lwx.solve(toy(), data, sigma=0.05, rule=r) for r in ({"mine": rule}, rule))
    assert (own.k, own.status, own.other_k) == (plain.k, plain.status, plain.other_k)
    stops = lwx.select(lwx.run(toy(), seeds=2, record="NCP,GCV,Cp"), [rule, {"mine": rule}])
    assert_array_equal(*stops.k_stop)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (lambda x, r: 0, "cannot be called '<lambda>'"),
        ({"Error": max}, "cannot be called 'Error'"),
        ({"../up": max}, "cannot be called"),
        ([PEAK, {"Peak": max}], "two quantities"),
        ({"peak": 3}, "give a function of x and r"),
        ({"all": lambda x, r: x}, r"returns an array of shape \(6,\)"),
        ({"none": lambda x, r: None}, "returns None"),
        ("spilt", "did you mean 'split'"),
    ],
)
def test_a_mistake_is_named_before_any_work(record, message):
    with computed() as work, pytest.raises(lwx.InputError, match=message):
        lwx.run(toy(), record=record)
    assert work == []


def test_a_store_knows_a_quantity_again(tmp_path):
    settings = {"store": tmp_path / "runs.zarr", "seeds": 2}
    lwx.run(toy(), record=PEAK, **settings)
    with computed() as work:
        lwx.run(toy(), **settings)
        with pytest.raises(lwx.InputError, match=r"your quantity 'peak'.*record= again"):
            lwx.run(toy(), **settings | {"seeds": 3})
        with pytest.raises(lwx.InputError, match="the quantity peak have changed"):
            lwx.run(toy(), record={"peak": lambda x, r: x.min()}, **settings)
    assert work == []

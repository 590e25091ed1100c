"""The Muckenhoupt and the regularity condition, against closed forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lwx

N, Q = 12, 0.5
I = np.arange(N)  # noqa: E741


def diagonal(**fields):
    """Squared singular values Q^i, and components of 1 in the truth and in the noise."""
    signs = {"noise": lambda rng, y: rng.choice([-1.0, 1.0], N)}
    return lwx.from_matrix("diagonal", np.diag(Q ** (I / 2)), truth=np.ones(N), **signs | fields)


def test_a_geometric_spectrum_has_the_constants_of_geometric_sums():
    found = lwx.conditions(diagonal(), seeds=3)
    assert_allclose([found.t, found.singular_value**2], [Q**I] * 2)
    above, below = (1 - Q ** (I + 1)) / (1 - Q), N - 1 - I
    with np.errstate(divide="ignore"):
        expected = [above / below, above / (Q * (1 - Q**below) / (1 - Q))]
    assert_allclose(found.muckenhoupt, np.repeat(np.array(expected)[:, None], 3, axis=1))


@pytest.mark.parametrize("method", ["nesterov", "tikhonov"])
@pytest.mark.parametrize("p", [1, 2])
def test_the_regularity_has_the_filter_of_the_method(method, p):
    found = lwx.conditions(diagonal(method=method, omega=0.5)).regularity.sel(p=p)
    assert found[0] == np.inf
    for i in range(1, N):
        s, t = Q ** I[:i], Q**i
        r = t / (s + t) if method == "tikhonov" else (1 - s / 2) ** (2 / t)
        assert_allclose(found[i], (N - i) / ((s / t) ** (p - 1) * r**2).sum())


def test_they_are_taken_in_the_norms_of_the_problem_and_from_its_start():
    wx, wy = np.linspace(1, 3, N), np.linspace(5, 2, N)
    matrix = np.diag(Q ** (I / 2) * np.sqrt(wx / wy))
    problem = lwx.Problem(
        "weighted",
        lambda x: matrix @ x,
        lambda x, w: matrix @ w,
        x0=np.full(N, 7.0),
        truth=7 + wx**-0.5,
        gram_x=wx,
        gram_y=wy,
        noise=lambda rng, y: rng.choice([-1.0, 1.0], N) * wy**-0.5,
        method="tikhonov",
    )
    found, plain = lwx.conditions(problem), lwx.conditions(diagonal(method="tikhonov"))
    for name in ("muckenhoupt", "regularity", "singular_value"):
        assert_allclose(found[name], plain[name], rtol=1e-8)
    assert len(lwx.plot.conditions(found, ax=Figure().add_subplot()).lines) == 4


def test_the_report_sets_them_beside_the_rules(tmp_path):
    ds = lwx.run(diagonal(), seeds=2, deltas="1%", kmax=4)
    settings = {"rules": ["HD"], "discard": 0}
    assert "give the problem as using=" in lwx.report(
        ds, tmp_path / "a.html", **settings
    ).read_text("utf-8")
    page = lwx.report(ds, tmp_path / "b.html", using=diagonal(), **settings).read_text("utf-8")
    middle = (1 + Q) / (N - 2)  # for p = 1, of the three t that k = 4 reaches
    assert f"<td>{float(f'{middle:.2g}'):g}</td>" in page.partition('id="conditions"')[2]


def test_a_problem_without_a_truth_is_refused():
    with pytest.raises(lwx.InputError, match="has no truth"):
        lwx.conditions(diagonal().replace(truth=None))

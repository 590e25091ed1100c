"""The figures, read back from their artists."""

from io import BytesIO

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import lwx
from lwx import plot

LABEL = "_<b>$x^^$_&=1+1/.."  # not even valid as mathtext
RULES = ["HD", "QO", "LS", "DP", "optimal", "Reginska", {LABEL: lambda ds: ds.gap * ds.k**0.1}]
NAMES = [*RULES[:-1], LABEL]


@pytest.fixture(scope="module")
def ds():
    small = lwx.get_problem("hammerstein", cells=16)
    problems = [small.replace(name=LABEL), small.replace(name="wild", omega=50.0)]
    return lwx.run(problems, deltas=[0, 0.01, 0.05], seeds=5, kmax=256)


@pytest.fixture(scope="module")
def stops(ds):
    return lwx.select(ds, RULES).compute()


def drawn(function, *data, **options):
    """The axes, after a real rendering."""
    figure = Figure(layout="constrained")
    ax = figure.add_subplot()
    assert function(*data, ax=ax, **options) in (ax, figure)
    figure.savefig(BytesIO(), format="svg")
    return ax


def line(ax, gid):
    (match,) = [line for line in ax.lines if line.get_gid() == gid]
    return match


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_negative_minimum_is_marked_inside_a_log_axis():
    k = np.arange(41)
    psi = (k - 25.0) ** 2 - 9  # lowest at k = 25, and negative around it
    bare = xr.Dataset({"gap_product": ("k", psi), "error": ("k", k * np.nan)}, {"k": k})
    ax = drawn(plot.functionals, bare, ["LS"], discard=7)
    assert line(ax, "LS").get_xydata().tolist() == [[25, 9]]
    assert ax.get_yscale() == "log" and ax.get_ylim()[0] < 5 and ax.get_ylim()[1] > psi.max()
    (dashed,) = [line for line in ax.lines if line.get_linestyle() == "--"]
    assert dict(dashed.get_xydata())[24] == 8
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (0, 7)
    assert legend(ax) == ["LS", "discarded", "negative, by its size"]


@pytest.mark.parametrize("flank", [True, False])
def test_marks_stand_where_the_rules_stop(ds, flank):
    one, settings = ds.sel(problem=LABEL, delta=0.01, seed=3), {"discard": 4, "tau": 3.0}
    stops = lwx.select(one, RULES, flank=flank, **settings)
    errors = drawn(plot.error_vs_k, one, RULES, flank=flank, **settings)
    functionals = drawn(plot.functionals, one, RULES, flank=flank, **settings)
    for name in NAMES:
        k, mark = stops.k_stop.sel(rule=name).item(), line(errors, name)
        assert mark.get_xydata().tolist() == [[k, one.error.sel(k=k).item()]]
        assert (mark.get_markerfacecolor() == "white") == (stops.status.sel(rule=name) != 0)
    k = stops.k_stop.sel(rule="HD").item()
    psi = k**0.5 * one.residual.sel(k=k).item()
    assert line(functionals, "HD").get_ydata() == pytest.approx([psi])
    assert legend(functionals)[: len(NAMES)] == NAMES
    assert functionals.get_title("left") == f"{LABEL}, δ = 1%, seed 3"


def test_error_against_delta_has_medians_bands_and_delta_zero(stops):
    part = stops.sel(problem=LABEL)
    ax = drawn(plot.error_vs_delta, part, band=("q05", "q95"))
    errors = part.error.sel(rule="HD")
    np.testing.assert_allclose(line(ax, "HD").get_ydata(), errors.median("seed"))
    band = ax.collections[0].get_paths()[0].vertices
    ends = np.unique(band[band[:, 0] == 0.01, 1])
    np.testing.assert_allclose(ends, errors.sel(delta=0.01).quantile([0.05, 0.95]))
    assert ax.get_xlim()[0] < 0 and ax.get_xticklabels()[0].get_text() == "0%"


def test_a_profile_counts_runs_that_found_no_k(stops):
    x, y = line(drawn(plot.profile, stops, upto=50), "HD").get_data()
    ratios = stops.error_ratio.sel(rule="HD").values.ravel()
    np.testing.assert_allclose(y, (ratios <= x[:, None]).mean(axis=1))
    assert y[-1] == 0.5  # all runs of one problem diverged


def test_ratios_and_scorecard_show_the_pooled_median_and_every_rule(stops):
    median = stops.error_ratio.sel(rule="HD", problem=LABEL).median().item()
    rivals = [name for name in NAMES if name != "optimal"]
    ax = drawn(plot.ratios, stops.sel(problem=LABEL))
    assert ax.lines[2].get_xdata() == pytest.approx([median] * 2)
    assert [text.get_text() for text in ax.get_yticklabels()] == rivals
    ax = drawn(plot.scorecard, stops)
    assert ax.texts[0].get_text() == f"{median:.2f}"
    assert [text.get_text() for text in ax.get_yticklabels()] == [LABEL, "wild"]
    assert [text.get_text().replace("\n", "") for text in ax.get_xticklabels()] == rivals


def test_each_rule_keeps_a_colour_of_its_own(ds, stops):
    names = ["auto", "HD", "HR", "QO", "LS", "DP", "optimal", "LC", "Reginska", "NCP", "GCV"]
    assert len({look["color"] for look in plot.styles([*names, *"abcdef"]).values()}) == 17
    part = stops.sel(problem=LABEL)
    for ax in (
        drawn(plot.profile, part.isel(rule=slice(None, None, -1))),
        drawn(plot.error_vs_delta, part.sel(rule=["QO", LABEL])),
        drawn(plot.error_vs_k, ds.isel(problem=0, delta=1, seed=0), RULES),
    ):
        for name in ("QO", LABEL):
            assert line(ax, name).get_color() == plot.styles(name)[name]["color"]


@pytest.mark.parametrize("function", [plot.error_vs_delta, plot.ratios, plot.profile])
def test_a_figure_of_no_finished_run_says_so(ds, function):
    pending = ds.assign(state=ds.state.copy(data=np.ones_like(ds.state))).isel(problem=0)
    ax = drawn(function, lwx.select(pending, "QO"))
    assert [text.get_text() for text in ax.texts] == ["no values to show"]


def test_a_reconstruction_in_one_dimension(ds):
    result = lwx.reconstruct(ds, LABEL, 0.01, 0, rule="QO")
    ax = drawn(plot.reconstruction, result)
    np.testing.assert_array_equal(line(ax, "iterate").get_ydata(), result.iterate)
    np.testing.assert_array_equal(line(ax, "truth").get_ydata(), result.truth)
    assert "truth" not in legend(drawn(plot.reconstruction, result.drop_vars("truth")))


@pytest.mark.parametrize(
    ("shape", "panels", "shown"),
    [
        ((), 1, None),
        ((3, 9), 3, None),
        ((6, 7), 2, np.s_[:]),
        ((2, 6, 7), 4, np.s_[0]),
        ((5, 6, 7), 6, np.s_[2]),
        ((3, 3, 6, 7), 8, np.s_[0, 0]),
    ],
)
def test_reconstructions_of_any_shape(shape, panels, shown):
    x, dims = np.random.default_rng(0).random(shape), list("abcd"[: len(shape)])
    figure = Figure()
    plot.reconstruction(
        xr.Dataset({"iterate": (dims, x), "truth": (dims, 2 * x)}), ax=figure.add_subplot()
    )
    assert len(figure.axes) == panels
    if shown is not None:
        truth, iterate = (ax.collections[0] for ax in figure.axes[:2])
        np.testing.assert_array_equal(iterate.get_array(), x[shown])
        assert iterate.get_clim() == truth.get_clim() == (x[shown].min(), 2 * x[shown].max())


def test_a_reconstruction_on_a_mesh():
    result = xr.Dataset(
        {"iterate": ("node", [1.0, 2, 3, 4]), "triangles": (("t", "c"), [[0, 1, 2], [1, 2, 3]])},
        {"x": ("node", [0.0, 1, 0, 1]), "y": ("node", [0.0, 0, 1, 1])},
    )
    (mesh,) = drawn(plot.reconstruction, result).collections
    assert len(mesh.get_paths()) == 2 and mesh.get_array().tolist() == [1, 2, 3, 4]


def test_values_on_triangles_are_drawn_flat():
    result = xr.Dataset(
        {"iterate": ("t", [5.0, 7]), "triangles": (("t", "c"), [[0, 1, 2], [1, 2, 3]])},
        {"x": ("node", [0.0, 1, 0, 1]), "y": ("node", [0.0, 0, 1, 1])},
    )
    (mesh,) = drawn(plot.reconstruction, result).collections
    assert mesh.get_array().tolist() == [5, 7]
    assert mesh.get_paths()[1].vertices[:3].tolist() == [[1, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize(
    ("axis", "scale"),
    [
        (np.geomspace(1e3, 1e-3, 20), "log"),
        (np.geomspace(2, 7, 20), "log"),
        (np.cumsum(2 ** np.arange(6).repeat(8)), "log"),  # the lags of a correlator
        (np.append(0, np.geomspace(0.1, 100, 20)), "symlog"),
        (np.linspace(1e-6, 1, 20), "linear"),
        (np.linspace(0.01, 1, 20) ** 2, "linear"),
        (-np.geomspace(1, 100, 20), "linear"),
    ],
)
def test_a_geometric_grid_gets_a_log_axis(axis, scale):
    ax = drawn(plot.reconstruction, xr.Dataset({"iterate": ("s", 2.0 * axis)}, {"s": axis}))
    assert ax.get_xscale() == scale
    assert line(ax, "iterate").get_xydata().tolist() == [[s, 2 * s] for s in sorted(axis)]


def test_the_cells_of_an_image_are_even_on_a_log_axis():
    grid = {"a": 10.0 ** np.arange(5), "b": np.arange(6)}
    ax = drawn(plot.reconstruction, xr.Dataset({"iterate": (("a", "b"), np.eye(5, 6))}, grid))
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert np.log10(ax.get_ylim()) == pytest.approx([-0.5, 4.5])


@pytest.mark.parametrize("grid", [None, {"y": np.arange(5), "x": np.arange(6)}])
def test_only_an_image_without_a_grid_stands_as_in_imshow(grid):
    problem = lwx.from_matrix("image", np.eye(30), truth=np.eye(5, 6), grid=grid)
    result = lwx.reconstruct(lwx.run(problem, seeds=1, deltas=0.01, kmax=4), problem, k=2)
    ax, by_imshow = drawn(plot.reconstruction, result.drop_vars("truth")), Figure().add_subplot()
    by_imshow.imshow(result.iterate, origin="lower" if grid else "upper")
    assert (ax.get_xlim(), ax.get_ylim()) == (by_imshow.get_xlim(), by_imshow.get_ylim())


def test_a_complex_reconstruction_has_a_row_for_each_part():
    problem = lwx.from_matrix("turn", 1j * np.eye(6), truth=np.arange(6) * (1 - 2j))
    result = lwx.reconstruct(lwx.run(problem, seeds=1, deltas=0.01, kmax=4), problem, k=2)
    real, imaginary = plot.reconstruction(result, ax=Figure().add_subplot()).axes
    assert (real.get_ylabel(), imaginary.get_ylabel()) == ("real part", "imaginary part")
    np.testing.assert_array_equal(line(real, "iterate").get_ydata(), result.iterate.real)
    np.testing.assert_array_equal(line(imaginary, "truth").get_ydata(), -2 * np.arange(6))


def test_the_legend_has_a_short_k_and_the_values_off_the_grid():
    result = xr.Dataset({"iterate": ("s", [1, 2, 0.25])}, {"s": [0, 1, np.nan], "k": 2**50})
    ax = drawn(plot.reconstruction, result)
    assert legend(ax) == ["iterate, k = 1.13e15", "off the grid: 0.25"]
    assert line(ax, "iterate").get_xydata().tolist() == [[0, 1], [1, 2]]


def test_mistakes_get_a_remedy(ds, stops):
    for call, remedy in (
        (lambda: plot.functionals(ds.isel(problem=0)), r"ds.sel\(delta=..., seed=...\)"),
        (lambda: plot.error_vs_k(stops), "one trajectory"),
        (lambda: plot.error_vs_delta(stops), r"sel\(problem="),
        (lambda: plot.error_vs_delta(stops.isel(problem=0), band=("q5", "q95")), "Choose from q05"),
        (lambda: plot.ratios(ds), "lwx.select"),
        (lambda: plot.profile(stops, upto=1), "more than 1"),
        (lambda: plot.reconstruction(ds), "lwx.reconstruct"),
    ):
        with pytest.raises(lwx.InputError, match=remedy):
            call()


def test_without_axes_a_pyplot_figure_opens_and_no_setting_changes(stops):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    ax = plot.scorecard(stops)
    assert ax.figure is pyplot.gcf() and dict(matplotlib.rcParams) == before
    pyplot.close(ax.figure)


@pytest.fixture(scope="module")
def parts():
    own = {"signed": lambda x, r: x.max() - 1, "size": lambda x, r: (r**2).sum() ** 2}
    return lwx.run("shaw", deltas="1%", seeds=5, kmax=256, record=["split", own])


def test_split_draws_one_run_or_the_median_with_a_band(parts):
    for data, bands in ((parts.sel(seed=[3]), 0), (parts, 3)):
        ax = drawn(plot.split, data)
        assert legend(ax) == ["error", "approximation error", "stability error"]
        assert len(ax.collections) == bands
        for curve in ax.lines:
            median = data[curve.get_label().replace(" ", "_")].median("seed").values.ravel()
            np.testing.assert_allclose(curve.get_ydata()[1:], median[1:])


def test_split_says_what_it_needs(ds):
    with pytest.raises(lwx.InputError, match="one problem at one delta"):
        plot.split(ds)
    with pytest.raises(lwx.InputError, match="record='split'"):
        plot.split(ds.isel(problem=0, delta=1))


@pytest.mark.parametrize(("name", "scale"), [("signed", "linear"), ("size", "log")])
def test_a_quantity_is_marked_where_a_rule_stops(parts, name, scale):
    one = parts.sel(seed=[0])
    ax = drawn(plot.trajectory.quantity, one, name, rules=["QO"], discard=10, tau=None, flank=True)
    k = int(lwx.select(one, "QO").k_stop.item())
    assert line(ax, "QO").get_xydata().tolist() == [[k, one[name].sel(k=k).item()]]
    assert ax.get_yscale() == scale

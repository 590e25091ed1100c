"""However data, sigma, weights and bounds are labelled, each value reaches its own entry."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lwx
from lwx.ensemble.plan import make_plan
from lwx.solving.from_file import plain_arrays
from lwx.solving.series_layout import read_series

RNG = np.random.default_rng(0)
T, TAU = np.linspace(0, 1, 6), np.array([0.1, 0.5, 2.0])
MATRIX = np.exp(-T[:, None] / TAU)
PROBLEM = lwx.from_matrix("p", MATRIX, grid={"tau": TAU}, data_grid={"t": T})
NO_GRID = PROBLEM.replace(grid=None, data_grid=None)
MIXED = [3, 0, 5, 1, 4, 2]
Y = xr.DataArray(1 + RNG.random((6, 6)), {"sample": list("abcdef"), "t": T})
SD = Y.copy(data=0.1 + RNG.random((6, 6)))
DAYS = pd.date_range("2024-03-28", periods=6)
ZONED = DAYS.tz_localize("Europe/Vienna")  # over the change to summer time


def on(labels, name="t"):
    return PROBLEM.replace(data_grid={name: labels})


def series(values, labels, name="t"):
    return pd.Series(np.asarray(values), pd.Index(labels, name=name))


@pytest.mark.parametrize("name", ["t", None])
@pytest.mark.parametrize(
    ("grid", "labels"),
    [
        (T, T.astype("f4")),
        (T, [f"{t:.2f}" for t in T]),
        (np.r_[T[:5], np.nan], np.r_[T[:5] + 1e-9, np.nan]),
        (1j * T, 1j * T),
        (list("uvwxyz"), pd.Categorical(list("uvwxyz"))),
        (2**60 + np.arange(6), 2**60 + np.arange(6)),
        (DAYS, DAYS.as_unit("s")),
        (DAYS, DAYS.date),
        (DAYS, DAYS.to_period()),
        (DAYS.strftime("%Y-%m-%d"), DAYS + pd.Timedelta("1s")),
        (ZONED, ZONED.tz_convert("UTC")),
        (ZONED, ZONED.astype(str)),
        (DAYS - DAYS[0], (DAYS - DAYS[0]).as_unit("s")),
    ],
)
def test_the_same_points_are_found_in_any_type(grid, labels, name):
    data, sigma = (series(a[0], labels, name) for a in (Y, SD))
    for given in (data.iloc[MIXED], data.iloc[MIXED].to_frame(), xr.DataArray(data.iloc[MIXED])):
        found = plain_arrays(on(grid), given, series(SD[0], grid)[::-1], False)
        assert_array_equal(np.squeeze(found), [Y[0], SD[0]])
    assert_array_equal(plain_arrays(on(grid), Y[0].values, sigma[::-1], False)[1], SD[0])


@pytest.mark.parametrize(
    ("grid", "labels"),
    [
        (DAYS, ZONED),
        (DAYS, DAYS + pd.Timedelta("1D")),
        (DAYS, np.arange(6)),
        ([0, 0, 1, 1, 2, 2], [2, 2, 1, 1, 0, 0]),
        (100 * np.arange(6), 100 * np.arange(6) + 1),
    ],
)
def test_other_points_are_refused_and_under_another_name_warned_of(grid, labels):
    with pytest.raises(lwx.InputError, match="the points differ or repeat"):
        lwx.solve(on(grid), series(Y[0], labels))
    for name in ("time", None)[: 1 if isinstance(labels, np.ndarray) else 2]:
        with pytest.warns(lwx.LwxWarning, match="taken in the order given"):
            data, _ = plain_arrays(on(grid), series(Y[0], labels, name), None, False)
        assert_array_equal(data, Y[0])


def test_row_numbers_are_matched_only_with_row_numbers():
    table = pd.DataFrame({"y": Y[0].values, "sd": SD[0].values})
    for problem in (PROBLEM, NO_GRID, on(np.arange(6)[::-1])):
        assert_array_equal(plain_arrays(problem, table.y, table.sd[::-1], False), table.T)
    with pytest.raises(lwx.InputError, match="index without a name"):
        lwx.solve(PROBLEM, table.y.iloc[MIXED], sigma=table.sd)
    with pytest.raises(lwx.InputError, match="index without a name"):
        lwx.solve(on(np.arange(6)), table.y.iloc[MIXED])


def test_headings_are_no_coordinates():
    data, sigma = pd.DataFrame({"y": Y[0].values}), pd.DataFrame({"sd": SD[0].values})
    assert_array_equal(np.squeeze(plain_arrays(PROBLEM, data, sigma, False)), [Y[0], SD[0]])
    wide = pd.DataFrame(Y.values, columns=[f"channel {i}" for i in range(6)])
    assert_array_equal(read_series(PROBLEM, wide, None, False).data, Y)


def test_a_coordinate_need_not_be_the_index():
    data = xr.DataArray(Y[0].values, {"t": ("point", T)}, "point")[MIXED]
    assert_array_equal(plain_arrays(PROBLEM, data, None, False)[0], Y[0])


def unnamed(array):
    return array.to_pandas().rename_axis(index=None, columns=None)


def rows(array):
    return [row for _, row in array.to_pandas().iterrows()]


TABLES = [xr.DataArray.copy, xr.DataArray.to_pandas, unnamed]


@pytest.mark.parametrize("problem", [PROBLEM, NO_GRID])
@pytest.mark.parametrize("form", [*TABLES, list, rows])
@pytest.mark.parametrize("form_of_sigma", TABLES)
def test_each_sample_gets_its_own_sigma(problem, form, form_of_sigma):
    for sigma in (SD[MIXED, ::-1], SD[MIXED].T):
        found = read_series(problem, form(Y), form_of_sigma(sigma), False)
        assert_array_equal([found.data, found.sigma], [Y, SD])
    for sigma in (SD.isel(t=0, drop=True), SD.isel(sample=0, drop=True)):
        for given in (sigma[MIXED], sigma[MIXED].to_series().rename_axis(None)):
            found = read_series(problem, form(Y), given, False)
            assert_array_equal(found.sigma, sigma.broadcast_like(Y))
    assert_array_equal(read_series(problem, form(Y), list(SD[:, MIXED]), False).sigma, SD)


def test_measurements_may_be_columns_or_a_long_table():
    for data in (Y.T.to_pandas(), unnamed(Y.T), Y.T.to_series()):
        found = read_series(PROBLEM, data, SD.to_series()[::-1] if data.ndim == 1 else SD, False)
        assert_array_equal([found.data, found.sigma], [Y, SD])


@pytest.mark.parametrize(
    ("problem", "data", "sigma", "message"),
    [
        (PROBLEM, Y.to_pandas(), SD[1:].to_pandas(), "the points differ"),
        (PROBLEM, unnamed(Y), unnamed(SD).rename(index={"a": "z"}), "the points differ"),
        (PROBLEM, Y, xr.DataArray(SD.values[0], dims="well"), "rename the dims"),
        (PROBLEM, Y.to_series().iloc[[0, 0, 1]], None, "twice"),
        (NO_GRID, [Y[0], Y[1, ::-1]], None, "in different orders"),
        (PROBLEM, Y, "1%", "delta='1%'"),
        (PROBLEM, list(Y), "1%", "delta='1%'"),
    ],
)
def test_a_series_that_can_be_read_in_two_ways_is_refused(problem, data, sigma, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.solve_many(problem, data, sigma=sigma)


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
@pytest.mark.parametrize("grid", [T, DAYS, list("uvwxyz")])
def test_a_file_is_sorted_by_the_coordinate_of_the_grid(grid, suffix, tmp_path):
    data, path = series(Y[0], grid).rename("y")[::-1], tmp_path / f"y{suffix}"
    data.to_csv(path) if suffix == ".csv" else data.to_xarray().to_netcdf(path)
    found = plain_arrays(on(grid), path, series(SD[0], grid)[::-1], False)
    assert_allclose(found, [Y[0], SD[0]])
    with pytest.raises(lwx.InputError, match="a plain sigma could follow either"):
        lwx.solve(on(grid), path, sigma=SD[0].values)


def test_a_file_with_other_dates_is_warned_of(tmp_path):
    series(Y[0], DAYS + pd.Timedelta("1D"), "day").rename("y").to_csv(tmp_path / "y.csv")
    with pytest.warns(lwx.LwxWarning, match="runs from 2024-03-29"):
        plain_arrays(on(DAYS), tmp_path / "y.csv", None, False)


def test_the_sigma_of_files_is_matched_by_their_names(tmp_path):
    files = [str(tmp_path / name) for name in ("a.txt", "b.txt")]
    for file, row in zip(files, Y.values, strict=False):
        np.savetxt(file, row)
    found = read_series(PROBLEM, files, series([2, 1], files[::-1], "file"), False)
    assert_array_equal(found.sigma[:, 0], [1, 2])


@pytest.mark.parametrize("form", [lambda s: s, xr.DataArray])
def test_the_fields_of_a_problem_are_matched_with_its_grids(form):
    x, mask = form(series([3, 2, 1], TAU[::-1], "tau")), form(series([0, 1, 1, 1, 1, 1], T[::-1]))
    fields = {"x0": x, "truth": x, "gram_x": x, "gram_y": mask, "bounds": (x - 1, x + 1)}
    problem = lwx.from_matrix("p", MATRIX, grid={"tau": TAU}, data_grid={"t": T}, **fields)
    assert_array_equal([problem.x0, problem.truth, problem.gram_x], [[1, 2, 3]] * 3)
    assert_array_equal(problem.bounds, [[0, 1, 2], [2, 3, 4]])
    assert_array_equal(problem.gram_y, [1, 1, 1, 1, 1, 0])
    assert_array_equal(NO_GRID.replace(x0=x, bounds=(x[::-1], None)).bounds[0], [3, 2, 1])
    assert_array_equal(NO_GRID.replace(bounds=(x, x[::-1] + 1)).bounds[1], [4, 3, 2])
    with pytest.raises(lwx.InputError, match="the lower bound: tau runs"):
        PROBLEM.replace(bounds=(x[1:], None))


def test_a_bound_along_one_axis_of_an_image():
    image = lwx.from_matrix("p", np.eye(9), grid={"u": TAU, "v": TAU})
    lower = image.replace(bounds=(series([-3, None, -1], TAU[::-1], "u"), 0)).bounds[0]
    assert_array_equal(lower, [[-1] * 3, [-np.inf] * 3, [-3] * 3])


def test_two_unknowns_and_two_pairs(tmp_path):
    problem = lwx.from_matrix("two", MATRIX[:, :2], truth=[1, 2])
    for pairs in ([(0, None)] * 2, ((0, 5), (1, 6)), np.array([[0, 5], [1, 6]]), ([0, 9], [0, 9])):
        with pytest.raises(lwx.InputError, match="a pair for each"):
            problem.replace(bounds=pairs)
    for square in (((0, 0), (1, 1)), [[0, 0], [1, 1]], np.array([[0, 0], [1, 1]])):
        assert problem.replace(bounds=square).bounds == (0, 1)
    for sides in (([0, 1], [5, 6]), [np.array([0, 1]), np.array([5, 6])]):
        bounded = problem.replace(bounds=sides)
        assert_array_equal(bounded.replace(name="copy").bounds, [[0, 1], [5, 6]])
    ds = lwx.run(bounded, seeds=1, deltas="1%", kmax=8, progress=False)
    assert_allclose(lwx.reconstruct(ds, using=problem, k=8).error, ds.error.sel(k=8).item())


def test_a_copy_starts_from_the_x0_that_was_given():
    bounded = pickle.loads(pickle.dumps(PROBLEM.replace(bounds=(2, None)).replace(name="q")))
    assert_array_equal(bounded.x0, 2)
    assert_array_equal(bounded.replace(bounds=(1, None)).x0, 1)
    assert_array_equal(dataclasses.replace(bounded, bounds=None).x0, 0)
    assert_array_equal(bounded.replace(x0=[5, 5, 5]).replace(bounds=None).x0, 5)


def test_an_argument_wins_over_study_files(tmp_path):
    a, b = tmp_path / "a.toml", tmp_path / "b.toml"
    a.write_text('problems = ["shaw"]\nseeds = 2\nevery_k = true\nmethod = "gone.py:f"')
    b.write_text("seeds = 3\npoints_per_octave = 4\n[problems.heat]\nkmax = -1")
    plan = make_plan([a, b], seeds=5, points_per_octave=8, method="nesterov", kmax=9)
    assert (plan.seeds.size, plan.points_per_octave) == (5, 8)
    assert [(p.method, p.kmax) for p in plan.problems] == [("nesterov", 9)] * 2
    assert make_plan(b, every_k=True, kmax=9).points_per_octave == 0
    with pytest.warns(lwx.LwxWarning, match="every_k overrides points_per_octave=8"):
        assert make_plan("shaw", every_k=True, points_per_octave=8).points_per_octave == 0


def holds(ds, values):
    return any(np.array_equal(ds[name], values) for name in ds.variables)


@pytest.mark.parametrize("name", ["k", "omega", "status", "x0", "low", "part", "residual", "t"])
def test_an_axis_may_have_any_name(name, tmp_path):
    grid = {name: TAU, f"{name}_axis": [7.0]}
    problem = lwx.from_matrix("p", MATRIX + 1j, grid=grid, data_grid={"t": T}, x0=np.ones((3, 1)))
    data = Y[:2].rename(sample=f"{name}_axis") + 1j
    many = lwx.solve_many(problem, data, 16)
    assert all(holds(many, labels) for labels in (TAU, [7], ["a", "b"]))
    solution = lwx.solve(problem.replace(data_grid={name: T}), data.values[0], 16)
    solution.save(tmp_path / "x.nc", solution.band(2))
    saved = xr.load_dataset(tmp_path / "x.nc")
    assert all(holds(saved, labels) for labels in (TAU, [7], T))
    assert_allclose([saved.iterate, many.iterate[0]], [solution.x] * 2)


def test_axes_beside_a_mesh_keep_their_coordinates_in_a_store(tmp_path):
    mesh = lwx.Mesh([[0, 0], [1, 0], [1, 1]], [[0, 1, 2]])
    grid = {"x": [4.0, 5.0], "corner": mesh, "seed": [8.0], "seed_axis": [9.0]}
    problem = lwx.from_matrix("p", np.eye(6) + 0j, grid=grid, truth=np.ones((2, 3, 1, 1)))
    ds = lwx.run(problem, seeds=1, deltas="1%", kmax=8, store=tmp_path / "s", progress=False)
    for found in (lwx.reconstruct(ds, using=problem, k=8), xr.open_zarr(tmp_path / "s", group="p")):
        assert all(holds(found, labels) for labels in ([4, 5], [8], [9], [0, 1, 1]))


def test_a_quantity_does_not_displace_the_saved_fit(tmp_path):
    record = dict.fromkeys(["fit", "low", "residual_at_stop"], lambda x, r: x.max())
    solution = lwx.solve(PROBLEM, Y[0], 16, record=record)
    solution.save(tmp_path / "x.nc")
    saved = xr.load_dataset(tmp_path / "x.nc")
    assert_array_equal(saved.fit, solution.fit)
    for name in record:
        assert_array_equal(saved[f"{name}_recorded"], solution.trajectory[name])


@pytest.mark.parametrize(
    ("grid", "saved"),
    [
        (ZONED, ZONED.tz_convert(None)),
        (1j * np.arange(6), [f"{i}j" for i in range(6)]),
        (DAYS.date, DAYS.astype(str)),
        (DAYS.to_period(), DAYS.astype(str)),
    ],
)
def test_any_labels_are_saved_and_a_link_stays_a_link(grid, saved, tmp_path):
    (link := tmp_path / "x.nc").symlink_to(tmp_path / "target")
    lwx.solve(on(grid), Y[0].values, 16).save(link)
    assert link.is_symlink()
    assert_array_equal(xr.load_dataset(tmp_path / "target", engine="netcdf4").t, saved)

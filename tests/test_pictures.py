"""Deconvolution, and pictures as files and in figures."""

import pickle
from functools import partial

import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
from astropy.io import fits
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import lwx
from lwx.adapters.psf import Blur, Convolution
from lwx.cli import command

SCIPY_MODES = {"reflect": "reflect", "periodic": "wrap", "zero": "constant"}
NUMPY_MODES = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}


def random(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def blurred_squares(shape=(20, 24), seed=0):
    """A truth, a PSF, and their noisy image."""
    truth = ndimage.maximum_filter(random(shape) > 2.2, 3) * 1000.0
    psf = np.pad(np.ones((1,) * len(shape)), 2)
    psf = ndimage.gaussian_filter(psf, 1, mode="constant")
    psf /= psf.sum()
    return truth, psf, ndimage.convolve(truth, psf) + 5 * random(shape, seed + 1)


@pytest.mark.parametrize("boundary", SCIPY_MODES)
@pytest.mark.parametrize(
    ("shape", "size"),
    [((30,), (4,)), ((9, 14), (3, 2)), ((47, 53), (8, 11)), ((31, 17, 19), (1, 6, 5))],
)
def test_a_blur_is_that_of_scipy(shape, size, boundary):
    x, psf = random(shape), random(size, 1)
    problem = lwx.from_psf("blur", psf, shape=shape, boundary=boundary)
    expected = ndimage.convolve(x, psf, mode=SCIPY_MODES[boundary])
    assert_allclose(problem.forward(x), expected, atol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(problem.forward))(x), expected, atol=1e-12)
    assert lwx.check(problem).ok


@pytest.mark.parametrize("boundary", NUMPY_MODES)
def test_both_forms_and_their_transposes_for_a_psf_of_any_size(boundary):
    rng = np.random.default_rng(0)
    for axes in [1, 2, 3] * 12:
        shape = tuple(rng.integers(1, 24 // axes**2 + 3, axes).tolist())
        psf = rng.normal(size=rng.integers(1, 24 // axes + 3, axes))
        x, margins = rng.normal(size=shape), [((n - 1) // 2, n // 2) for n in psf.shape]
        expected = signal.convolve(np.pad(x, margins, NUMPY_MODES[boundary]), psf, "valid")
        blur = Blur.of(psf, shape, boundary)
        matrix, units = blur._sparse().toarray(), np.eye(x.size)
        assert_allclose(matrix @ x.ravel(), expected.ravel(), atol=1e-11)
        assert_allclose(Convolution(blur) @ units, matrix, atol=1e-11)
        assert_allclose(Convolution(blur).T @ (1j * units), 1j * matrix.T, atol=1e-11)


def test_an_ensemble_of_blurs_is_that_of_plain_functions():
    truth, psf = random((70, 80)), random((7, 6), 1)
    ready = lwx.from_psf("blur", psf, truth=truth, boundary="periodic", omega=0.002)
    plain = ready.replace(
        forward=lambda x: ndimage.convolve(x, psf, mode="wrap"),
        vjp=lambda x, w: ndimage.correlate(w, psf, mode="wrap"),
    )
    a, b = (lwx.run(p, seeds=13, deltas="1%", kmax=4, progress=False) for p in (ready, plain))
    assert_allclose(a.error, b.error, rtol=1e-9)


@pytest.mark.parametrize(
    ("psf", "keywords", "message"),
    [
        (np.ones((3, 3)), {"shape": (9, 9, 9)}, r"\(3, 3\).*\(9, 9, 9\).*psf\[None\]"),
        (np.ones((3, 3)), {"shape": (9, 9, 3)}, "each colour"),
        (np.ones((3, 3, 3)), {"shape": (9, 9)}, "as many axes"),
        (np.ones(3), {}, "shape=image.shape"),
        (np.ones((3, 3)), {"shape": np.ones((9, 9))}, "shape=image.shape"),
        (np.ones((3, 3)), {"shape": (10**5, 10**5)}, "tiles"),
        (np.ones(3), {"shape": 9, "x0": np.ones(8)}, "make them equal"),
        (np.ones(3), {"shape": 9, "boundary": "wrap"}, "periodic"),
        (np.zeros(3), {"shape": 9}, "PSF is 0"),
        ([1, np.nan], {"shape": 9}, "PSF is nan"),
    ],
)
def test_a_bad_blur_is_refused(psf, keywords, message):
    with pytest.raises(lwx.InputError, match=message):
        lwx.from_psf("blur", psf, **keywords)


@pytest.mark.parametrize(("scale", "bytes_each"), [(1, 4), (1e-50, 8), (1e50, 8)])
def test_a_solution_is_saved_as_a_grey_picture(tmp_path, scale, bytes_each):
    _, psf, image = blurred_squares((5, 6, 3))
    solution = lwx.solve(lwx.from_psf("b", psf, image.shape), scale * image, kmax=16)
    for name, read in {"x.tif": tifffile.imread, "x.FITS": fits.getdata}.items():
        solution.save(tmp_path / name)
        assert_allclose(read(tmp_path / name), solution.x, rtol=1e-7)
        assert read(tmp_path / name).itemsize == bytes_each
    with tifffile.TiffFile(tmp_path / "x.tif") as file:
        assert len(file.pages) == 5


def test_a_volume_is_drawn_as_its_three_middle_slices():
    x = random((5, 6, 7))
    ds = xr.Dataset({"iterate": (("z", "y", "x"), x)}, {"z": np.arange(5) / 2})
    axes = lwx.plot.reconstruction(ds, ax=Figure().add_subplot()).axes
    assert [ax.get_title() for ax in axes] == [f"{s}: iterate" for s in ("z = 1", "y = 3", "x = 3")]
    for ax, expected in zip(axes, (x[2], x[:, 3], x[:, :, 3]), strict=True):
        assert_array_equal(ax.collections[0].get_array(), expected)


def write_plane_by_plane(path, stack):
    for plane in stack:
        tifffile.imwrite(path, plane, append=True)


def write_png(path, pixels):
    path.write_bytes(imagecodecs.png_encode(pixels))


def write_compressed_fits(path, pixels):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(pixels)]).writeto(path)


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "write"),
    [
        ("a.tif", (6, 7), "u1", tifffile.imwrite),
        ("a.tif", (6, 7), ">f4", partial(tifffile.imwrite, bigtiff=True)),
        ("a.tif", (5, 6, 7), "u2", partial(tifffile.imwrite, compression="lzw")),
        ("a.tif", (5, 6, 7), "u2", partial(tifffile.imwrite, imagej=True)),
        ("a.ome.tif", (2, 5, 6, 7), "i2", partial(tifffile.imwrite, metadata={"axes": "TZYX"})),
        ("a.tif", (3, 6, 7), "f8", write_plane_by_plane),
        ("a.png", (6, 7), "u2", write_png),
        ("a.png", (1, 7), "u1", write_png),
        ("a.fits", (5, 6, 7), "u2", fits.writeto),
        ("a.fits.gz", (6, 7), "f4", fits.writeto),
        ("a.fits", (6, 7), "i4", write_compressed_fits),
    ],
)
def test_a_picture_is_read_as_it_is_stored(tmp_path, name, shape, dtype, write):
    pixels = np.random.default_rng(0).integers(2**16, size=shape).astype(dtype)
    write(tmp_path / name, pixels)
    for values in lwx.read_data(tmp_path / name), lwx.read_data(tmp_path / name, shape):
        assert_array_equal(values, pixels.astype(float), strict=True)


@pytest.mark.parametrize(("name", "write"), [("a.png", write_png), ("a.tif", tifffile.imwrite)])
def test_a_colour_image_needs_a_channel_unless_it_is_grey(tmp_path, name, write):
    pixels = np.random.default_rng(0).integers(2**16, size=(6, 7, 4), dtype="u2")
    write(tmp_path / name, pixels)
    for shape in None, (6, 7):
        with pytest.raises(lwx.InputError, match=r"colour image.*--variable"):
            lwx.read_data(tmp_path / name, shape)
    assert_array_equal(lwx.read_data(tmp_path / name, variable="green"), pixels[..., 1])
    write(tmp_path / name, pixels[..., [0, 0, 0, 3]].copy())
    assert_array_equal(lwx.read_data(tmp_path / name), pixels[..., 0])


def test_a_microscopes_channel_and_a_fits_extension_are_chosen_by_name(tmp_path):
    stack = random((5, 2, 6, 7)).astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    assert_array_equal(lwx.read_data(tmp_path / "a.tif", variable="channel2"), stack[:, 1])
    with pytest.raises(lwx.InputError, match=r"channel1.*channel2.*--variable"):
        lwx.read_data(tmp_path / "a.tif")
    units = [fits.ImageHDU(abs(stack[i]), name=name) for i, name in enumerate(["SCI", "ERR"])]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(tmp_path / "a.fits")
    assert_array_equal(lwx.read_data(tmp_path / "a.fits", sigma="ERR"), abs(stack[:2]))


def test_the_size_in_a_header_is_refused_before_any_pixel_is_decoded(tmp_path):
    """These files lack the pixels that they declare, so decoding would report damage."""
    pixels, side = np.ones((2, 2), "u2"), 8193
    tifffile.imwrite(tmp_path / "a.tif", pixels, compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in "ImageWidth", "ImageLength", "RowsPerStrip":
            file.pages[0].tags[tag].overwrite(side)
    png = imagecodecs.png_encode(pixels)
    (tmp_path / "a.png").write_bytes(png[:16] + 2 * side.to_bytes(4) + png[24:])
    header = fits.PrimaryHDU(pixels).header
    header.update(NAXIS1=side, NAXIS2=side)
    header.tofile(tmp_path / "a.fits")
    for path in tmp_path.iterdir():
        with pytest.raises(lwx.InputError, match="8193 x 8193 pixels, over the limit"):
            lwx.read_data(path)


def test_a_large_image_is_within_the_limits(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((2048, 2048), "f4"))
    assert lwx.read_data(tmp_path / "a.tif").sum() == 2048**2


@pytest.mark.parametrize(
    "write",
    [write_plane_by_plane, tifffile.imwrite, partial(tifffile.imwrite, imagej=True), fits.writeto],
)
def test_a_stack_that_is_cut_short_is_refused(tmp_path, write):
    write(path := tmp_path / "stack", random((6, 30, 40)).astype("f4"))
    path.write_bytes(path.read_bytes()[:15_000])
    with pytest.raises(lwx.InputError, match="cut short"):
        lwx.read_data(path)


@pytest.fixture
def solve_command(tmp_path, monkeypatch):
    """Run `lwx solve` in a folder with psf.tif, and the images 0.tif and 1.tif."""
    monkeypatch.chdir(tmp_path)
    for seed in 0, 1:
        _, psf, image = blurred_squares(seed=seed)
        tifffile.imwrite(f"{seed}.tif", image)
    tifffile.imwrite("psf.tif", psf)
    return lambda line: command.main(["solve", *line.split()], standalone_mode=False)


def test_the_command_sharpens_images_as_python_does(solve_command):
    solve_command("--psf psf.tif 0.tif --kmax 32 --boundary zero --nonnegative -o one.fits")
    solve_command("--psf psf.tif 1.tif 0.tif --kmax 32 --boundary zero --nonnegative -o both.tif")
    _, psf, image = blurred_squares()
    problem = lwx.from_psf("b", psf, image.shape, boundary="zero", bounds=(0, None))
    expected = lwx.solve(problem, image, kmax=32).x
    assert_allclose(fits.getdata("one.fits"), expected, atol=1e-3)
    assert_allclose(tifffile.imread("both.tif")[1], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--psf psf.tif 0.tif -o psf.tif", "the PSF itself"),
        ("--psf psf.tif 0.png --plot 0.png", "the measurement itself"),
        ("--psf psf.tif 0.tif --band -o x.tif", "--band goes into"),
        ("--psf psf.tif stack.tif", "as many axes"),
        ("--psf psf.tif shaw 0.tif", "leave out the problem"),
        ("shaw 0.tif --boundary zero", "give --psf"),
    ],
)
def test_the_command_refuses_before_any_work(solve_command, line, message):
    tifffile.imwrite("stack.tif", random((5, 6, 7)))
    with pytest.raises(lwx.InputError, match=message):
        solve_command(line)


def test_other_files_need_no_shape_either(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = random((4, 3))
    np.savez("a.npz", image=x, gain=2.0)
    np.savetxt("a.txt", x)
    np.savetxt("named.csv", x, delimiter=",", header="t,y,z", comments="")
    for file in "a.npz", "a.txt":
        assert_array_equal(lwx.read_data(file), x)
        assert_array_equal(lwx.read_data(file, rows="2-3", transpose=True), x[1:3].T)
    assert_array_equal(lwx.read_data("named.csv", column="y"), x[:, 1])
    with pytest.raises(lwx.InputError, match="--column"):
        lwx.read_data("named.csv")

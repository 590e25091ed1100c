"""Deconvolution, and pictures as files and in figures."""

import pickle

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

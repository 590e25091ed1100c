"""Deconvolution: a blur that is the same everywhere, along any number of axes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

from lwx import inputs
from lwx.arrays import Array, real_array
from lwx.errors import InputError
from lwx.problems.forms import Matrix, OptionalFields
from lwx.problems.model import Linear
from lwx.problems.problem import Problem
from lwx.problems.random_truth import example_of

BOUNDARIES = ("reflect", "periodic", "zero")
MAX_PIXELS = 2**28
# What a product by FFT costs, in entries of a sparse matrix: for the call, and for each pixel.
_FFT_CALL, _FFT_PIXEL = 50_000, 16
_MAX_ENTRIES = 2**21  # of a sparse matrix, for the sake of memory
_IN_CACHE = 2**16  # so many pixels of a block are transformed at once


def from_psf(
    name: str,
    psf: ArrayLike,
    shape: int | Sequence[int] | None = None,
    *,
    boundary: str = "reflect",
    x0: ArrayLike | None = None,
    **fields: Unpack[OptionalFields],
) -> Problem:
    """The linear problem F(x) = ``scipy.ndimage.convolve(x, psf)``, for a curve, image or stack.

    Parameters
    ----------
    name
        The label of the problem.
    psf
        The point spread function: what a point looks like, with as many axes as x and of any size.
        Its centre is the entry ``n // 2`` along each axis. It is used as given, not normalised.
    shape
        The shape of x and of the data. The default is that of `x0` or of the truth.
    boundary
        What lies beyond the edges of x: its mirror image (``"reflect"``), its other side
        (``"periodic"``), or nothing (``"zero"``). SciPy says reflect, wrap and constant.
    x0
        The start. The default is zeros.
    **fields
        Other fields of `Problem`, such as ``bounds``. A ``grid`` is that of the data too.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> problem = lwx.from_psf("smear", [0.25, 0.5, 0.25], shape=5, bounds=(0, None))
    >>> problem.forward(np.array([4.0, 0, 0, 8, 0]))
    array([3., 1., 2., 4., 2.])
    """
    boundary = inputs.one_of("boundary", boundary, BOUNDARIES)
    shape = _image_shape(shape, example_of(fields.get("truth")) if x0 is None else x0)
    model = Linear(Blur.of(_checked(psf, shape), shape, boundary).matrix(), shape)
    problem = Problem(name, model, model.vjp, np.zeros(shape) if x0 is None else x0)
    if problem.x0.shape != shape:
        raise InputError(f"x0 has shape {problem.x0.shape} and shape is {shape}; make them equal")
    fields.setdefault("data_grid", fields.get("grid"))
    return problem.replace(**fields)


def _image_shape(given: int | Sequence[int] | None, example: ArrayLike | None) -> tuple[int, ...]:
    if given is None and example is not None:
        given = np.shape(example)
    if given is None or np.ndim(given) > 1 or not 0 < np.size(given) <= 32:
        raise InputError("from_psf needs the lengths of the image's axes; give shape=image.shape")
    shape = tuple(inputs.whole("a length in shape", n) for n in np.atleast_1d(given).tolist())
    if prod(shape) > MAX_PIXELS:
        raise InputError(f"shape {shape} has over {MAX_PIXELS:,} pixels; solve it in tiles")
    return shape


def _checked(given: ArrayLike, shape: tuple[int, ...]) -> Array:
    psf = real_array("the PSF", given)
    if psf.ndim != len(shape):
        remedy = "give a PSF with as many axes as the image"
        if psf.ndim == len(shape) - 1 > 0:
            part, index = ("colour", "..., None") if shape[-1] in (3, 4) else ("plane", "None")
            remedy += f", or psf[{index}] in Python to blur each {part} alone"
        raise InputError(f"the PSF has shape {psf.shape} and the image has {shape}; {remedy}")
    return psf


@dataclass(frozen=True, eq=False)
class Blur:
    """A sum of shifted and weighted copies of an image."""

    weights: Array  # the entries of the PSF that are not 0
    shifts: Array  # of each of them from the centre, with a row for each axis
    shape: tuple[int, ...]
    boundary: str

    @classmethod
    def of(cls, psf: Array, shape: tuple[int, ...], boundary: str) -> "Blur":
        shifts = np.argwhere(psf) - np.array(psf.shape) // 2
        matters = (abs(shifts) < shape).all(axis=1) | (boundary != "zero")
        if not matters.any():
            raise InputError("the PSF is 0 wherever it meets the image; give the image of a point")
        return cls(psf[psf != 0][matters], shifts[matters].T.astype("i4"), shape, boundary)

    def matrix(self) -> Matrix:
        """The faster of its two forms."""
        size = prod(self.shape)
        is_small = size * self.weights.size <= min(_FFT_CALL + _FFT_PIXEL * size, _MAX_ENTRIES)
        return self._sparse() if is_small else Convolution(self)

    def _sparse(self) -> sparse.csr_array:
        size, lengths = prod(self.shape), np.array(self.shape)[:, None, None]
        sources = np.indices(self.shape).reshape(-1, size, 1) - self.shifts[:, None]
        if self.boundary == "reflect":
            sources %= 2 * lengths
            sources = np.minimum(sources, 2 * lengths - 1 - sources)
        is_inside = ((sources >= 0) & (sources < lengths)).all(axis=0)
        rows, entries = np.nonzero(is_inside | (self.boundary == "periodic"))
        columns = np.ravel_multi_index(tuple(sources), self.shape, mode="wrap")[rows, entries]
        places = rows.astype("i4"), columns.astype("i4")
        return sparse.csr_array((self.weights[entries], places), shape=(size, size))

    @cached_property
    def periods(self) -> tuple[int, ...]:
        """The shape of a padded image, on which a periodic blur does the same as this one."""
        periods = []
        for n, shifts in zip(self.shape, self.shifts, strict=True):
            reach = int(abs(shifts).max())
            if self.boundary == "periodic" or reach == 0:
                periods.append(n)
            elif self.boundary == "zero":
                periods.append(fft.next_fast_len(n + reach, real=True))
            else:  # an image and its whole mirror image repeat
                periods.append(min(fft.next_fast_len(n + 2 * reach, real=True), 2 * n))
        return tuple(periods)

    @cached_property
    def transfer(self) -> Array:
        """The Fourier transform of the PSF."""
        wrapped = np.zeros(self.periods)
        np.add.at(wrapped, tuple(self.shifts % np.array(self.periods)[:, None]), self.weights)
        return fft.rfftn(wrapped)

    def apply(self, images: Array, transposed: bool) -> Array:
        """The blur or its transpose, for real images along a first axis."""
        inside = (slice(None), *map(slice, self.shape))
        axes = tuple(range(1, images.ndim))
        padded = np.zeros((len(images), *self.periods))
        padded[inside] = images
        for margin, source in () if transposed else self._mirrors(padded):
            margin[...] = source
        spectrum = fft.rfftn(padded, axes=axes)
        del padded
        spectrum *= self.transfer.conj() if transposed else self.transfer
        # In two calls, since irfftn would copy the spectrum.
        spectrum = fft.ifftn(spectrum, axes=axes[:-1], overwrite_x=True)
        padded = fft.irfft(spectrum, self.periods[-1])
        for margin, source in self._mirrors(padded) if transposed else ():
            source += margin
        return padded[inside]

    def _mirrors(self, padded: Array) -> Iterator[tuple[Array, Array]]:
        """Views of each margin, and of what it mirrors. That before the start wraps to the end."""
        for axis, n in enumerate(self.shape if self.boundary == "reflect" else (), 1):
            along = padded.swapaxes(0, axis)
            before = (len(along) - n) // 2
            after = len(along) - n - before
            yield along[n : n + after], along[n - after : n][::-1]
            yield along[n + after :], along[:before][::-1]


class Convolution(LinearOperator):
    """A blur or its transpose as a matrix, multiplied by FFT."""

    def __init__(self, blur: Blur, transposed: bool = False) -> None:
        super().__init__(float, (prod(blur.shape),) * 2)
        self.blur, self.transposed = blur, transposed

    def __reduce__(self) -> tuple[object, ...]:
        blur = Blur(self.blur.weights, self.blur.shifts, self.blur.shape, self.blur.boundary)
        return Convolution, (blur, self.transposed)  # without the large transform

    def _adjoint(self) -> "Convolution":
        return Convolution(self.blur, not self.transposed)

    _transpose = _adjoint

    def _matmat(self, block: Array) -> Array:
        if np.iscomplexobj(block):
            return self._matmat(block.real) + 1j * self._matmat(block.imag)
        images = np.asarray(block).T.reshape(-1, *self.blur.shape)
        result, count = np.empty(images.shape), max(_IN_CACHE // prod(self.blur.periods), 1)
        for first in range(0, len(images), count):
            some = slice(first, first + count)
            result[some] = self.blur.apply(images[some], self.transposed)
        return result.reshape(len(images), -1).T

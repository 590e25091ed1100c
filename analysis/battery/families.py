"""The 236 linear problems, in 16 families. Develop a rule on the design half alone."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import fft, linalg

from analysis.battery.imaging import blur, mild_blur, picture, scan
from analysis.battery.integral_equations import discretised, inverse_laplace
from analysis.battery.linear import LinearProblem, Matrix, generator, midpoints
from lwx.arrays import Array

Problems = Iterator[LinearProblem]
P = TypeVar("P")  # the type of a family's problems


class Family(NamedTuple, Generic[P]):
    half: str
    problems: Callable[[], Iterator[P]]
    kind: str = "ill-posed"


def _square(names: str) -> Problems:
    for name, size in product(names.split(), (20, 100, 400)):
        yield discretised(name, size, size)


def _hansen_b() -> Problems:
    yield from _square("foxgood wing heat1 heat5 gravity1 gravity2 gravity3")
    for example, size in product((1, 3), (20, 100)):
        yield inverse_laplace(example, size)


def _diagonal(decay: str, rates: list[float]) -> Problems:
    """Singular values j^-rate or exp(-rate j), and a random truth whose entries fall like j^-nu."""
    for size, nu, rate in product((50, 300), (0.75, 1.5, 2.5), rates):
        name, j = f"{decay}{rate}-nu{nu}-{size}", np.arange(1.0, size + 1)
        singular_values = j**-rate if decay == "poly" else np.exp(-rate * j)
        # Without the cosine transform, a probe of +-1 would give GCV the exact trace.
        matrix = Matrix(fft.idct(np.diag(singular_values), axis=0, norm="ortho"))
        yield LinearProblem(name, matrix, generator(name).standard_normal(size) * j**-nu)


def _blurred(kind: str, widths: list[float]) -> Problems:
    scenes = [("phantom", 64), ("phantom", 256), ("leaves", 128), ("blobs", 64), ("stars", 128)]
    for width, (scene, size) in product(widths, scenes):
        name = f"{kind}{width}-{scene}-{size}"
        yield LinearProblem(name, blur(kind, width, size), picture(scene, size))


def _scanned(*scans: tuple[int, int, int]) -> Problems:
    for size, angles, degrees in scans:
        matrix = scan(size, angles, degrees)
        for scene in ("phantom", "leaves", "blobs"):
            name = f"ct{size}-{angles}of{degrees}-{scene}"
            yield LinearProblem(name, matrix, picture(scene, size).ravel())


def _gaussian(rows: int, columns: int) -> Array:
    return generator("A", rows, columns).standard_normal((rows, columns))


def _rough(size: int) -> Array:
    return generator("x", size).standard_normal(size)


def _rectangular(
    names: str, shapes: list[tuple[int, int]], gaussian_shapes: list[tuple[int, int]]
) -> Problems:
    for name, shape in product(names.split(), shapes):
        yield discretised(name, *shape)
    for rows, columns in gaussian_shapes:
        matrix = Matrix(_gaussian(rows, columns))
        yield LinearProblem(f"gaussian-{rows}x{columns}", matrix, _rough(columns))


def _with_two_truths(matrices: dict[str, Array]) -> Problems:
    for name, entries in matrices.items():
        size, t = len(entries), midpoints(len(entries))
        for kind, truth in {"rough": _rough(size), "smooth": np.sin(2 * np.pi * t) + t}.items():
            yield LinearProblem(f"{name}-{kind}-{size}", Matrix(entries), truth)


def _mildly_blurred(*kinds: str) -> Problems:
    for kind, scene in product(kinds, ("leaves", "stars")):
        yield LinearProblem(f"{kind}-{scene}-128", mild_blur(kind, 128), picture(scene, 128))


def _well_posed_a() -> Problems:
    for n in (20, 150):
        left, right = (linalg.qr(generator(key, n).standard_normal((n, n)))[0] for key in "UV")
        conditioned = {f"cond{c}": left * np.geomspace(1, 1 / c, n) @ right for c in (3, 30)}
        yield from _with_two_truths({"gaussian": _gaussian(n, n)} | conditioned)
    yield from _mildly_blurred("mild")


def _well_posed_b() -> Problems:
    for n in (20, 150):
        matrices = {
            "uniform": generator("u", n).random((n, n)),
            "shifted": np.eye(n) + 0.6 * _gaussian(n, n) / np.sqrt(n),
            "tridiagonal": linalg.toeplitz(np.pad([2.5, 1], (0, n - 2))),
            "kms": linalg.toeplitz(0.8 ** np.arange(n)),  # Kac, Murdock and Szegő
            "wishart": _gaussian(n, 2 * n) @ _gaussian(n, 2 * n).T,
        }
        yield from _with_two_truths(matrices)
        yield discretised("abel_weak", n, n)
    yield from _mildly_blurred("crosstalk", "halo")


_overdetermined = partial(
    _rectangular,
    "shaw phillips deriv2_1 abel_peaks",
    shapes=[(60, 20), (1000, 100)],
    gaussian_shapes=[(25, 20), (100, 20), (400, 200)],
)
_underdetermined = partial(
    _rectangular,
    "gravity1 foxgood laplace_kernel sine_series",
    shapes=[(20, 60), (100, 1000)],
    gaussian_shapes=[(20, 25), (20, 100), (200, 400)],
)
FAMILIES = {
    "hansen_a": Family(
        "design", partial(_square, "shaw deriv2_1 deriv2_2 deriv2_3 baart phillips spikes")
    ),
    "volterra": Family(
        "design", partial(_square, "integrate_smooth integrate_step abel_smooth abel_peaks")
    ),
    "diagonal_poly": Family("design", partial(_diagonal, "poly", [0.5, 1, 2, 4])),
    "blur_gauss": Family("design", partial(_blurred, "gauss", [0.7, 1.5, 4])),
    "ct_full": Family("design", partial(_scanned, (16, 24, 180), (24, 24, 180), (32, 45, 180))),
    "overdetermined": Family("design", _overdetermined),
    "well_posed_a": Family("design", _well_posed_a, "well-posed"),
    "hansen_b": Family("test", _hansen_b),
    "other_kernels": Family(
        "test", partial(_square, "diffusive sine_series decaying ursell cosine growing")
    ),
    "diagonal_exp": Family("test", partial(_diagonal, "exp", [0.05, 0.2, 0.8])),
    "blur_defocus": Family("test", partial(_blurred, "defocus", [2, 6])),
    "blur_motion": Family("test", partial(_blurred, "motion", [5, 15])),
    "ct_sparse": Family("test", partial(_scanned, (32, 8, 180), (32, 16, 180))),
    "ct_limited": Family("test", partial(_scanned, (32, 20, 60), (32, 40, 120))),
    "underdetermined": Family("test", _underdetermined),
    "well_posed_b": Family("test", _well_posed_b, "well-posed"),
}

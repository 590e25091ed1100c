"""What an inverse problem is to lwx."""

import dataclasses
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lwx import inputs
from lwx.arrays import Array, real_array
from lwx.errors import InputError
from lwx.problems.gram import Gram

Visits = Iterator[tuple[Array, Array]]
SETTINGS = ("name", "omega", "tau", "kmax", "deltas", "noise")  # the operator does not see these


class Kernel(NamedTuple):
    """A compiled Landweber iteration that runs `lanes` seeds side by side.

    ``walk(x0, data, omega, ks)`` takes arrays of shape (size, lanes), and yields new arrays
    x_k and r_k of those shapes for each of the increasing `ks`. A lane that leaves the domain of
    F turns to NaN, alone.
    """

    lanes: int
    walk: Callable[[Array, Array, float, Iterable[int]], Visits]


class Mesh(NamedTuple):
    """An axis whose entries are the nodes of a triangle mesh."""

    points: Array  # (nodes, 2)
    triangles: np.ndarray  # (triangles, 3) node numbers


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An inverse problem F(x) = y, with the norms of its two spaces.

    A Landweber step is ``x += omega * GX^-1 vjp(x, GY (y_delta - forward(x)))``.

    Parameters
    ----------
    name
        The label of the problem in stores, tables and plots.
    forward
        ``forward(x)`` is F(x) for one real array of any shape. Outside the domain of F it returns
        NaN, and the run counts as diverged.
    vjp
        ``vjp(x, w)`` is the plain transpose F'(x)^T w, in the shape of x, with no Gram matrix.
    x0
        The start of the iteration.
    truth
        The exact solution. Ensembles need it; `solve` does not.
    gram_x, gram_y
        The Gram matrices GX and GY: a number, weights in the shape of x or y, a dense or sparse
        matrix for the flattened array, or a pair of functions that apply the matrix and its
        inverse. The default is the identity.
    omega
        The step size. The default is 1 / |F'(truth)|^2.
    tau
        The default factor of the discrepancy principle.
    kmax, deltas
        The last k and the relative noise levels of an ensemble that names none.
    noise
        The noise model: a name, a mapping ``{"model": name, **parameters}``, or a function
        ``noise(rng, y)`` that returns a draw in the shape of y, which lwx scales to delta.
    exact_data
        The noise-free y, or a function that computes it. The default is F(truth).
    grid, data_grid
        The name and the coordinates of each axis of x and of y, such as ``{"s": nodes}``.
    """

    name: str
    forward: Callable[[Array], Any]
    vjp: Callable[[Array, Array], Any]
    x0: Array
    truth: Array | None = None
    gram_x: Any = None
    gram_y: Any = None
    _: KW_ONLY
    omega: float | None = None
    tau: float = 1.1
    kmax: int = 1024
    deltas: Any = (0.001, 0.01, 0.05)
    noise: Any = "white"
    exact_data: Any = None
    grid: Mapping[str, Any] | None = None
    data_grid: Mapping[str, Any] | None = None
    # What follows is set by lwx, and is no part of the public interface.
    kernel: Callable[[], Kernel] | None = None
    origin: Mapping[str, Any] = field(default_factory=dict)
    compiled_from: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise InputError(f"a problem's name is {self.name!r}; give one line of text")
        for role in ("forward", "vjp"):
            if not callable(getattr(self, role)):
                raise InputError(f"{role} of {self.name!r} is not callable; give a function")
        checked: dict[str, Any] = {
            "x0": np.atleast_1d(real_array("x0", self.x0)),
            "truth": None if self.truth is None else np.atleast_1d(real_array("truth", self.truth)),
            "omega": None if self.omega is None else inputs.positive("omega", self.omega),
            "tau": inputs.positive("tau", self.tau),
            "kmax": inputs.whole("kmax", self.kmax),
            "deltas": inputs.parse_deltas(self.deltas),
        }
        checked["compiled_from"] = parts = (self.forward, self.vjp, self.gram_x, self.gram_y)
        if any(map(operator.is_not, parts, self.compiled_from)):  # a copy with another operator
            checked["kernel"] = None
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        if self.truth is not None and self.truth.shape != self.x0.shape:
            raise InputError(
                f"truth has shape {self.truth.shape} and x0 has {self.x0.shape}; make them equal"
            )
        _require_grid("grid", self.grid, self.x0.shape)

    def __repr__(self) -> str:
        return f"<lwx.Problem {self.name!r}, x of shape {self.x0.shape}>"

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some fields changed, such as ``name``, ``noise`` or ``truth``."""
        known = [f.name for f in dataclasses.fields(self)]
        changed = {inputs.one_of("field", key, known) for key in changes}
        stale: dict[str, Any] = {}
        if changed - set(SETTINGS):
            stale["origin"] = {}
        if "kernel" in changed:
            stale["compiled_from"] = ()
        if changed & {"forward", "truth"}:
            stale["exact_data"] = None
        return dataclasses.replace(self, **stale | changes)

    def evaluate(self, x: Array) -> Array:
        """F(x) on flat vectors. The copies disarm functions that change or reuse arrays."""
        return np.array(self.forward(x.reshape(self.x0.shape).copy()), dtype=float).ravel()

    def transpose(self, x: Array, w: Array) -> Array:
        """F'(x)^T w on flat vectors."""
        x, w = x.reshape(self.x0.shape).copy(), w.reshape(self.y_shape).copy()
        return np.array(self.vjp(x, w), dtype=float).ravel()

    @cached_property
    def y_shape(self) -> tuple[int, ...]:
        with np.errstate(all="ignore"):
            shape = real_array(f"forward(x0) of {self.name!r}", self.forward(self.x0.copy())).shape
        _require_grid("data_grid", self.data_grid, shape)
        return shape

    @cached_property
    def x_space(self) -> Gram:
        return Gram("gram_x", self.gram_x, self.x0.shape)

    @cached_property
    def y_space(self) -> Gram:
        return Gram("gram_y", self.gram_y, self.y_shape)

    @cached_property
    def y(self) -> Array:
        """The noise-free data, in their own shape."""
        given = self.exact_data() if callable(self.exact_data) else self.exact_data
        if given is None:
            if self.truth is None:
                raise InputError(f"{self.name!r} has no truth to make data from; give truth=")
            with np.errstate(all="ignore"):
                given = real_array("forward(truth)", self.forward(self.truth.copy()))
        y = real_array("exact_data", given)
        if y.shape != self.y_shape:
            raise InputError(
                f"the exact data have shape {y.shape} and forward(x0) has {self.y_shape}; "
                "make them equal"
            )
        return y


def _require_grid(what: str, grid: Mapping[str, Any] | None, shape: tuple[int, ...]) -> None:
    if grid is None:
        return
    if not isinstance(grid, Mapping) or not all(str(name).isidentifier() for name in grid):
        raise InputError(f"{what} must map a plain name to each axis, such as {{'s': nodes}}")
    sizes = tuple(
        len(axis.points) if isinstance(axis, Mesh) else math.prod(np.shape(axis))
        for axis in grid.values()
    )
    if sizes != shape:
        raise InputError(f"{what} has axes of lengths {sizes}; the array has shape {shape}")

"""Problems from RegPy and ODL, whose operators act on the elements of their own spaces."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.optional import library
from lwx.problems.forms import OptionalFields
from lwx.problems.model import Adapter, Data
from lwx.problems.problem import Problem

if TYPE_CHECKING:
    from odl.core.operator.operator import Operator
    from odl.core.set.space import LinearSpaceElement
    from odl.core.space.base_tensors import Tensor, TensorSpace
    from odl.core.space.pspace import ProductSpace, ProductSpaceElement
    from regpy.hilbert import HilbertSpace
    from regpy.operators import Operator as RegPyOperator
    from regpy.solvers import Setting
    from regpy.vecsps import TupleVector, VectorSpaceBase

    Space: TypeAlias = TensorSpace | ProductSpace | VectorSpaceBase
    Element: TypeAlias = Tensor | ProductSpaceElement | TupleVector | Array

# Operators of both libraries keep state and buffers, and Dask's threads share one problem.
_LOCK = threading.RLock()


def from_regpy(
    name: str,
    setting: "Setting",
    x0: "ArrayLike | TupleVector | None" = None,
    **fields: Unpack[OptionalFields],
) -> Problem:
    """A problem from a RegPy setting: its operator, and the Gram matrices of its Hilbert spaces.

    Parameters
    ----------
    name
        The label of the problem.
    setting
        A ``regpy.solvers.Setting`` on NumPy spaces or direct sums of them. It is not changed, and
        its data are not used.
    x0
        The start, in the operator's domain. The default is the setting's initial guess, or zeros.
    **fields
        Other fields of `Problem`; ``truth`` and ``exact_data`` may be elements of the spaces.

    Returns
    -------
    Problem

    Notes
    -----
    To lwx a complex z is ``np.stack([z.real, z.imag])``, and the parts of a direct sum are
    stacked, or flattened and joined if their shapes differ. Results have that form.
    Measured data may have it too, or be elements of the space.

    Examples
    --------
    >>> import numpy as np
    >>> from regpy.hilbert import L2
    >>> from regpy.operators import PtwMultiplication
    >>> from regpy.solvers import Setting
    >>> from regpy.vecsps import UniformGridFcts
    >>> import lwx
    >>> grid = UniformGridFcts(np.linspace(0, 1, 20))
    >>> lwx.from_regpy("double", Setting(PtwMultiplication(grid, 2), L2, L2))
    <lwx.Problem 'double', x of shape (20,)>
    """
    library("regpy")
    if not hasattr(setting, "h_domain"):
        raise InputError(
            f"the setting is a {type(setting).__name__}; give regpy.solvers.Setting(op, L2, L2)"
        )
    xs, ys = _regpy_layout(setting.op.domain), _regpy_layout(setting.op.codomain)
    model = _RegPyModel(setting.op, xs, ys)
    grams = {
        key: (partial(_gram, space, layout, "gram"), partial(_gram, space, layout, "gram_inv"))
        for key, space, layout in [
            ("gram_x", setting.h_domain, xs),
            ("gram_y", setting.h_codomain, ys),
        ]
    }
    x0 = setting.get_or_update_initial_guess(update=False) if x0 is None else x0
    return _problem(name, model, x0, {**grams, **fields})


def from_odl(
    name: str,
    operator: "Operator",
    x0: "ArrayLike | LinearSpaceElement | None" = None,
    **fields: Unpack[OptionalFields],
) -> Problem:
    """A problem from an ODL operator, with the inner products of its domain and range.

    Parameters
    ----------
    name
        The label of the problem.
    operator
        An ``odl.Operator`` with ``derivative(x).adjoint``, between weighted tensor spaces,
        discretised spaces or products of them.
    x0
        The start, in the operator's domain. The default is zeros.
    **fields
        Other fields of `Problem`; ``truth`` and ``exact_data`` may be elements of the spaces.

    Returns
    -------
    Problem

    Notes
    -----
    Complex and product spaces become real arrays as in `from_regpy`.

    Examples
    --------
    >>> import odl
    >>> import lwx
    >>> lwx.from_odl("square", odl.PowerOperator(odl.rn(3), 2), x0=[1, 1, 1])
    <lwx.Problem 'square', x of shape (3,)>
    """
    if not isinstance(operator, library("odl").Operator):
        raise InputError(f"the operator is a {type(operator).__name__}; give an odl.Operator")
    x0 = operator.domain.zero() if x0 is None else x0
    model = _OdlModel(operator, x0)
    return _problem(name, model, x0, {"gram_x": model.gram_x, "gram_y": model.gram_y, **fields})


class _Layout:
    """Turns the elements of a space into real arrays, and back."""

    def __init__(
        self, space: "Space", build: Callable[..., "Element"], parts: list["_Layout"]
    ) -> None:
        self.space, self.build, self.parts = space, build, parts
        self.complex = not parts and np.issubdtype(space.dtype, np.complexfloating)
        self.sizes: list[int] = [int(np.prod(part.shape)) for part in parts]
        self.shape: tuple[int, ...]
        if not parts:
            self.shape = (2, *space.shape) if self.complex else tuple(space.shape)
        elif len({part.shape for part in parts}) == 1:
            self.shape = (len(parts), *parts[0].shape)
        else:
            self.shape = (sum(self.sizes),)

    def array(self, element: "Element") -> Array:
        if self.parts:
            return self.join([part.array(element[i]) for i, part in enumerate(self.parts)])
        values = np.array(element.asarray() if hasattr(element, "asarray") else element)
        return np.stack([values.real, values.imag]) if self.complex else values

    def join(self, arrays: list[Array]) -> Array:
        return np.concatenate([array.ravel() for array in arrays]).reshape(self.shape)

    def element(self, array: Array) -> "Element":
        if self.parts:
            pieces = np.split(array.ravel(), np.cumsum(self.sizes)[:-1])
            return self.build([p.element(a) for p, a in zip(self.parts, pieces, strict=True)])
        array = array.reshape(self.shape)
        values = array[0] + 1j * array[1] if self.complex else array
        return self.build(values.astype(self.space.dtype))

    def given(self, what: str, value: object) -> Array:
        """A user's value, which is an element or is already laid out."""
        if isinstance(value, np.ndarray) and value.shape == self.shape:
            return value
        try:
            if (array := self.array(value)).shape == self.shape:
                return array
        except (LookupError, TypeError, ValueError):
            pass
        raise InputError(
            f"{what} does not fit its space; give an element, or a real array of shape {self.shape}"
        )


def _problem(name: str, model: "_OnSpaces", x0: object, fields: dict[str, object]) -> Problem:
    for key, layout in [("truth", model.xs), ("exact_data", model.ys)]:
        value = fields.get(key)
        if value is not None and (value in layout.space or not callable(value)):
            fields[key] = layout.given(key, value)
    if callable(truth := fields.get("truth")):
        fields["truth"] = partial(_random_truth, truth, model.xs)
    if isinstance(bounds := fields.get("bounds"), tuple | list):
        fields["bounds"] = [
            model.xs.given("a bound", bound) if _is_element(bound, model.xs) else bound
            for bound in bounds
        ]
    return Problem(name, model.forward, model.vjp, model.xs.given("x0", x0)).replace(**fields)


def _random_truth(
    function: Callable[[np.random.Generator], object], layout: _Layout, rng: np.random.Generator
) -> Array:
    return layout.given("truth", function(rng))


def _is_element(value: object, layout: _Layout) -> bool:
    return value is not None and not np.isscalar(value) and value in layout.space


def _regpy_layout(space: "VectorSpaceBase") -> _Layout:
    from regpy.vecsps import DirectSum, NumPyVectorSpace, TupleVector

    if isinstance(space, DirectSum):
        return _Layout(space, TupleVector, [_regpy_layout(part) for part in space.summands])
    if not isinstance(space, NumPyVectorSpace):
        raise InputError(
            f"the vectors of a {type(space).__name__} are not NumPy arrays; "
            "write forward and vjp on arrays, and give them to lwx.Problem"
        )
    return _Layout(space, np.asarray, [])


def _gram(space: "HilbertSpace", layout: _Layout, which: str, v: Array) -> Array:
    with _LOCK:
        return layout.array(getattr(space, which)(layout.element(v)))


class _OnSpaces(Adapter):
    xs: _Layout
    ys: _Layout

    def data_array(self, data: Data) -> Data | Array:
        return self.ys.given("data", data) if _is_element(data, self.ys) else data


class _RegPyModel(_OnSpaces):
    """RegPy's adjoint is the plain transpose, but any evaluation revokes the last derivative."""

    library = "RegPy"

    def __init__(self, operator: "RegPyOperator", xs: _Layout, ys: _Layout) -> None:
        self.operator, self.xs, self.ys = operator, xs, ys
        self._point: Array | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return _RegPyModel, (self.operator, self.xs, self.ys)

    def forward(self, x: Array) -> Array:
        with _LOCK:
            y, self._derivative = self.operator.linearize(self.xs.element(x))
            self._point = x.copy()
            return self.ys.array(y)

    def vjp(self, x: Array, w: Array) -> Array:
        with _LOCK:
            if self._point is not None and np.array_equal(x, self._point):
                try:
                    return self._transpose(w)
                except RuntimeError:  # revoked by an evaluation from elsewhere
                    pass
            self.forward(x)
            return self._transpose(w)

    def _transpose(self, w: Array) -> Array:
        return self.xs.array(self._derivative.adjoint(self.ys.element(w)))


class _OdlModel(_OnSpaces):
    """ODL's adjoint is GX^-1 F'^T GY, so the weights of its spaces are taken out again."""

    library = "ODL"

    def __init__(self, operator: "Operator", x0: object) -> None:
        self.operator = operator
        self.xs, self.gram_x = _odl_layout(operator.domain)
        self.ys, self.gram_y = _odl_layout(operator.range)
        self._ignores_weights = False
        with suppress(Exception):  # which the checks of the problem will report
            self._ignores_weights = self._has_plain_adjoint(self.xs.given("x0", x0))

    def forward(self, x: Array) -> Array:
        with _LOCK:
            return self.ys.array(self.operator(self.xs.element(x)))

    def vjp(self, x: Array, w: Array) -> Array:
        if self._ignores_weights:
            return self._adjoint(x, w)
        return self.gram_x * self._adjoint(x, w / self.gram_y)

    def _adjoint(self, x: Array, w: Array) -> Array:
        with _LOCK:
            adjoint = self.operator.derivative(self.xs.element(x)).adjoint
            return self.xs.array(adjoint(self.ys.element(w)))

    def _has_plain_adjoint(self, x: Array) -> bool:
        """Whether the adjoint is the transpose whatever the weights, as `MatrixOperator`'s is."""
        v = np.random.default_rng(0).standard_normal(self.xs.shape)
        with _LOCK:
            w = self.ys.array(self.operator.derivative(self.xs.element(x))(self.xs.element(v)))
        weighted, plain = (
            abs(np.vdot(g, v) - np.vdot(w, w)) for g in (self.vjp(x, w), self._adjoint(x, w))
        )
        return bool(plain < 1e-5 * np.vdot(w, w) < weighted)


def _odl_layout(space: Any) -> tuple[_Layout, Array]:
    """The layout of a space, and the weights of its inner product."""
    weighting = getattr(space, "weighting", None)
    weight = getattr(weighting, "const", getattr(weighting, "array", None))
    if weight is None or space.exponent != 2:
        raise InputError(
            f"the ODL space {space!r} has no inner product given by weights; "
            "use a space such as odl.rn or odl.uniform_discr, with exponent 2"
        )
    if hasattr(space, "spaces"):
        parts, inner = zip(*map(_odl_layout, space.spaces), strict=True)
        layout = _Layout(space, space.element, list(parts))
        outer = np.ones(len(parts)) * weight
        return layout, layout.join([a * b for a, b in zip(outer, inner, strict=True)])
    layout = _Layout(space, space.element, [])
    weights = np.ones(space.shape) * np.asarray(weight)
    if getattr(space, "is_uniform", False) and not space.is_uniformly_weighted:
        for axis, (first, last) in enumerate(space.partition.boundary_cell_fractions):
            along = np.moveaxis(weights, axis, 0)  # nodes on the boundary own part of a cell
            along[0] *= first
            along[-1] *= last
    return layout, np.ones(layout.shape) * weights

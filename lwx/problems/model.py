"""Forward maps that lwx can run faster than two plain functions: matrices, batches and kernels."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Generic, SupportsIndex, TypeAlias, TypeVar

from scipy.sparse import csr_array

from lwx.arrays import Array
from lwx.problems.forms import Function, Matrix
from lwx.problems.gram import Gram

Forward = Callable[[Array], Array]
Vjp = Callable[[Array, Array], Array]
KernelGram: TypeAlias = float | csr_array
KernelT = TypeVar("KernelT")
Data = TypeVar("Data")


class Model:
    """A callable that serves as `Problem.forward`, while its `vjp` serves as `Problem.vjp`.

    So every copy of the problem keeps the faster form, until either function is replaced.
    A model changes no argument, keeps no state, and answers NaN with NaN.
    """

    # Builds a built-in model again. Its functions are closures, which plain pickle cannot save.
    rebuild: Callable[[], Function] | None = None

    def __init__(self, forward: Forward, vjp: Vjp) -> None:
        self._forward, self._vjp = forward, vjp

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        return (self.rebuild, ()) if self.rebuild else super().__reduce_ex__(protocol)

    def __call__(self, x: Array) -> Array:
        return self._forward(x)

    def vjp(self, x: Array, w: Array) -> Array:
        return self._vjp(x, w)

    def jacobian(self, x: Array) -> Matrix | None:
        """F'(x) as a matrix, or None if there is no faster way than a vjp for each row."""
        return None


class Linear(Model):
    """F(x) = A x, for a dense or sparse matrix or a SciPy `LinearOperator`."""

    def __init__(self, matrix: Matrix, y_shape: tuple[int, ...] = (-1,)) -> None:
        self.matrix, self.y_shape = matrix, y_shape

    def __reduce__(self) -> tuple[object, ...]:
        return Linear, (self.matrix, self.y_shape)

    @cached_property
    def transposed(self) -> Matrix:
        return self.matrix.T

    def __call__(self, x: Array) -> Array:
        return (self.matrix @ x.ravel()).reshape(self.y_shape)

    def vjp(self, x: Array, w: Array) -> Array:
        return (self.transposed @ w.ravel().conj()).conj().reshape(x.shape)

    def jacobian(self, x: Array) -> Matrix:
        return self.matrix


class Batched(Model):
    """Functions that take one sample, or `lanes` of them along a leading axis."""

    def __init__(self, forward: Forward, vjp: Vjp, lanes: int = 32) -> None:
        super().__init__(forward, vjp)
        self.lanes = lanes


class Compiled(Model, Generic[KernelT]):
    """Functions with a compiled kernel, into which these two Gram matrices are built."""

    def __init__(
        self,
        forward: Forward,
        vjp: Vjp,
        gram_x: KernelGram,
        gram_y: KernelGram,
        kernel: Callable[[], KernelT],
    ) -> None:
        super().__init__(forward, vjp)
        self.gram_x, self.gram_y, self.kernel = gram_x, gram_y, kernel

    def has_norms(self, x_space: Gram, y_space: Gram) -> bool:
        return x_space.equals(self.gram_x) and y_space.equals(self.gram_y)


class Adapter(ABC):
    """Wraps an operator that acts on the elements of a library's own spaces."""

    library: str

    @abstractmethod
    def data_array(self, data: Data) -> Data | Array:
        """An element of the operator's range as an array. Anything else is left as it is."""

    @abstractmethod
    def forward(self, x: Array) -> Array: ...

    @abstractmethod
    def vjp(self, x: Array, w: Array) -> Array: ...

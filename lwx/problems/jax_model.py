"""A forward map in JAX, which is differentiated, compiled and batched in float64."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from lwx.arrays import Array
from lwx.optional import library
from lwx.problems.model import Model

if TYPE_CHECKING:
    import jax

JaxFunction = Callable[["jax.Array"], "jax.typing.ArrayLike | list[jax.Array]"]
Traced = Callable[["jax.Array"], list["jax.Array"]]
Pullback = Callable[["jax.typing.ArrayLike"], tuple["jax.Array"]]


class JaxModel(Model):
    """F and its vjp for one sample. Compiled code is rebuilt after pickling."""

    def __init__(self, function: JaxFunction) -> None:
        jax = library("jax")
        self.function = function
        self._traces: dict[tuple[int, ...], Traced] = {}
        super().__init__(jax.jit(self.as_first_traced), jax.jit(self._conjugate_transpose))
        self._jacobian = jax.jit(jax.jacrev(lambda x: self.linearise(x)[0]))

    def __reduce__(self) -> tuple[object, ...]:
        return JaxModel, (self.function,)

    def __call__(self, x: Array) -> Array:
        with float64():
            return np.array(self._forward(x))

    def vjp(self, x: Array, w: Array) -> Array:
        with float64():
            return np.array(self._vjp(x, w))

    def jacobian(self, x: Array) -> Array | None:
        with float64(), suppress(NotImplementedError):  # such as a callback with no batching rule
            return np.array(self._jacobian(x)).reshape(-1, x.size)
        return None

    def linearise(self, x: "jax.Array") -> tuple["jax.Array", Pullback]:
        """F(x) and its pullback, which takes float64 even if F returns float32 or a list."""

        def in_full_precision(x: "jax.Array") -> "jax.Array":
            y = self.as_first_traced(x)
            return y.astype(complex if np.iscomplexobj(y) else float)

        return library("jax").vjp(in_full_precision, x)

    def _conjugate_transpose(self, x: "jax.Array", w: "jax.Array") -> "jax.Array":
        """JAX's pullback is the transpose without conjugation."""
        y, pullback = self.linearise(x)
        return pullback(w.conj().astype(y.dtype))[0].conj()

    def as_first_traced(self, x: "jax.Array") -> "jax.Array":
        """F with the constants that it had at its first call, whatever became of them since."""
        if x.shape not in self._traces:
            jax, core = library("jax"), import_module("jax.extend.core")
            trace = jax.make_jaxpr(lambda x: jax.numpy.asarray(self.function(x)))
            traced = trace(jax.ShapeDtypeStruct(x.shape, x.dtype))
            copies = [c if isinstance(c, jax.Array) else np.array(c) for c in traced.consts]
            self._traces[x.shape] = core.jaxpr_as_fun(core.ClosedJaxpr(traced.jaxpr, copies))
        return self._traces[x.shape](x)[0]

    def can_batch(self, x: Array) -> bool:
        jax = library("jax")
        try:
            with float64():
                jax.eval_shape(jax.vmap(lambda x: self._vjp(x, self._forward(x))), x[None])
        except NotImplementedError:  # such as a callback with no batching rule
            return False
        return True


def float64() -> AbstractContextManager[None]:
    return library("jax").enable_x64(True)  # for this thread, inside a `with`

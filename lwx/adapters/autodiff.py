"""Problems from a JAX function."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Unpack

from numpy.typing import ArrayLike

from lwx.errors import InputError
from lwx.optional import library
from lwx.problems.forms import OptionalFields
from lwx.problems.jax_model import JaxModel
from lwx.problems.problem import Problem

if TYPE_CHECKING:
    import jax


def from_jax(
    name: str,
    function: "Callable[[jax.Array], jax.typing.ArrayLike]",
    x0: ArrayLike,
    **fields: Unpack[OptionalFields],
) -> Problem:
    """A problem from its forward function alone, written in JAX.

    It runs in float64 whatever JAX's configuration, which is left as it is. Seeds run eight at a
    time in a compiled loop if each Gram matrix is diagonal or a matrix of at most 1024 rows.

    Parameters
    ----------
    name
        The label of the problem.
    function
        F(x) for one array, real or complex, fit for ``jax.jit``. Keep its constants in NumPy
        arrays: JAX rounds its own to float32 when they are made. They are read once, by this call.
    x0
        The start of the iteration.
    **fields
        Other fields of `Problem`, such as ``truth`` or ``gram_x``.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import numpy as np
    >>> import lwx
    >>> problem = lwx.from_jax("growth", lambda x: jnp.exp(jnp.cumsum(x)), np.zeros(3))
    >>> problem.vjp(problem.x0, np.ones(3))
    array([3., 2., 1.])
    """
    jax = library("jax")
    model = JaxModel(function)
    problem = Problem(name, model, model.vjp, x0).replace(**fields)
    try:
        _ = problem.y_shape  # traces the function
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot compile the function of {name!r} ({str(error).splitlines()[0]}); use "
            "jax.numpy for numpy, and jax.numpy.where for a branch or a mask that depends on x"
        ) from error
    return problem

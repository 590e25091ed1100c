"""The data of one run of an ensemble, in the form in which the user has them."""

from lwx import inputs, noise
from lwx.arrays import Array
from lwx.problems.problem import Problem
from lwx.problems.stacking import as_real, spaces
from lwx.testbed.catalogue import as_problem


def noisy_data(problem: Problem | str, delta: float | str, seed: int) -> Array:
    """The very data that `run` simulates for one noise level and seed.

    Parameters
    ----------
    problem
        A `Problem`, or a name for `get_problem`. Its ``noise`` is the noise model.
    delta
        The relative noise level, such as ``0.01`` or ``"1%"``. With 0 the data are exact.
    seed
        The seed of the noise, and of the truth if that is random.

    Returns
    -------
    numpy.ndarray
        In the shape of ``forward(x0)``, and complex if that is.

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> exact, noisy = lwx.noisy_data("shaw", 0, seed=3), lwx.noisy_data("shaw", "1%", seed=3)
    >>> print(f"{np.linalg.norm(noisy - exact) / np.linalg.norm(exact):.4f}")
    0.0100
    """
    delta, seed = inputs.parse_delta(delta), inputs.parse_seed(seed)
    given = as_problem(problem)
    return spaces(given)[1].joined(noise.noisy_data(as_real(given), delta, seed))

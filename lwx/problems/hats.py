"""Gram matrices of piecewise linear hat functions on a line, and their tensor products."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lwx.arrays import Array, real_array
from lwx.errors import InputError

# On a shorter axis, slopes would outweigh values 10,000-fold, and at last drown them in rounding.
_SHORT_AXIS = 0.01


def l2_gram(*axes: ArrayLike) -> sparse.csr_array:
    """The Gram matrix of the L2 norm, for values at the nodes of a grid.

    Parameters
    ----------
    *axes
        The increasing node positions along each axis of the array, such as
        ``np.linspace(0, 1, 65)``.

    Returns
    -------
    scipy.sparse.csr_array
        The mass matrix M of the (multi)linear interpolant, for the array flattened in C order.

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> s = np.linspace(0, 1, 11)
    >>> print(f"{s @ lwx.l2_gram(s) @ s:.4f}")  # the integral of s^2
    0.3333
    """
    return _tensor([_mass(h) for h in _widths(axes)])


def h1_gram(*axes: ArrayLike) -> sparse.csr_array:
    """The Gram matrix of the H1 norm. As ``gram_x`` it gives smoother iterates.

    Parameters
    ----------
    *axes
        The increasing node positions along each axis of the array.

    Returns
    -------
    scipy.sparse.csr_array
        The sum of the mass and the stiffness matrix of the (multi)linear interpolant, for the
        array flattened in C order. Along an axis shorter than 0.01, such as a film's depth in
        metres, slopes are taken per length of that axis, so that its unit does not matter.

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> s = np.linspace(0, 1, 11)
    >>> print(f"{s @ lwx.h1_gram(s) @ s:.4f}")  # the integral of s^2 + 1
    1.3333
    """
    widths = _widths(axes)
    stiffness = [
        _tensor([_stiffness(h) if i == along else _mass(h) for i, h in enumerate(widths)])
        for along in range(len(widths))
    ]
    return sum(stiffness, l2_gram(*axes))


def _widths(axes: tuple[ArrayLike, ...]) -> list[Array]:
    nodes = [real_array("an axis", axis) for axis in axes]
    if not nodes or any(s.ndim != 1 or s.size < 2 or np.diff(s).min() <= 0 for s in nodes):
        raise InputError(
            f"the axes {', '.join(np.array2string(s, threshold=6) for s in nodes)} are no grid; "
            "give at least two increasing positions an axis, such as np.linspace(0, 1, 65)"
        )
    return [np.diff(s) for s in nodes]


def _mass(h: Array) -> sparse.csr_array:
    return _assemble(h / 3, h / 6)


def _stiffness(h: Array) -> sparse.csr_array:
    unit = h.sum() if h.sum() < _SHORT_AXIS else 1
    return _assemble(unit**2 / h, -(unit**2) / h)


def _assemble(own: Array, across: Array) -> sparse.csr_array:
    diagonal = np.append(own, 0) + np.append(0, own)
    return sparse.diags_array([across, diagonal, across], offsets=[-1, 0, 1]).tocsr()


def _tensor(factors: list[sparse.csr_array]) -> sparse.csr_array:
    return reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)

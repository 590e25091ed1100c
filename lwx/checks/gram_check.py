"""Check a Gram matrix that comes as two functions."""

import numpy as np

from lwx.arrays import Array
from lwx.checks.probing import TOLERANCE, mismatch
from lwx.errors import InputError
from lwx.problems.gram import Gram, Restricted


def examine_gram(gram: Gram) -> str:
    """Describe a sound Gram matrix, or raise InputError. `Gram` itself checks explicit matrices."""
    if not gram.is_function:
        return "the identity" if gram.given is None else "symmetric and positive definite"
    if isinstance(gram.given, Restricted):
        return "leaves out some entries"
    b = np.random.default_rng(0).standard_normal(gram.size)
    for role, function in (("first", gram.apply), ("second", gram.solve)):
        image = function(b)
        if image.size != b.size or not np.isfinite(image).all():
            raise InputError(
                f"the {role} function of {gram.what} returns {np.isfinite(image).sum()} finite "
                f"values; return an array of shape {gram.shape}"
            )
    small = _on_krylov_space(gram, b)
    if (off := mismatch(small, small.T)) > 1e-5:
        raise InputError(
            f"{gram.what} is not symmetric (<a, G b> and <G a, b> differ by {off:.1e}, "
            "relatively); apply (G + G.T) / 2"
        )
    low, high = np.linalg.eigvalsh(small)[[0, -1]]
    if low <= -1e-6 * high:
        raise InputError(
            f"{gram.what} is not positive definite (<a, G a> is {low:.3g} for a unit vector), so "
            "it defines no norm; add a multiple of the mass matrix or the identity"
        )
    off = mismatch(gram.apply(gram.solve(b)), b)
    if not off <= TOLERANCE:
        raise InputError(
            f"the functions of {gram.what} are not inverse to each other (G G^-1 b is {off:.1%} "
            "from b); give (apply, solve), with solve(apply(v)) equal to v"
        )
    return "symmetric, positive and inverse to each other on sampled vectors"


def _on_krylov_space(gram: Gram, b: Array) -> Array:
    """G as a matrix of at most 8 rows, in an orthonormal basis of b, G b, G^2 b, ..."""
    basis = np.linalg.qr(b[:, None]).Q
    for _ in range(min(gram.size, 8) - 1):
        basis = np.linalg.qr(np.column_stack([basis, gram.apply(basis[:, -1])])).Q
    return basis.T @ np.column_stack([gram.apply(column) for column in basis.T])

"""Convert any library's arrays to NumPy, and check their values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lwx.errors import InputError

Array = NDArray[Any]
_FLOAT = np.dtype(float)


def as_numpy(value: Any) -> Array:
    """A float64 or complex128 array from a list, tensor, table or any library's array.

    Entries that are masked or missing become NaN. The result may share memory with `value`.
    """
    if isinstance(value, list | tuple) and not all(type(item) is float for item in value):
        value = np.array([as_numpy(item) for item in value])  # which may each have a mask
    elif hasattr(value, "detach"):  # a PyTorch tensor, on any device
        value = value.detach().cpu().resolve_conj()
        value = value.numpy() if value.is_complex() else value.double().numpy()
    elif hasattr(value, "iloc"):  # pandas, whose NA is no number
        dtype = complex if np.iscomplexobj(np.asarray(value)) else float
        value = value.to_numpy(dtype, copy=False, na_value=np.nan)
    elif hasattr(value, "asarray"):  # an element of an ODL space
        value = value.asarray()
    elif hasattr(value, "toarray"):  # a sparse matrix
        value = value.toarray()
    mask = np.ma.getmask(value)
    array = np.asarray(value)
    array = array.astype(complex if np.iscomplexobj(array) else float, copy=False)
    return array if mask is np.ma.nomask else np.where(mask, np.nan, array)


def as_floats(value: object) -> Array:
    """`as_numpy` for a result that should be real. An entry that is not becomes NaN."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    array = as_numpy(value)
    return np.where(array.imag == 0, array.real, np.nan) if np.iscomplexobj(array) else array


def real_array(what: str, value: object) -> Array:
    """Convert as `finite_array` does, and also refuse complex values."""
    array = finite_array(what, value)
    if np.iscomplexobj(array):
        raise InputError(f"{what} is complex, and must be real; take its real part")
    return array


def finite_array(what: str, value: object) -> Array:
    """Convert as `numbers` does, and also refuse NaN and infinities."""
    array = numbers(what, value)
    if not np.isfinite(array).all():
        raise InputError(
            f"{what} is {first_entry(array, ~np.isfinite(array))}; every value must be finite"
        )
    return array


def numbers(what: str, value: object) -> Array:
    """Return a C-ordered float64 or complex128 copy of `value`; refuse an empty one."""
    if value is None:
        raise InputError(f"{what} is None; give an array of numbers")
    try:
        array = np.array(as_numpy(value), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from None
    if array.size == 0:
        raise InputError(f"{what} is empty (shape {array.shape}); give at least one value")
    return array


def first_entry(array: Array, where: Array) -> str:
    """The first entry at which `where` is true, for a message: 'nan at index [7]'."""
    place = np.argwhere(np.atleast_1d(where))[0].tolist()
    return f"{np.atleast_1d(array)[tuple(place)]} at index {place}"


def mask_of(value: object) -> Array:
    """Which entries are masked, also in masked arrays inside a list."""
    if isinstance(value, list | tuple) and not all(type(item) is float for item in value):
        return np.array([mask_of(item) for item in value])
    if np.ma.isMaskedArray(value):
        return np.ma.getmaskarray(value)
    return np.zeros(as_numpy(value).shape, bool)

"""What a problem expects of a file, and what the user has said about the file."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from lwx import inputs
from lwx.errors import InputError

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass
class Wanted:
    """The fields from `variable` on are the keywords of `read_data`, checked and in one form."""

    shape: tuple[int, ...]  # loses its axes of length 1
    is_complex: bool | None = None  # None if no problem is known
    takes_any_shape: bool = False  # with the right count
    dims: tuple[str, ...] = ()  # the names of the axes
    variable: str | None = None
    table: int | str | None = None
    rows: Any = None  # becomes the first and the last, from 1
    column: Any = None  # becomes a tuple of at most two strings, and so does sigma
    conjugate: bool = False
    sigma: Any = None
    skip_nan: bool = False
    decimal: str | None = None
    transpose: bool = False

    def __post_init__(self) -> None:
        self.shape, self.decimal = squeezed(self.shape), decimal_from(self.decimal)
        self.column, self.sigma = _columns("--column", self.column), _columns("--sigma", self.sigma)
        self.rows = None if self.rows is None else _rows(self.rows)

    @property
    def stored(self) -> tuple[int, ...]:
        """The shape that the values should have in the file."""
        return self.shape[::-1] if self.transpose else self.shape

    @property
    def is_stacked(self) -> bool:
        """Whether a real problem may have the two parts of complex data on its first axis."""
        return self.is_complex is False and len(self.shape) > 1 and self.shape[0] == 2

    def as_complex(self, cause: str) -> "Wanted":
        if self.is_stacked:
            return replace(self, shape=self.shape[1:], dims=self.dims[1:], is_complex=True)
        if self.is_complex is False:
            raise InputError(
                f"{cause}, and the problem's data are real; give one real column or array, and "
                "standard deviations with --sigma"
            )
        return self

    def rows_among(self, count: int, name: str) -> slice:
        first, last = self.rows or (1, None)
        if (reach := last or first) > count:
            raise InputError(f"--rows reaches {reach:,}, and {name} has {count:,} rows of values")
        return slice(first - 1, last)

    def require_shape(self, shape: tuple[int, ...], has: str) -> None:
        if shape == self.stored:
            return
        if shape == self.stored[::-1]:
            remedy = "leave out --transpose" if self.transpose else "give --transpose"
        elif math.prod(shape) == math.prod(self.shape):
            remedy = "save it in that shape, since the order of its values cannot be told"
        else:
            remedy = "check the file"
        raise InputError(f"{has}, and the problem needs shape {self.shape}; {remedy}")


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(n for n in shape if n > 1) or (1,)


def decimal_from(decimal: str | None) -> str | None:
    return None if decimal is None else _DECIMALS[inputs.one_of("--decimal", decimal, _DECIMALS)]


def _columns(flag: str, given: object) -> tuple[str, ...]:
    names = () if given is None else tuple(str(name).strip() for name in inputs.listed(given))
    if len(names) > 2 or len(set(names)) < len(names):
        raise InputError(
            f"{flag} is {', '.join(names)}; give one column, or the real and the imaginary part"
        )
    return names


def _rows(given: object) -> tuple[int, int | None]:
    parts = given if isinstance(given, tuple | list) else [str(given)]
    text = "-".join("" if end is None else str(end) for end in parts)
    ends = re.fullmatch(r"\s*([1-9]\d{0,15})\s*[-:]\s*([1-9]\d{0,15})?\s*", text)
    if not ends or int(ends[2] or ends[1]) < int(ends[1]):
        raise InputError(
            f"--rows is {given!r}; give the first and the last row of values, from 1, as in 4-8"
        )
    return int(ends[1]), int(ends[2]) if ends[2] else None

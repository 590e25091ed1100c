"""Read `record=`, and measure the quantities that users bring."""

import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lwx import inputs, schema
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.problems.problem import Problem
from lwx.problems.stacking import users_spaces
from lwx.scripts import named_function
from lwx.tracing.points import Points
from lwx.tracing.quantities import Quantity, built_in

UsersQuantity = Callable[[Array, Array], float]
OneRecord = str | UsersQuantity | Mapping[str, str | UsersQuantity]
Record = OneRecord | Iterable[OneRecord]
# Names that results give to something else.
_TAKEN = {
    *schema.VARIABLES,
    *schema.TRAITS,
    "rule",
    "case",
    "iterate",
    "status",
    "k_stop",
    "truth",
    "x0",
}


@dataclass(frozen=True)
class OwnMeasure:
    """Calls ``function(x, r)`` on each finite iterate, with copies in the user's shapes."""

    name: str
    function: UsersQuantity

    def __call__(self, at: Points) -> Array:
        x, r = (stack[..., : len(at.block.data)].swapaxes(1, 2) for stack in (at.x, at.r))
        is_alive = np.isfinite(x).all(axis=2) & np.isfinite(r).all(axis=2)
        values = np.full(is_alive.shape, np.nan)
        values[is_alive] = self.values(at.block.problem, x[is_alive], r[is_alive])
        return values

    def values(self, problem: Problem, xs: Array, rs: Array) -> list[float]:
        """The values at rows of flat x and r."""
        x_space, y_space = users_spaces(problem)
        pairs = zip(map(x_space.unflattened, xs), map(y_space.unflattened, rs), strict=True)
        return [self._as_number(self.function(x, r)) for x, r in pairs]

    def _as_number(self, value: object) -> float:
        if isinstance(value, float):
            return value
        if (array := np.asarray(value)).size != 1 or array.dtype.kind not in "biuf":
            found = f"an array of shape {array.shape}" if array.size != 1 else reprlib.repr(value)
            raise InputError(f"the quantity {self.name!r} returns {found}; return one real number")
        return float(array.item())


def read_record(record: Record) -> tuple[Quantity, ...]:
    """What `record=` asks for besides the usual quantities, in the order of their names."""
    found: dict[str, Quantity] = {}
    for name, given in record_items(record):
        for quantity in _quantities(name, given):
            if found.setdefault(quantity.name.lower(), quantity) != quantity:
                raise InputError(
                    f"two quantities are called {quantity.name!r}; give one another name, as in "
                    "record={'peak': function}"
                )
    return tuple(sorted(found.values(), key=lambda quantity: quantity.name))


def as_record(quantity: Quantity) -> OneRecord:
    """What asks for this quantity again."""
    if isinstance(own := quantity.measure, OwnMeasure):
        return {own.name: own.function}
    return schema.variable(quantity.name).record


def record_items(record: Record) -> Iterator[tuple[str | None, object]]:
    """Each thing to record, with the name that the user gave it, if any."""
    if isinstance(record, str):
        parts = [part.strip() for part in record.split(",")]
        record = [word for part in parts for word in ([part] if ".py:" in part else part.split())]
    for item in [record] if isinstance(record, Mapping) else inputs.listed(record):
        yield from item.items() if isinstance(item, Mapping) else [(None, item)]


def _quantities(name: str | None, given: object) -> tuple[Quantity, ...]:
    if not (own := named_function(given, "a quantity maps x and r to a number")):
        if name is not None:
            raise InputError(f"the quantity {name!r} is {given!r}; give a function of x and r")
        hint = ", or give a function of x and r, or file.py:name"
        known = schema.RECORDED_FOR
        return built_in(known[inputs.one_of("rule to record for", given, known, hint)])
    default, function = own
    name = default if name is None else name
    if not re.fullmatch(r"[A-Za-z]\w{0,59}", str(name), re.ASCII) or name.lower() in _TAKEN:
        raise InputError(
            f"a quantity cannot be called {name!r}; give it a name of letters, digits and _ that "
            "is no variable of lwx, as in record={'peak': function}"
        )
    return (Quantity(name, OwnMeasure(name, function), is_users=True),)

"""Nonlinear Landweber iteration over many noise draws, and the rules that stop it."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Names load on first use: the scientific stack takes seconds to import, and `lwx --help` must not.
_HOMES = {
    "InputError": "errors",
    "Problem": "problems.problem",
    "check": "problems.diagnosis",
    "from_jax": "problems.adapters.autodiff",
    "from_matrix": "problems.adapters.matrix",
    "from_odl": "problems.adapters.spaces",
    "from_regpy": "problems.adapters.spaces",
    "get_problem": "problems.catalogue",
    "h1_gram": "problems.hats",
    "l2_gram": "problems.hats",
    "read_data": "files.measurement",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'lwx' has no attribute {name!r}")
    return getattr(import_module(f"lwx.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

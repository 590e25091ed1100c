"""Make a `Problem` from what users have: a matrix, a JAX function, RegPy or ODL."""

from importlib import import_module
from typing import Any


def library(name: str) -> Any:
    """Import an optional library, or say how to get it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"lwx.from_{name} needs {name} ({error}); install it with: pip install {name}"
        ) from error

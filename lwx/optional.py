"""Libraries that only some users need."""

from importlib import import_module
from types import ModuleType


def library(name: str) -> ModuleType:
    """Import an optional library, or say how to get it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"lwx.from_{name} needs {name} ({error}); install it with: pip install {name}"
        ) from error

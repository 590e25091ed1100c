"""Compile with numba: without the GIL, with NaN preserved, and with a cache that stays current."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult
from numba.core.typing import Signature
from numba.extending import register_jitable

# Compiled functions call each other across these folders.
_ROOT, _FOLDERS = Path(__file__).parents[1], ("simd", "methods", "tracing", "testbed", "rules")
_SOURCES = b"".join(f.read_bytes() for at in _FOLDERS for f in sorted(_ROOT.glob(f"{at}/*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
P = ParamSpec("P")
R = TypeVar("R")


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function into each of its compiled callers."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def step(function: Callable[P, R]) -> Callable[P, R]:
    """A step of a compiled function. Python calls it uncompiled, which saves compile time."""
    return register_jitable(**_OPTIONS, no_cfunc_wrapper=True)(function)


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that Python calls."""
    # numba watches only a function's own file, but names the cache entry after the function.
    function.__qualname__ += f"_{_DIGEST}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no cache folder is writable
        dispatcher._cache = _OptionalCache(function)  # what cache=True does with the plain class
    return dispatcher


class _OptionalCache(FunctionCache):
    """A cache that is skipped when its disk is full, or one of its files cannot be read."""

    def save_overload(self, signature: Signature, compiled_code: CompileResult) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled_code)

    def load_overload(self, signature: Signature, context: BaseContext) -> CompileResult | None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return super().load_overload(signature, context)
        return None

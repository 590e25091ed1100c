"""Compile with numba: without the GIL, with NaN preserved, and with a cache that stays current."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
from numba.core import config
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Signature
from numba.extending import register_jitable

# Compiled functions call each other across these folders.
_ROOT, _FOLDERS = Path(__file__).parents[1], ("simd", "methods", "tracing", "testbed", "rules")
_SOURCES = b"".join(f.read_bytes() for at in _FOLDERS for f in sorted((_ROOT / at).rglob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
P = ParamSpec("P")
R = TypeVar("R")


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Users set NUMBA_DISABLE_JIT to debug their own model. Our vectors exist only compiled."""
    with global_compiler_lock:
        setting, vars(config)["DISABLE_JIT"] = vars(config)["DISABLE_JIT"], 0
        try:
            yield
        finally:
            vars(config)["DISABLE_JIT"] = setting


@_jit_enabled()
def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function into each of its compiled callers."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def step(function: Callable[P, R]) -> Callable[P, R]:
    """A step of a compiled function. Python calls it uncompiled, which saves compile time."""
    return register_jitable(**_OPTIONS, no_cfunc_wrapper=True)(function)


@_jit_enabled()
def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that Python calls."""
    # numba watches only a function's own file, but names the cache entry after the function.
    function.__qualname__ += f"_{_DIGEST}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher.compile = _jit_enabled()(dispatcher.compile)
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

"""Join a problem's readable functions to its kernel, which loads numba only when it runs."""

from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, TypedDict

from lwx.problems.model import Compiled, Forward, KernelGram, Vjp

if TYPE_CHECKING:
    from lwx.methods.lane_steps import Kernel


class KernelFields(TypedDict):
    forward: Forward
    vjp: Vjp
    gram_x: KernelGram
    gram_y: KernelGram


def with_kernel(
    forward: Forward,
    vjp: Vjp,
    gram_x: KernelGram,
    gram_y: KernelGram,
    kernel: str,
    *arguments: object,
) -> KernelFields:
    """Four fields of a `Problem`, whose kernel is made from `arguments` by the module `kernel`."""
    model = Compiled(forward, vjp, gram_x, gram_y, partial(_build, kernel, *arguments))
    return {"forward": model, "vjp": model.vjp, "gram_x": gram_x, "gram_y": gram_y}


def _build(module: str, *arguments: object) -> "Kernel":
    return import_module(f"lwx.testbed.{module}").kernel(*arguments)

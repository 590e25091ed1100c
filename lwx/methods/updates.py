"""One explicit step, with and without momentum. Each is a `stepping.Update`."""

from collections.abc import Callable

from lwx.methods.stepping import B, V

DAMPING = 31  # with 7 it takes half the steps, but strays from the path by 5 % and misleads LS


def plain(x: V, z: V, move: V, j: int, project: Callable[[B, V], V], bounds: B) -> tuple[V, V]:
    return project(bounds, x + move), z


def momentum(x: V, z: V, move: V, j: int, project: Callable[[B, V], V], bounds: B) -> tuple[V, V]:
    """z is the end of the plain step, which x overshoots."""
    end = project(bounds, x + move)
    return project(bounds, end + j / (j + DAMPING) * (end - z)), end

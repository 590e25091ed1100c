"""The forms in which users may give the fields of a `Problem`, as types."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import sparray, spmatrix
from scipy.sparse.linalg import LinearOperator

from lwx.arrays import Array
from lwx.problems.geometry import PenaltyLike
from lwx.problems.mesh import Mesh
from lwx.scripts import Script

Function = Callable[[Array], ArrayLike]
VjpFunction = Callable[[Array, Array], ArrayLike]
MatrixLike: TypeAlias = ArrayLike | sparray | spmatrix | LinearOperator
Matrix: TypeAlias = Array | sparray | spmatrix | LinearOperator  # once it is checked
GramLike: TypeAlias = ArrayLike | sparray | spmatrix | tuple[Function, Function]
BoundsLike = Sequence[ArrayLike | None]
DeltasLike = float | str | Iterable[float | str]
NoiseLike = str | Mapping[str, object] | Callable[[np.random.Generator, Array], ArrayLike]
TruthFunction = Callable[[np.random.Generator], ArrayLike]
UsersMethod = Callable[..., Iterator[ArrayLike]]  # a generator of (problem, data)
Grid = Mapping[str, ArrayLike | Mesh]


class Origin(TypedDict, total=False):
    """What builds a problem again: a built-in name or a user's file, with its options."""

    built_in: str
    script: Script
    options: dict[str, object]


class OptionalFields(TypedDict, total=False):
    """The fields that an adapter passes on to `Problem`."""

    truth: ArrayLike | TruthFunction | None
    gram_x: GramLike | None
    gram_y: GramLike | None
    bounds: BoundsLike | None
    method: str | UsersMethod | None
    penalty: PenaltyLike | None
    misfit: str
    omega: float | None
    tau: float
    kmax: int
    deltas: DeltasLike
    noise: NoiseLike
    exact_data: ArrayLike | Callable[[], ArrayLike] | None
    grid: Grid | None
    data_grid: Grid | None

"""What an inverse problem is to lwx."""

import copy
import dataclasses
import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lwx import inputs, method_names
from lwx.arrays import Array, finite_array, real_array
from lwx.errors import InputError
from lwx.problems.alignment import HasLabels, Labelled, grid_axes
from lwx.problems.bounds import Bounds, read_bounds
from lwx.problems.forms import (
    BoundsLike,
    DeltasLike,
    Function,
    GramLike,
    Grid,
    MatrixLike,
    NoiseLike,
    Origin,
    TruthFunction,
    UsersMethod,
    VjpFunction,
)
from lwx.problems.geometry import Penalty, PenaltyLike, read_misfit, read_penalty
from lwx.problems.gram import Gram
from lwx.problems.grid_fit import aligned, require_grid
from lwx.problems.operator import Operator
from lwx.problems.projection import Projection
from lwx.problems.random_truth import FIRST_SEEDS, draw, require_use_of_rng
from lwx.scripts import name_of, named_function

log = logging.getLogger("lwx")
MAX_DIFFERENCES = 1000  # unknowns of a problem with neither vjp nor jacobian
# What a study may change of a problem that is still built from its name or file.
SETTINGS = (
    "name",
    "omega",
    "tau",
    "kmax",
    "deltas",
    "noise",
    "method",
    "penalty",
    "misfit",
    "bounds",
)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """An inverse problem F(x) = y, with the norms of its two spaces.

    A Landweber step is ``x += omega * GX^-1 vjp(x, GY (y_delta - forward(x)))``.

    Parameters
    ----------
    name
        The label of the problem in stores, tables and plots.
    forward
        ``forward(x)`` is F(x) for one array of any shape. Outside the domain of F it returns
        NaN, and the run counts as diverged. The data are complex if ``forward(x0)`` is.
    vjp
        ``vjp(x, w)`` is the plain transpose F'(x)^T w, in the shape of x, with no Gram matrix.
        For complex values it is the conjugate transpose, of which a real x takes the real part.
        Without it lwx uses `jacobian`, or else differences of `forward`, for up to 1000 unknowns.
    x0
        The start of the iteration. x is complex if this or the truth is.
    truth
        The exact solution. Ensembles need it; `solve` does not. With a function ``truth(rng)``,
        each seed draws its own. The attributes ``truth`` and ``y`` are then those of seed 0.
    gram_x, gram_y
        The Gram matrices GX and GY: a number, weights in the shape of x or y, a dense or sparse
        matrix for the flattened array, or a pair of functions that apply the matrix and its
        inverse. The default is the identity. A weight of 0 in GY leaves an entry of the data out.
    jacobian
        ``jacobian(x)`` is F'(x), dense or sparse, with a row for each entry of y.
    bounds
        ``(lower, upper)`` for x, each None, a number or an array. F is never called outside them,
        and a start outside them is projected.
    batched
        Whether the functions take and return a leading axis of samples, of any length.
    method, penalty, misfit
        As `run` takes them, for `run` and `solve` if they name none.
    omega
        The step size. The default is ``1 / |F'(truth)|^2``.
    tau
        The default factor of the discrepancy principle.
    kmax, deltas
        The last k and the relative noise levels of an ensemble that names none.
    noise
        The noise model: a name, a mapping ``{"model": name, **parameters}``, or a function
        ``noise(rng, y)`` that returns a draw in the shape of y, which lwx scales to delta.
    exact_data
        The noise-free y, or a function that computes it. The default is F(truth). A random
        truth allows no other.
    grid, data_grid
        The name and the coordinates of each axis of x and of y, such as ``{"s": nodes}``. An
        axis may be a `Mesh`. The coordinate NaN marks an unknown that is off the axis, such as a
        background. Labelled data, bounds and weights are matched with these coordinates.

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> s = np.linspace(0, 1, 50)
    >>> blur = np.exp(-200 * (s[:, None] - s) ** 2) / 6
    >>> problem = lwx.Problem(
    ...     "blurred square",
    ...     forward=lambda x: blur @ x**2,
    ...     vjp=lambda x, w: 2 * x * (w @ blur),
    ...     x0=np.ones(50),
    ...     bounds=(0, None),
    ...     grid={"s": s},
    ... )
    >>> lwx.check(problem).ok
    True
    """

    name: str
    forward: Function
    vjp: VjpFunction | None
    x0: Array
    truth: Array | None
    gram_x: GramLike | None
    gram_y: GramLike | None
    jacobian: Callable[[Array], MatrixLike] | None
    bounds: Bounds | None
    batched: bool
    method: str | UsersMethod | None
    penalty: Penalty | None
    misfit: str
    omega: float | None
    tau: float
    kmax: int
    deltas: tuple[float, ...]
    noise: NoiseLike
    exact_data: ArrayLike | Callable[[], ArrayLike] | None
    grid: Grid | None
    data_grid: Grid | None

    # The remaining fields are set by lwx, and are no part of the public interface.
    # The name or file that builds the problem again.
    origin: Origin
    # Whether x and y hold the two parts of the user's complex values.
    stacked: tuple[bool, bool]
    # x0 as the user gave it, and as it became, so that a copy starts from the former.
    start: tuple[ArrayLike, Array] | None
    # The function of a random truth, which holds as long as `truth` is the array here.
    random_truth: tuple[TruthFunction, Array] | None

    def __init__(
        self,
        name: str,
        forward: Function,
        vjp: VjpFunction | None = None,
        x0: ArrayLike | None = None,  # required, but it follows vjp
        truth: ArrayLike | TruthFunction | None = None,
        gram_x: GramLike | None = None,
        gram_y: GramLike | None = None,
        *,
        jacobian: Callable[[Array], MatrixLike] | None = None,
        bounds: BoundsLike | None = None,
        batched: bool = False,
        method: str | UsersMethod | None = None,
        penalty: PenaltyLike | None = None,
        misfit: str = "squares",
        omega: float | None = None,
        tau: float = 1.1,
        kmax: int = 1024,
        deltas: DeltasLike = (0.001, 0.01, 0.05),
        noise: NoiseLike = "white",
        exact_data: ArrayLike | Callable[[], ArrayLike] | None = None,
        grid: Grid | None = None,
        data_grid: Grid | None = None,
        origin: Mapping[str, object] | None = None,
        stacked: tuple[bool, bool] = (False, False),
        start: tuple[ArrayLike, Array] | None = None,
        random_truth: tuple[TruthFunction, Array] | None = None,
    ) -> None:
        arguments = locals() | {"origin": origin or {}}
        for field in dataclasses.fields(Problem):
            object.__setattr__(self, field.name, arguments[field.name])
        self.__post_init__()

    def __post_init__(self) -> None:
        """Check the fields, and bring each into the one form that its annotation names."""
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise InputError(f"a problem's name is {self.name!r}; give one line of text")
        for role in ("forward", "vjp", "jacobian"):
            function = getattr(self, role)
            if not callable(function) and (function is not None or role == "forward"):
                start = ", and the start as x0=" if self.x0 is None else ""
                raise InputError(f"{role} of {self.name!r} is not callable; give a function{start}")
        if not isinstance(self.batched, bool | np.bool_):
            raise InputError(f"batched is {self.batched!r}; give True or False")
        last_start = self.x0
        given = self.start[0] if self.start and self.start[1] is self.x0 else self.x0
        object.__setattr__(self, "x0", given)
        is_kept = self.random_truth is not None and self.random_truth[1] is self.truth
        truth_function = self.random_truth[0] if self.random_truth and is_kept else None
        if callable(self.truth):
            truth_function = self.truth
            object.__setattr__(self, "truth", self._drawn(truth_function, 0))
        self._align_fields()
        x0 = np.atleast_1d(finite_array("x0", self.x0))
        require_grid("grid", self.grid, x0.shape)
        is_labelled = isinstance(self.x0, HasLabels)  # x0 keeps its labels only without a grid
        axes = Labelled.of("x0", self.x0).axes if is_labelled else None
        given = copy.copy(self.x0) if is_labelled else x0
        truth = None if self.truth is None else np.atleast_1d(finite_array("truth", self.truth))
        if np.iscomplexobj(x0) or (truth is not None and np.iscomplexobj(truth)):
            x0 = x0 + 0j
            truth = None if truth is None else truth + 0j
        checked = {
            "x0": x0,
            "bounds": read_bounds(self.bounds, axes or grid_axes(self.grid, x0.shape)),
            "truth": truth,
            "random_truth": None if truth_function is None else (truth_function, truth),
            "penalty": read_penalty(self.penalty),
            "misfit": read_misfit(self.misfit),
            "method": None if self.method is None else read_method(self.method),
            "omega": None if self.omega is None else inputs.positive("omega", self.omega),
            "tau": inputs.positive("tau", self.tau),
            "kmax": inputs.whole("kmax", self.kmax),
            "deltas": inputs.parse_deltas(self.deltas),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        self._require_consistency()
        if self.random_truth and not is_kept:
            require_use_of_rng(self.name, self._truth_of)
        if self.bounds and self.operator.box.excludes(x0.ravel()):
            self._project_start(last_start)
        object.__setattr__(self, "start", (given, self.x0))

    def _align_fields(self) -> None:
        """Put the fields that have labels in the order of their grid."""
        for grid, fields in (
            (self.grid, ("x0", "truth", "gram_x")),
            (self.data_grid, ("exact_data", "gram_y")),
        ):
            for field in fields:
                object.__setattr__(self, field, aligned(grid, field, getattr(self, field)))

    def _drawn(self, function: TruthFunction, seed: int) -> Array:
        what = f"the truth of {self.name!r} for seed {seed}"
        return np.atleast_1d(finite_array(what, aligned(self.grid, what, draw(function, seed))))

    def _truth_of(self, seed: int) -> Array:
        """The random truth of this seed, if it fits the start."""
        assert self.random_truth
        truth = self._drawn(self.random_truth[0], seed)
        if truth.shape != self.x0.shape:
            raise InputError(
                f"the truth of {self.name!r} for seed {seed} has shape {truth.shape} and x0 has "
                f"{self.x0.shape}; return the shape of x0 for every seed"
            )
        if np.iscomplexobj(truth) and not np.iscomplexobj(self.x0):
            raise InputError(
                f"the truth of {self.name!r} is complex for seed {seed} and real for seed 0; "
                "give a complex x0, or return the real part"
            )
        return truth.astype(self.x0.dtype, copy=False)

    def _require_consistency(self) -> None:
        """Refuse fields that are each valid, but do not fit together."""
        x0 = self.x0
        if self.truth is not None and self.truth.shape != self.x0.shape:
            raise InputError(
                f"truth has shape {self.truth.shape} and x0 has {self.x0.shape}; make them equal"
            )
        if self.random_truth and self.exact_data is not None:
            raise InputError(
                f"{self.name!r} has a random truth, so each seed has its own exact data; leave "
                "out exact_data, or give the truth as an array"
            )
        if self.bounds and np.iscomplexobj(x0):
            raise InputError(
                f"{self.name!r} has bounds and a complex x, whose entries have no order; give a "
                "real x0 and truth, or leave out the bounds"
            )
        if self.operator.uses_differences and x0.size > MAX_DIFFERENCES:
            raise InputError(
                f"{self.name!r} has {x0.size:,} unknowns, and differences of forward serve for up "
                f"to {MAX_DIFFERENCES}; give vjp or jacobian=, or use lwx.from_jax"
            )

    def _project_start(self, last_start: Array) -> None:
        start = Projection(self.operator.box, self.x_space).nearest(self.x0.ravel())
        object.__setattr__(self, "x0", start.reshape(self.x0.shape))
        if not np.array_equal(self.x0, last_start):
            log.warning("The start x0 of %r lies outside the bounds, and is projected", self.name)
        object.__delattr__(self, "operator")  # which holds the old start

    def __repr__(self) -> str:
        return f"<lwx.Problem {self.name!r}, x of shape {self.x0.shape}>"

    def replace(self, **changes: object) -> "Problem":
        """Return a copy with some fields changed.

        Parameters
        ----------
        **changes
            New values for any parameters of `Problem`. A new ``forward`` or ``truth`` drops the
            old ``exact_data``.

        Returns
        -------
        Problem

        Examples
        --------
        >>> import lwx
        >>> lwx.get_problem("shaw").replace(name="positive", bounds=(0, None))
        <lwx.Problem 'positive', x of shape (64,)>
        """
        known = [f.name for f in dataclasses.fields(self)]
        changed = {inputs.one_of("field", key, known) for key in changes}
        fields: dict[str, Any] = dict(changes)
        if changed - set(SETTINGS):
            fields.setdefault("origin", {})
        if changed & {"forward", "truth"}:
            fields.setdefault("exact_data", None)
        if "truth" in changed:
            fields["random_truth"] = None
        return dataclasses.replace(self, **fields)

    def for_seed(self, seed: int) -> "Problem":
        """Return the problem with the truth that one seed draws.

        Parameters
        ----------
        seed
            A seed of an ensemble.

        Returns
        -------
        Problem
            A copy with that fixed truth, and the seed in its name. If the truth is not random, it
            is this problem itself.

        Examples
        --------
        >>> import lwx
        >>> problem = lwx.from_matrix("sum", [[1, 1]], truth=lambda rng: rng.random(2))
        >>> problem.for_seed(3)
        <lwx.Problem 'sum, seed 3', x of shape (2,)>
        """
        seed = inputs.parse_seed(seed)
        if not self.random_truth:
            return self
        fixed = copy.copy(self)  # far quicker than `replace`, and it shares the operator
        vars(fixed).pop("y", None)
        vars(fixed).update(
            name=f"{self.name}, seed {seed}",
            truth=self._truth_of(seed),
            random_truth=None,
            origin={},
            operator=self.operator,
        )
        return fixed

    # Programs written for release 0.1.0 may call these two. lwx itself uses the operator's.
    def evaluate(self, x: Array) -> Array:
        return self.operator.evaluate(np.ravel(x).astype(float))

    def transpose(self, x: Array, w: Array) -> Array:
        return self.operator.transpose(np.ravel(x).astype(float), np.ravel(w).astype(float))

    @cached_property
    def operator(self) -> Operator:
        return Operator(*(getattr(self, part.name) for part in dataclasses.fields(Operator)))

    @cached_property
    def y_shape(self) -> tuple[int, ...]:
        require_grid("data_grid", self.data_grid, self.operator.y_shape)
        return self.operator.y_shape

    @property
    def x_space(self) -> Gram:
        return self.operator.x_space

    @property
    def y_space(self) -> Gram:
        return self.operator.y_space

    @property
    def bounded_truth(self) -> Array | None:
        """The flat truth, clipped to the bounds so that F may be called there."""
        return None if self.truth is None else self.operator.box.clip(self.truth.ravel())

    @cached_property
    def y(self) -> Array:
        """The noise-free data, in their own shape."""
        given = self.exact_data() if callable(self.exact_data) else self.exact_data
        if given is None:
            if self.truth is None:
                raise InputError(f"{self.name!r} has no truth to make data from; give truth=")
            # lwx's own models hold beyond the bounds, and a user's function need not.
            if not self.operator.model and self.operator.box.excludes(self.truth.ravel()):
                raise InputError(
                    f"the truth of {self.name!r} lies outside the bounds, where lwx does not call "
                    "forward; widen the bounds, or give its data as exact_data="
                )
            given = self.operator.value_at(self.truth, f"forward(truth) of {self.name!r}")
        is_complex = np.iscomplexobj(self.operator.value_at_start)
        y = (finite_array if is_complex else real_array)("exact_data", given)
        if y.shape != self.y_shape:
            raise InputError(
                f"the exact data have shape {y.shape} and forward(x0) has {self.y_shape}; "
                "make them equal"
            )
        return y


def with_each_truth(problem: Problem, seeds: Iterable[int] = FIRST_SEEDS) -> Iterable[Problem]:
    """The problem of each seed if the truth is random, or else the problem alone."""
    return map(problem.for_seed, seeds) if problem.random_truth else [problem]


def read_method(given: object) -> str | UsersMethod:
    """A built-in method's name, or a user's generator under the name by which they gave it."""
    if not (own := named_function(given, "a method is a generator of (problem, data)")):
        hint = ", or give a generator or file.py:name"
        return inputs.one_of("method", given, method_names.BUILT_IN, hint)
    name, function = own
    if name != name_of(function):
        vars(function := partial(function))["__name__"] = name
    return function

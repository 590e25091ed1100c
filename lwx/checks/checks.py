"""The checks of a problem, and which of them build on which."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.checks.batches import require_separate_samples
from lwx.checks.gram_check import examine_gram
from lwx.checks.mismatches import INEXACT, hint, inexactness
from lwx.checks.probing import TOLERANCE, Probe, Trial, mismatch
from lwx.checks.scales import imbalance
from lwx.checks.tangential_cone import cone_ratios
from lwx.errors import InputError
from lwx.problems.derivative import squared_norm, step_size
from lwx.problems.forms import Matrix
from lwx.problems.left_out import require_defined
from lwx.problems.model import Linear
from lwx.problems.problem import Problem, with_each_truth
from lwx.problems.random_truth import FIRST_SEEDS
from lwx.problems.stacking import as_real, spaces

Verdict = Literal["ok", "warning", "failed", "skipped"]
Outcome = tuple[Verdict, str]


class Examination:
    """The checks of one problem. The cheap ones fail by raising InputError."""

    def __init__(self, problem: Problem) -> None:
        self.given = problem
        self.problem = problem  # the check of forward replaces a complex one by its real form
        self.mended_gram_x: Matrix | None = None

    @cached_property
    def probe(self) -> Probe:
        return Probe(self.problem)

    @cached_property
    def trial(self) -> Trial | None:
        return self.probe.search()

    @cached_property
    def inexactness(self) -> float:
        assert self.trial
        return inexactness(self.probe, self.trial)

    def forward(self) -> Outcome:
        self.problem = as_real(self.given)
        operator = self.problem.operator
        if not operator.is_defined.all():
            require_defined(self.problem, operator.y_space.has_weight)
        if isinstance(operator.model, Linear) and hasattr(operator.model.matrix, "matvec"):
            self._require_linear_forward()
        x, y = (f"{s.shape} complex" if s.is_complex else s.shape for s in spaces(self.given))
        return "ok", f"maps shape {x} to {y}, finite at x0"

    def gram_x(self) -> Outcome:
        return "ok", examine_gram(self.problem.x_space)

    def gram_y(self) -> Outcome:
        return "ok", examine_gram(self.problem.y_space)

    def vjp(self) -> Outcome:
        w = self.probe.rng.standard_normal(self.problem.y_space.size)
        self._require_linear(self.probe.x0, w, self.probe.vjp(self.probe.x0, w, "at x0"))
        return "ok", "has the shape of x, is finite at x0 and linear in w"

    def batches(self) -> Outcome:
        require_separate_samples(self.probe)
        return "ok", "each sample gives the same alone and in a batch"

    def jacobian(self) -> Outcome:
        operator, x0 = self.problem.operator, self.probe.x0
        neighbour = self.probe.beside(x0, self.probe.scale)
        x = neighbour.x if neighbour else x0
        w = self.probe.rng.standard_normal(operator.y_space.size)
        jacobian = operator.jacobian_at(x)
        g = jacobian.T @ w
        image = jacobian @ g  # which for an operator comes from another function
        if mismatch(w @ image, g @ g) > INEXACT:
            raise InputError(
                f"matvec and rmatvec of the Jacobian of {operator.name!r} disagree; make each "
                "the transpose of the other"
            )
        if mismatch(g, self.probe.vjp(x, w)) > TOLERANCE:
            raise InputError(
                f"jacobian and vjp of {operator.name!r} disagree; vjp(x, w) must be "
                "jacobian(x).T @ w, and either of them alone is enough"
            )
        return "ok", "has a row for each entry of y and a column for each entry of x"

    def adjoint(self) -> Outcome:
        if self.problem.operator.uses_differences:
            return "ok", "there is no vjp or jacobian, so lwx takes differences of forward"
        if (trial := self.trial) is None:
            return "warning", (
                "differences of forward are too rough, flat or seldom finite to test vjp; "
                "compute in float64, tighten inner solvers, or move x0 into the domain"
            )
        self._require_linear(trial.x, trial.w, trial.g)
        name = self.probe.derivative_name
        if not trial.mismatch > TOLERANCE:  # which is NaN if both sides are 0
            return "ok", f"<vjp(x, w), v> equals <w, F'(x) v> to {TOLERANCE:.1%} or better"
        if self.inexactness <= INEXACT:
            return "warning", (
                f"{name} is about {self.inexactness:.1%} from the transpose of F'. Back projectors "
                "in tomography often are; the iteration works, but may drift at a very large k"
            )
        raise InputError(
            f"{name} of {self.problem.name!r} does not match forward (<vjp(x, w), v> is "
            f"{trial.g @ trial.v:.5g} and <w, F'(x) v> is {trial.w @ trial.slope:.5g}): "
            + hint(self.probe, trial)
        )

    def taylor(self) -> Outcome:
        if (trial := self.trial) is None:
            return "skipped", "needs differences of forward that settle"
        steps = 10.0 ** -np.arange(2, 9)
        y = self.probe.forward(trial.x)
        slopes = [trial.w @ (self.probe.forward(trial.x + h * trial.v) - y) / h for h in steps]
        remainders = np.nan_to_num([mismatch(slope, trial.g @ trial.v) for slope in slopes], nan=1)
        measured = f"the remainder is {remainders.min():.1e} of the linear term at best"
        if remainders[0] < 1e-9:
            return "ok", f"{measured}: F is linear here"
        if remainders.min() <= TOLERANCE:
            order = 1 + np.log10(remainders[0] / remainders[1])
            return "ok", f"{measured}, and starts with order {order:.1f}"
        name = self.probe.derivative_name
        if trial.mismatch > TOLERANCE and self.inexactness <= INEXACT:
            return "warning", f"{measured}, since {name} is not the exact transpose"
        if trial.mismatch > TOLERANCE:
            return "failed", f"{measured}, and should vanish; correct {name}"
        return "warning", f"{measured}; compute forward in float64, and tighten inner solvers"

    def data(self) -> Outcome:
        if self.problem.truth is None:
            return "skipped", "there is no truth, which only ensembles need"
        size = min(fixed.y_space.norm(fixed.y) for fixed in with_each_truth(self.problem))
        if not size > 0:
            return "warning", "the exact data are 0, and so is relative noise; change the truth"
        whose = f" or more for the first {len(FIRST_SEEDS)} seeds" * bool(self.problem.random_truth)
        return "ok", f"the exact data are finite, with norm {size:.4g}{whose}"

    def step_at_start(self) -> Outcome:
        return self._step([self.problem.x0])

    def step_at_truth(self) -> Outcome:
        truths = (fixed.bounded_truth for fixed in with_each_truth(self.problem))
        return self._step([self.probe.truth if truth is None else truth for truth in truths])

    def scales(self) -> Outcome:
        if self.problem.x_space.is_function:
            return "ok", "gram_x is given as functions, and taken to suit the unknowns"
        if (worst := imbalance(self.problem.operator)) is None:
            return "ok", "no unknown's effect on the data is far from that of the others"
        xs, _ = spaces(self.given)
        gram = worst.gram_x
        # The real and the imaginary part of an unknown have the same effect.
        if xs.is_complex and gram.shape == xs.stacked_shape:
            gram = gram.mean(axis=0)
        elif xs.is_complex:
            gram = gram[: xs.size, : xs.size]
        self.mended_gram_x = gram
        index = [int(i) for i in np.unravel_index(worst.position % xs.size, xs.shape)]
        return "warning", (
            f"the unknowns differ in scale: x{index} has {worst.factor:.1e} times the typical "
            f"effect on the data, so k must be very large. Change its unit, or weight it by "
            f"{worst.factor**2:.1e} in gram_x; problem.replace(gram_x=lwx.check(problem).gram_x) "
            "does that for all unknowns"
        )

    def cone(self) -> Outcome:
        ratios = cone_ratios(self.probe)
        if not ratios:
            return "skipped", "no sampled pair of points lay in the domain and changed F"
        measured = f"eta is at least {max(ratios):.2g}, from {len(ratios)} pairs of points"
        if max(ratios) < 0.5:
            return "ok", measured
        return "warning", f"{measured}; convergence is proved below 0.5, so start closer if you can"

    def _require_linear_forward(self) -> None:
        """An operator may be turned into a matrix, which is right only if it is linear."""
        operator = self.problem.operator
        a, b = np.random.default_rng(0).standard_normal((2, operator.x0.size))
        of_a, of_b, of_both = operator.evaluate(np.column_stack([a, b, 2 * a - 3 * b])).T
        if (off := mismatch(of_both, 2 * of_a - 3 * of_b)) > 10 * TOLERANCE:
            raise InputError(
                f"matvec of {operator.name!r} is not linear (A (2 a - 3 b) and 2 A a - 3 A b "
                f"differ by {off:.0%}); take any offset or clipping out of it, or give it to "
                "lwx.Problem as forward"
            )

    def _require_linear(self, x: Array, w: Array, g: Array) -> None:
        if (off := mismatch(self.probe.vjp(x, -100 * w), -100 * g)) > 10 * TOLERANCE:
            raise InputError(
                f"{self.probe.derivative_name} of {self.problem.name!r} is not linear in w "
                f"(vjp(x, -100 w) and -100 vjp(x, w) differ by {off:.0%}); return F'(x)^T w alone, "
                "with no data, penalty or clipping, and with the arguments in the order (x, w)"
            )

    @cached_property
    def _omega(self) -> float:
        return step_size(self.problem)

    def _step(self, points: list[Array]) -> Outcome:
        """Judge the step size where F' is largest."""
        omega = self._omega
        try:
            norm = max(squared_norm(self.problem.operator, x) for x in points)
        except Exception:
            return "skipped", "forward cannot be evaluated on both sides of this point"
        measured = f"omega |F'|^2 is {omega * norm:.4g} with omega = {omega:.4g}"
        if norm == 0:
            return "warning", "F' is 0 here, and no iteration leaves such a point; move it"
        if omega * norm <= 1 + 1e-6:
            return "ok", measured
        remedy = f"give omega={0.995 / norm:.3g} or less"
        if omega * norm < 2:
            return "warning", f"{measured}, and the theory asks for at most 1; {remedy}"
        return "failed", f"{measured}, and from 2 the iteration is unstable; {remedy}"


class Check(NamedTuple):
    run: Callable[[Examination], Outcome]
    needs: tuple[str, ...] = ()  # the earlier checks that must not have failed


THOROUGH = {
    "taylor": Check(Examination.taylor, ("vjp", "gram_x")),
    "data": Check(Examination.data, ("gram_y",)),
    "step at start": Check(Examination.step_at_start, ("adjoint",)),
    "step at truth": Check(Examination.step_at_truth, ("adjoint", "data")),
    "scales": Check(Examination.scales, ("adjoint",)),
    "tangential cone": Check(Examination.cone, ("adjoint",)),
}


def cheap_checks(problem: Problem) -> dict[str, Check]:
    """The checks that come before every run."""
    checks = {
        "forward": Check(Examination.forward),
        "gram_x": Check(Examination.gram_x),
        "gram_y": Check(Examination.gram_y, ("forward",)),
        "vjp": Check(Examination.vjp, ("forward", "gram_y")),
        "adjoint": Check(Examination.adjoint, ("vjp", "gram_x")),
    }
    if problem.batched:
        checks["batches"] = Check(Examination.batches, ("vjp",))
    if problem.jacobian:
        checks["jacobian"] = Check(Examination.jacobian, ("adjoint",))
    return checks

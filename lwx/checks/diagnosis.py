"""Run the checks of a problem: all of them for a report, or the cheap ones before a run."""

import textwrap
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lwx.checks.checks import THOROUGH, Check, Examination, Outcome, Verdict, cheap_checks
from lwx.checks.probing import Probe
from lwx.errors import InputError, LwxWarning
from lwx.problems.forms import Matrix
from lwx.problems.problem import Problem
from lwx.scripts import describe_failure


class Finding(NamedTuple):
    """The outcome of one check: the value found and, unless it is fine, what to fix."""

    name: str
    verdict: Verdict
    message: str


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What `check` found. It is true if no check failed; warnings do not count.

    Attributes
    ----------
    findings
        The outcome of each check.
    gram_x
        If the unknowns differ in scale by many orders, a ``gram_x`` that mends it. Else None.
    """

    problem: str
    findings: tuple[Finding, ...]
    gram_x: Matrix | None = field(default=None, compare=False)

    @property
    def ok(self) -> bool:
        return all(finding.verdict != "failed" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = textwrap.wrap(f"{self.problem}: {'no' if self else 'a'} check failed", 100)
        for name, verdict, message in self.findings:
            head = f"  {verdict:<9}{name:<17}"
            lines += textwrap.wrap(
                message, 100, initial_indent=head, subsequent_indent=" " * len(head)
            )
        return "\n".join(lines)


def diagnose(problem: Problem) -> Diagnosis:
    """Run every check whose prerequisites have passed. A fault is reported, not raised."""
    exam = Examination(problem)
    findings: dict[str, Finding] = {}
    for name, check in (cheap_checks(problem) | THOROUGH).items():
        unmet = [need for need in check.needs if findings[need].verdict in ("failed", "skipped")]
        if unmet:
            findings[name] = Finding(name, "skipped", f"needs the check of {unmet[0]} to pass")
        else:
            findings[name] = Finding(name, *_outcome(check, exam))
    return Diagnosis(exam.problem.name, tuple(findings.values()), exam.mended_gram_x)


def _outcome(check: Check, exam: Examination) -> Outcome:
    try:
        with np.errstate(all="ignore"):
            return check.run(exam)
    except InputError as error:
        return "failed", str(error)
    except Exception as error:
        return "failed", f"the problem's own code raised {describe_failure(error)}"


def require_sound(problem: Problem) -> None:
    """Raise InputError if a cheap check fails, and warn if vjp cannot be tested.

    The problem's own exceptions pass through.
    """
    exam = Examination(problem)
    with np.errstate(all="ignore"):
        for check in cheap_checks(problem).values():
            verdict, message = check.run(exam)
            if verdict == "warning":
                warnings.warn(f"{problem.name}: {message}", LwxWarning, stacklevel=3)


def require_runnable(problem: Problem) -> None:
    """Do what `require_sound` does, and refuse a start from which the iteration cannot move."""
    require_sound(problem)
    probe = Probe(problem)
    with np.errstate(all="ignore"):
        gradient = probe.vjp(probe.x0, probe.rng.standard_normal(problem.y_space.size), "at x0")
    if not gradient.any():
        raise InputError(
            f"F' of {problem.name!r} is 0 at x0, and no iteration leaves such a point; "
            "start elsewhere"
        )

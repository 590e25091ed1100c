"""What `solve` returns."""

import os
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError
from lwx.rules.naming import OneRule
from lwx.rules.settling import LEAST_KMAX
from lwx.solving import display
from lwx.solving.request import one_rule
from lwx.solving.result import FACTS, FACTS_IF_KNOWN, Result

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure

    from lwx.solving.advice import Advice


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A reconstruction, and the evidence for its stopping index.

    Attributes
    ----------
    x, k
        The iterate at which the rule stops, and its index.
    rule, status
        The rule's name, and how it ended: ``"ok"``, ``"unsure"``, ``"at_kmax"``, ``"no_minimum"``,
        ``"not_reached"``, ``"diverged"``, ``"timed_out"``, ``"interrupted"`` or ``"failed"``. For
        a k that you gave to `at`, both are ``"given"``.
    risk
        The chance that the error of x is over twice the least on the path, up to the end of the
        run. Only the rule auto gives one, and it is NaN where that cannot tell.
    other_k
        Where the status is unsure between two candidates, the k of the other one. Else None.
    fit
        F(x), in the shape of the data.
    residual
        The norm of data - fit. With ``sigma``, each entry counts in units of its sigma.
    chi2
        The mean of ((data - fit) / sigma)^2 over the entries used, or NaN without ``sigma``. Each
        part of a complex value is an entry.
    omega, method
        The step size that was used, and the method that arrived at k.

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> problem = lwx.get_problem("shaw")
    >>> data = problem.y + np.random.default_rng(0).normal(0, 0.02, problem.y_shape)
    >>> solution = lwx.solve(problem, data, sigma=0.02)
    >>> 0.5 < solution.chi2 < 1.5
    True
    """

    x: Array
    k: int
    rule: str
    status: str
    omega: float
    method: str
    residual: float
    fit: Array
    chi2: float
    risk: float
    other_k: int | None
    _result: Result

    @cached_property
    def trajectory(self) -> xr.Dataset:
        """What was recorded, along k. `select` and `functionals` take it."""
        return self._result.run.for_all_rules().trajectory

    @cached_property
    def noise(self) -> float:
        """An estimate of the noise's norm, in the norm of `residual`; NaN without a noise floor.

        It takes the noise for uncorrelated, and costs a twin run when it is first asked for.
        """
        return self._result.noise

    @cached_property
    def choices(self) -> xr.Dataset:
        """Every rule's ``k_stop``, ``status``, ``risk`` and ``residual``, along the dimension rule.

        The status is that of `at`, as an integer code. ``status.flag_meanings`` has the names.
        """
        return self._result.choices

    def __repr__(self) -> str:
        return display.as_text(self._result)

    def _repr_html_(self) -> str:
        return display.as_html(self._result)

    def at(self, stop: int | OneRule) -> "Solution":
        """Another solution from the same run, without solving anew.

        Parameters
        ----------
        stop
            A k up to the end of the run, or any one rule that `solve` takes.

        Returns
        -------
        Solution

        Examples
        --------
        >>> import lwx
        >>> problem = lwx.get_problem("shaw")
        >>> solution = lwx.solve(problem, problem.y.round(1), sigma=0.03)
        >>> solution.at("QO").rule, solution.at(1000).k
        ('QO', 1000)
        """
        run = self._result.run
        if (count := getattr(stop, "size", 1)) != 1:
            raise InputError(f"stop has {count} entries; give one k or one rule")
        if isinstance(stop := getattr(stop, "item", lambda: stop)(), int | Real):
            has_ended_early = not (run.request.kmax or run.halt or run.end < np.inf)
            last = max(int(run.curves.steps), 2 * LEAST_KMAX * has_ended_early)
            return as_solution(Result.at(run, inputs.whole("k", stop, 0, last)))
        if isinstance(stop, str) and stop in run.request.rules:
            return as_solution(self._result.by_rule(stop, run.request.rules[stop]))
        knows_noise = bool(np.isfinite(run.curves.noise_norm))
        return as_solution(self._result.by_rule(*one_rule(stop, knows_noise)))

    def band(
        self,
        seeds: int = 64,
        level: float = 0.9,
        *,
        client: "Client | None" = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """The scatter of the reconstruction over fresh noise. It leaves out the smoothing bias.

        Each draw is `fit` plus noise, and is stopped by the same rule. The band says how much x
        would change in a repeated measurement. It does not say how far x is from the truth:
        stopping early flattens peaks and edges, and every draw shares that error.

        Parameters
        ----------
        seeds
            The number of draws.
        level
            The share of the draws that the band holds, at each entry.
        client
            A Dask client to solve the draws on.
        progress
            Show a progress bar on a terminal.

        Returns
        -------
        xarray.Dataset
            ``low`` and ``high``, in the shape of x. For a complex x they bound each part.

        Examples
        --------
        >>> import lwx
        >>> problem = lwx.get_problem("shaw")
        >>> solution = lwx.solve(problem, problem.y.round(1), sigma=0.03)
        >>> band = solution.band(seeds=20)
        >>> bool((band.low < solution.x).all() and (solution.x < band.high).all())
        True
        """
        from lwx.solving.band import band

        return band(self._result, seeds, level, client, progress)

    def plot(self, band: xr.Dataset | None = None) -> "Figure":
        """Draw the reconstruction, the data against the fit, and where each rule stops.

        Parameters
        ----------
        band
            What `band` returned, to draw with the reconstruction.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import lwx
        >>> problem = lwx.get_problem("shaw")
        >>> solution = lwx.solve(problem, problem.y.round(1), sigma=0.03)
        >>> solution.plot().savefig("solution.svg")
        """
        from lwx.solving.diagnostic import draw

        return draw(self._result, band)

    def simulate(
        self, seeds: int = 32, *, client: "Client | None" = None, progress: bool = True
    ) -> "Advice":
        """Rank the rules for this problem, on an ensemble that takes `x` for the truth.

        The noise level is that of `noise`, or of the residual where that is NaN.

        Parameters
        ----------
        seeds
            The number of noise draws.
        client
            A Dask client to run them on.
        progress
            Show a progress bar on a terminal.

        Returns
        -------
        Advice
            The rules' ``ranking``, the ``delta`` used, and the ``table`` of `summarize`.

        Examples
        --------
        >>> import lwx
        >>> problem = lwx.get_problem("shaw")
        >>> solution = lwx.solve(problem, problem.y.round(1), sigma=0.03)
        >>> "auto" in solution.simulate(seeds=4).ranking
        True
        """
        from lwx.solving.advice import advise

        return advise(self._result, seeds, client, progress)

    def save(self, path: str | os.PathLike[str], band: xr.Dataset | None = None) -> None:
        """Write the solution to a file. A complex array gets an axis ``part``, except in .npy.

        Parameters
        ----------
        path
            A .npy file for x, a .csv file for x on its grid, or a .nc (NetCDF) file for x with
            the data, the fit, the choices and the trajectory. A .tif or .fits file gets x as
            32-bit floats.
        band
            What `band` returned, to save beside x in a .csv or .nc file.

        Examples
        --------
        >>> import lwx
        >>> problem = lwx.get_problem("shaw")
        >>> solution = lwx.solve(problem, problem.y.round(1), sigma=0.03)
        >>> solution.save("x.csv")
        >>> lwx.read_table("x.csv").columns.tolist()
        ['s', 'iterate']
        """
        from lwx.solving.saving import save

        save(self._result, path, band)


def as_solution(result: Result) -> Solution:
    facts = {name: getattr(result, name) for name in ("x", "fit", *FACTS, *FACTS_IF_KNOWN)}
    return Solution(**facts, other_k=result.verdict.other_k, _result=result)

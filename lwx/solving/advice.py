"""The paper's advice: before trusting a rule on a new problem, simulate."""

import math
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lwx.ensemble.driver import run
from lwx.errors import InputError
from lwx.inputs import percent
from lwx.problems.stacking import spaces
from lwx.rules.selection import select
from lwx.schema import RECORDED_FOR, variable
from lwx.solving.band import count_unit, noise_of_weights, noise_or_residual
from lwx.solving.result import Result
from lwx.statistics.cutoff import NOTED
from lwx.statistics.digits import ratio, share
from lwx.statistics.summary import tabulate
from lwx.tracing.own_quantity import as_record

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """The rules from best to worst median error ratio, on a stand-in for the truth.

    Attributes
    ----------
    ranking
        The names of the rules, the best first.
    delta
        The noise level that was simulated.
    table
        The statistics of `lwx.summarize`, in the order of the ranking.
    """

    ranking: tuple[str, ...]
    delta: float
    table: xr.Dataset

    def __repr__(self) -> str:
        lines = textwrap.wrap(
            f"Simulated {percent(self.delta)} noise (seeds: {int(self.table['count'].max())})"
            ", taking the reconstruction as a stand-in for the truth. It is smoother than "
            "the real one, so read this ranking as a hint.",
            100,
        )
        if self.table.share_optimum_diverged.max() >= NOTED:
            lines.append(
                "Many runs diverged while their error still fell; give the problem bounds."
            )
        width = max(len(name) for name in ["rule", *self.ranking])
        lines += ["", f"{'rule':<{width}}  median error ratio  95th percentile  not ok"]
        for name, row in self.table.to_dataframe().iterrows():
            lines.append(
                f"{name:<{width}}  {ratio(row.error_ratio_median):>18}  "
                f"{ratio(row.error_ratio_q95):>15}  {share(row.share_failed):>6}"
            )
        return "\n".join(lines)


def advise(result: Result, seeds: int, client: "Client | None", progress: bool) -> Advice:
    """Run an ensemble on a problem whose truth is the reconstruction, with the run's noise."""
    own = result.run.for_all_rules()
    noise, size, selection = (
        noise_or_residual(result),
        own.data_norm,
        own.request.selection(own.kmax),
    )
    space, has_counts = own.plan.problem.y_space, own.plan.problem.misfit == "poisson"
    if has_counts:
        size = space.norm(own.measurement.values)
        noise = math.sqrt(count_unit(result) * space.diagonal @ own.measurement.values.ravel())
    if not 1e-7 * size < noise < 0.99 * size:
        raise InputError(
            f"the residual is {noise:.3g} for data of norm {size:.3g}, which suggests no noise "
            "level to simulate; choose some, and run an ensemble with x as the problem's truth"
        )
    delta = float(f"{noise / size:.3g}")
    problem = own.plan.problem.replace(
        truth=spaces(own.plan.given)[0].stacked(result.x),
        omega=own.omega,
        kmax=own.kmax,
        method=own.plan.problem.method or own.method.up_to(own.kmax).name,
    )
    if has_counts:
        problem = problem.replace(noise="poisson")
    if own.measurement.sigma is not None:
        problem = problem.replace(noise=noise_of_weights(problem))
    needs = {variable(need).record for rule in own.request.rules.values() for need in rule.needs}
    record = [*sorted(needs & RECORDED_FOR.keys()), *map(as_record, own.request.record)]
    ds = run(problem, deltas=delta, record=record, seeds=seeds, client=client, progress=progress)
    ds = ds.isel(problem=0, delta=0)
    table = tabulate(select(ds, **selection)).isel(problem=0, delta=0)
    table = table.isel(rule=np.lexsort([table.error_ratio_mean, table.error_ratio_median]))
    return Advice(tuple(table.rule.values.tolist()), delta, table)

"""The figures of a report. None goes through pyplot."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from io import BytesIO

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from lwx import method_names, plot
from lwx.ensemble.replay import reconstruct
from lwx.errors import InputError
from lwx.plot import ensemble, solution, style, sweep, trajectory
from lwx.rules.naming import Selection
from lwx.schema import VARIABLES, State, configurations
from lwx.store import factors
from lwx.store.layout import safe_name

CAPTIONS = {
    "scorecard": "The median error ratio over all noise levels, with its 95th percentile in "
    "brackets.",
    "profile": "The share of all runs in which a rule's error is within a factor of the optimal "
    "one. Higher is better.",
    "risk": "Whether auto's risk holds for these runs: how often its error was over twice the "
    "optimal one, in bands of the risk that it foretold. Each number counts the runs of a band. "
    "Above the diagonal, auto was too sure.",
    "error": "The median error, with a band between the quartiles. Rules stand a little apart, so "
    "that equal ones stay visible.",
    "panels": "The median error for each combination of the factors, with a band between the "
    "quartiles. All panels have the same scale.",
    "ratios": "Error ratios over all noise levels: the median, a box between the quartiles, and "
    "whiskers from the 5th to the 95th percentile.",
    "functionals": "What the rules minimise, in one typical run. A curve is thin where no minimum "
    "is sought.",
    "stops": "The error in the same run, and the k at which each rule stops.",
    "split": "The error in the same run and its two parts: the error of the iterate for exact "
    "data, and the distance from that iterate, which the noise causes.",
    "reconstruction": "The iterate at which the best rule stops in the same run, and the truth.",
}


@dataclass(frozen=True)
class Picture:
    """A figure as the bytes of each file format."""

    name: str
    caption: str
    files: dict[str, bytes]


@dataclass(frozen=True)
class Gallery:
    """Draws in these formats, with these keywords of `select`."""

    formats: tuple[str, ...]
    selection: Selection

    def overview(self, stops: xr.Dataset, pooled: xr.Dataset) -> list[Picture]:
        size = ensemble.scorecard_size(pooled.sizes["problem"], pooled.sizes["rule"] - 1)
        pictures = [
            self._draw("scorecard", plot.scorecard, pooled, size),
            self._draw("profile", plot.profile, stops),
        ]
        if (stops.risk + stops.error_ratio).notnull().any():
            pictures.append(self._draw("risk", plot.risk, stops))
        return pictures

    def problem(
        self, ds: xr.Dataset, stops: xr.Dataset, table: xr.Dataset, best: str
    ) -> Iterator[Picture | str]:
        """The pictures of one problem, or the reason why one is absent."""
        yield self._draw("error", plot.error_vs_delta, table)
        yield self._draw("ratios", plot.ratios, stops)
        run = _typical(stops)
        # In lists, so that a user's rule meets the dimensions that it met in `select`.
        one = ds.sel({dim: [run[dim].item()] for dim in ds.dims if dim != "k"})
        one, named = one.compute(scheduler="threads"), self.selection["rules"]
        functionals = partial(plot.functionals, **self.selection)
        if blind := {name: rule for name, rule in named.items() if not rule.is_informed}:
            yield self._draw("functionals", partial(functionals, rules=blind), one)
        yield self._draw("stops", partial(plot.error_vs_k, **self.selection), one)
        configs = configurations(one).values()
        parts = ("approximation_error", "stability_error")
        if all(name in one and one[name].notnull().any() for name in parts):
            yield self._draw("split", plot.split, one)
        for name in (name for config in configs for name in config["extras"]):
            if name in one and name not in VARIABLES:
                draw = partial(trajectory.quantity, name=name, **self.selection)
                caption = f"Your quantity {name} in the same run, and where each rule stops."
                yield self._draw(f"quantity-{safe_name(name)}", draw, one, caption=caption)
        if any(not config["built_in"] for config in configs):
            yield "a store holds no code of your own problem; use lwx.reconstruct(..., using=)"
        elif any(config["method"] not in method_names.BUILT_IN for config in configs):
            yield "a store holds no code of your own method; use lwx.reconstruct(..., method=)"
        elif np.isnan(k := float(run.k_stop.sel(rule=best))):
            yield "the rule found no k"
        else:
            try:
                result = reconstruct(one, k=int(k)).assign_coords(rule=best)
            except InputError as error:
                yield str(error)
            else:
                yield self._draw(
                    "reconstruction", plot.reconstruction, result, solution.size(result)
                )

    def factors(self, stops: xr.Dataset, cells: xr.Dataset) -> Iterator[Picture]:
        """The pictures of a problem that was swept, from its selection and its summary."""
        rivals = stops.drop_sel(rule="optimal", errors="ignore") if stops.rule.size > 1 else stops
        for name in sweep.varied(stops):
            others = [other for other in factors.names_in(stops) if other != name]
            table = ensemble.summary(rivals, ["delta", *others])
            caption = (
                f"Error ratios by {name}, over all noise levels and any other factors: the median, "
                "and a line between the quartiles."
            )
            draw = partial(sweep.by_factor, name=name)
            yield self._draw(f"by-{safe_name(name)}", draw, table, caption=caption)
        yield self._draw("ratios", plot.ratios, stops)
        if cells.problem.size <= sweep.MAX_PANELS:
            yield self._draw("panels", plot.error_vs_delta, cells, sweep.panels_size(cells))

    def _draw(
        self,
        name: str,
        draw: Callable[..., object],
        data: xr.Dataset,
        size: tuple[float, float] = style.SIZE,
        caption: str = "",
    ) -> Picture:
        figure, files = Figure(figsize=size, layout="constrained"), {}
        draw(data, ax=figure.add_subplot())
        for suffix in self.formats:
            style.save(figure, content := BytesIO(), suffix)
            files[suffix] = content.getvalue()
        return Picture(name, caption or CAPTIONS[name], files)


def _typical(stops: xr.Dataset) -> xr.Dataset:
    """The finished run at the middle noise level whose ratios are nearest to the medians."""
    done = (stops.state >= State.DONE).any("rule")
    deltas = np.sort(stops.delta.values[done.any("seed")])
    delta = deltas[deltas.size // 2]
    cell = stops.sel(delta=delta).isel(seed=done.sel(delta=delta).values)
    logs = np.log(cell.error_ratio.fillna(np.inf).clip(max=1e9))
    return cell.isel(seed=int(np.argmin(abs(logs - logs.median("seed")).sum("rule").values)))

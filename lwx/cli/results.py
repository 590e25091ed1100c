"""What `lwx solve` prints and saves."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lwx.errors import InputError, RunError

if TYPE_CHECKING:
    import xarray as xr

    from lwx.solving.solution import Solution


@dataclass(frozen=True)
class Outputs:
    """The flags that ask for them."""

    output: str | None
    plot: str | None
    band: bool
    simulate: bool
    as_json: bool

    def require_possible(self, files: tuple[str, ...], psf: str | None) -> None:
        """Before any work, so that no result and no input is lost."""
        from lwx.solving.saving import require_format
        from lwx.store.location import require_writable

        if len(files) > 1 and (self.plot or self.band or self.simulate):
            raise InputError(
                "--plot, --band and --simulate are for one measurement, and there are "
                f"{len(files)} files; leave them out, and save all results with -o results.nc"
            )
        if self.band and not (self.plot or (self.output or "").lower().endswith((".csv", ".nc"))):
            raise InputError(
                "--band goes into a plot or a file; also give --plot x.png or -o x.csv"
            )
        if self.output:
            require_format(self.output)
        if self.plot:
            picture = require_writable(Path(self.plot).expanduser())
            if picture.suffix.lower() not in (".png", ".pdf", ".svg") or picture.is_dir():
                raise InputError(
                    f"cannot save a plot as {self.plot}; name a .png, .pdf or .svg file"
                )
        roles = dict.fromkeys(files, "measurement") | ({psf: "PSF"} if psf else {})
        read = {Path(file).expanduser().resolve(): role for file, role in roles.items()}
        for written in filter(None, (self.output, self.plot)):
            if role := read.get(Path(written).expanduser().resolve()):
                raise InputError(f"{written} is the {role} itself; save to another file")

    def deliver(self, result: Any, client: Any, is_interrupted: bool = False) -> None:
        """Print and save a solution or a series' Dataset. After Ctrl-C, compute nothing more."""
        if hasattr(result, "data_vars"):
            self._deliver_series(result, is_interrupted)
            return
        if self.output:  # first, since the rest may take long or fail
            result.save(self.output)
        if not self.as_json:
            click.echo(result)
        band = result.band(client=client) if self.band and not is_interrupted else None
        if self.output and band is not None:
            result.save(self.output, band)
        if self.plot:
            _save_plot(result, band, Path(self.plot).expanduser())
        advice = _advice(result, client) if self.simulate and not is_interrupted else None
        if self.as_json:
            ranked = (
                {"ranking_on_stand_in": advice.ranking, "delta": advice.delta} if advice else {}
            )
            click.echo(json.dumps(_facts(result) | ranked))
        elif advice:
            click.echo(f"\n{advice}")

    def _deliver_series(self, ds: "xr.Dataset", is_interrupted: bool) -> None:
        from lwx.solving.saving import require_format, write

        if self.output:
            write(ds, require_format(self.output), ["k", "status", "iterate"])
        table = (
            ds[["k", "status", "risk", "residual", "chi2", "message"]].to_dataframe().reset_index()
        )
        if self.as_json:
            click.echo(table.astype({"k": "Int64"}).to_json(orient="records", double_precision=15))
        else:
            width = max(len(file) for file in ["file", *table.file])
            click.echo(f"{'file':<{width}}  {'k':>12}  {'residual':>10}  status")
            for row in table.itertuples():
                status = f"{row.status}: {row.message}" if row.status == "failed" else row.status
                click.echo(f"{row.file:<{width}}  {row.k:12.0f}  {row.residual:10.4g}  {status}")
        if not is_interrupted and (failed := (table.status == "failed").sum()):
            raise RunError(
                f"{failed} of {len(table)} files failed; the results of the others stand"
            )


def _facts(solution: "Solution") -> dict[str, Any]:
    from lwx.solving.result import FACTS, FACTS_IF_KNOWN

    known = [name for name in FACTS_IF_KNOWN if not math.isnan(getattr(solution, name))]
    return {name: getattr(solution, name) for name in (*FACTS, *known)}


def _advice(solution: "Solution", client: Any) -> Any:
    try:
        return solution.simulate(client=client)
    except InputError as error:  # the solution stands
        click.echo(f"warning: {error}", err=True)
        return None


def _save_plot(solution: "Solution", band: "xr.Dataset | None", path: Path) -> None:
    import matplotlib

    from lwx.plot import style
    from lwx.store.durable import drafting

    matplotlib.use("agg")
    with drafting(path) as draft:
        style.save(solution.plot(band), draft, path.suffix[1:].lower())

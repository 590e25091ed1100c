"""`lwx.report`: one HTML file with the answer, a section for each problem, and provenance."""

import math
import os
from base64 import b64encode
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import jinja2
import matplotlib.style
import pandas as pd
import xarray as xr

import lwx
from lwx import inputs, method_names
from lwx.errors import InputError
from lwx.methods import catalogue
from lwx.plot.ensemble import GRADE_COLORS, summary
from lwx.plot.style import styles
from lwx.problems.problem import Problem
from lwx.reporting import sweeps, table_files, terminal, verdict
from lwx.reporting.gallery import Gallery, Picture
from lwx.reporting.theory import constants_table
from lwx.rules.definitions import DEFAULT
from lwx.rules.naming import Rules, Selection, name_rules
from lwx.rules.reshaping import along_k, unstacked
from lwx.rules.selection import select
from lwx.schema import CELL, Configuration, State, Status, bounds_text, configurations, method_text
from lwx.statistics import digits
from lwx.statistics.cells import computed, split_off
from lwx.statistics.comparison import fit_rates, wins
from lwx.statistics.cutoff import NOTED
from lwx.statistics.summary import LIMITS
from lwx.store import factors
from lwx.store.durable import drafting
from lwx.store.layout import safe_name
from lwx.store.location import Location, local_path, require_writable
from lwx.store.reader import as_dataset, source_of

# The columns of a problem's table in files, few enough for a printed page.
COLUMNS = {
    "rule": "rule",
    "delta": "delta",
    "count": "runs",
    "error_ratio_median": "median",
    "error_ratio_median_low": "low",
    "error_ratio_median_high": "high",
    "error_ratio_q95": "q95",
    "share_failed": "not ok",
    "k_stop_median": "k",
    "error_grade": "error grade",
    "index_grade": "index grade",
}
_FONTS = ("font.family", "font.sans-serif", "font.serif")
# The figures of each problem's best rule.
ANSWER = (
    "error_ratio_median",
    "error_ratio_median_low",
    "error_ratio_median_high",
    "error_ratio_q95",
    "share_failed",
)


@dataclass(frozen=True)
class Section:
    """All that the page says of one problem. With no finished run, it has no verdict."""

    label: str
    table: xr.Dataset
    verdict: verdict.Verdict | None
    failures: list[tuple[str, str, str]]
    pictures: list[Picture | str]
    seeds: list[int]
    sweep: sweeps.Sweep | None = None  # if the problem was swept, and all else pools its labels

    @property
    def is_cut_off(self) -> bool:
        """Whether, at some noise level, many runs end before their optimum."""
        shares = self.table.share_optimum_at_kmax + self.table.share_optimum_diverged
        return bool(((shares >= NOTED) & (shares.delta > 0)).any())


def report(
    store: xr.Dataset | Location,
    output: Location = "report.html",
    *,
    figures: Location | None = None,
    rules: Rules = DEFAULT,
    discard: int = 10,
    tau: float | None = None,
    flank: bool = True,
    using: Problem | str | Iterable[Problem | str] = (),
) -> Path:
    """Write one HTML page that says which rule suits which problem. It works offline.

    Parameters
    ----------
    store
        A store, its Dataset, or a part of that. Unfinished runs are left out, and counted.
    output
        A file name that ends in .html or .htm. The file is replaced once the new one is whole.
    figures
        A folder that also gets the figures as PDF, and the tables as CSV and LaTeX.
    rules
        Names of rules, or your own functions from the Dataset to a functional along k.
    discard
        A functional's minimum is sought from this k on.
    tau
        The factor of DP. The default is each problem's own.
    flank
        Also drop the functional's rise up to its first decrease.
    using
        Your own problems, or their ``"file.py:name"``, for the section on `conditions`.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=2, deltas="5%", kmax=64, progress=False)
    >>> lwx.report(ds, "shaw.html", rules=["QO", "DP"]).name
    'shaw.html'
    """
    path = _destination("output", output, folder=False)
    folder = None if figures is None else _destination("figures", figures, folder=True)
    tau = None if tau is None else inputs.positive("tau", tau)
    selection: Selection = {
        "rules": name_rules(rules),
        "discard": discard,
        "tau": tau,
        "flank": flank,
    }
    given = as_dataset(store)
    ds = _one_run_for_each_label(given)
    stops = sweeps.only_in_sweeps(_planned_stops(ds, selection))
    swept = factors.names_in(stops)
    table, pooled = summary(stops, swept), summary(stops, ["delta", *swept])
    cells = summary(stops) if swept else table
    merged, members = split_off(stops, swept)
    duels, slopes = wins(stops, pool=["delta", *swept]), fit_rates(merged, pooled=members)
    gallery = Gallery(("svg", "pdf") if folder else ("svg",), selection)
    # The page is white, whatever the user's style. Their fonts stay, which may hold their script.
    fonts = {key: matplotlib.rcParams[key] for key in _FONTS}  # type: ignore[index]
    with matplotlib.style.context(["default", fonts]):
        overview = gallery.overview(stops, pooled) if table["count"].any() else []
        sections = [
            _section(
                family,
                gallery,
                ds,
                *(x.sel(problem=list(labels)) for x in (stops, cells)),
                table,
                pooled,
                duels,
            )
            for family, labels in factors.families(stops).items()
        ]
    page = _template().render(
        source=_name(source_of(given, stops)) or "a Dataset",
        version=lwx.__version__,
        made=f"lwx {lwx.__version__} on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        headline=verdict.headline(cells),
        caveats=list(verdict.caveats(table, cells)),
        runs=int(table["count"].max("rule").sum()),
        rules=styles(stops.rule),
        configurations=_trusted_configurations(ds),
        overview=overview,
        sections=sections,
        selection=selection,
        duels=duels,
        slopes=slopes,
        short={
            row.label: " / ".join([s.label, *row.levels])
            for s in sections
            if s.sweep
            for row in s.sweep.rows
        },
        constants=constants_table(
            _trusted_configurations(ds),
            summary(stops, "delta") if swept else pooled,
            inputs.listed(using),
        ),
    )
    files = {path: page.encode()}
    if folder:
        files = {folder / n: c for n, c in _files(overview, sections, cells, duels, slopes)} | files
    for target, content in files.items():
        with drafting(target) as draft:
            draft.write_bytes(content)
    return path


def _one_run_for_each_label(ds: xr.Dataset) -> xr.Dataset:
    """Bring the Dataset to the dimensions problem, delta, seed and k alone."""
    if "k" not in ds.coords or not ds.k.ndim:
        raise InputError(f"the sizes {dict(ds.sizes)} leave no run along k; select more of it")
    ds = unstacked(along_k(ds))
    further = (
        [dim for dim in ds.residual.dims if dim not in (*CELL, "k")] if "residual" in ds else []
    )
    repeated = [dim for dim in CELL if dim in ds.indexes and not ds.indexes[dim].is_unique]
    if unclear := repeated + [dim for dim in further if ds.sizes[dim] != 1]:
        raise InputError(
            f"along {unclear[0]}, several runs have the same problem, delta and seed; pick one "
            f"with ds.isel({unclear[0]}=...), or give each problem a name of its own"
        )
    return ds.squeeze(further)


def _planned_stops(ds: xr.Dataset, selection: Selection) -> xr.Dataset:
    """The selection, without problems that have no run and runs whose error is masked."""
    informed = [rule.is_informed for rule in selection["rules"].values()]
    stops = computed(select(ds, **selection)).assign_coords(informed=("rule", informed))
    has_error = stops.error_ratio.notnull() | (stops.status == Status.MISSING)
    stops["state"] = stops.state.where(has_error, State.NOT_PLANNED)
    if not stops.state.any():
        raise InputError(
            f"the sizes {dict(ds.sizes)} leave no run with values for these rules; "
            "select more of it, or name other rules"
        )
    return stops.isel(problem=stops.state.any(["rule", "delta", "seed"]).values)


def _trusted_configurations(ds: xr.Dataset) -> dict[str, Configuration]:
    """The configurations, less those that `xr.concat` took from a run with another step size."""
    trusted = configurations(ds)
    if "omega" not in ds:
        return trusted
    omegas = ds.omega.compute(scheduler="threads")
    return {
        label: config
        for label, config in trusted.items()
        if not (abs(omegas.where(ds.problem == label) / config["omega"] - 1) > 1e-6).any()
    }


def _destination(what: str, given: Location, folder: bool) -> Path:
    remedy = "name a folder" if folder else "name a file such as report.html"
    path = local_path(given) if isinstance(given, str | os.PathLike) and given else None
    if path is None:
        raise InputError(f"{what} is {given!r}, which is no local path; {remedy}")
    if not folder and path.is_dir():
        raise InputError(f"{what} {given} is a folder; {remedy}")
    if not folder and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{what} {given} does not end in .html or .htm; {remedy}")
    for parent in [path] * folder + list(path.parents):
        if parent.is_file():
            raise InputError(f"{what} {given} needs the folder {parent}, which is a file; {remedy}")
    return require_writable(path)


def _name(store: str) -> str:
    """The last part alone: a page is passed on, and a URL may hold a secret."""
    return store and Path(local_path(store) or store.partition("?")[0].rpartition("@")[2]).name


def _section(
    label: str,
    gallery: Gallery,
    ds: xr.Dataset,
    stops: xr.Dataset,
    cells: xr.Dataset,
    *results: xr.Dataset,
) -> Section:
    """`stops` and `cells` have this problem's labels, and the `results` a row for each problem."""
    table, pooled, duels = (result.sel(problem=label) for result in results)
    table = table.isel(delta=(table["count"] + table.pending).any("rule").values).sortby("delta")
    if not (seeds := sweeps.finished_seeds(stops)):
        return Section(label, table, None, [], [], seeds)
    best, failures = verdict.verdict(pooled, duels, len(seeds)), list(verdict.failures(table))
    if stops.problem.size == 1:
        pictures = list(gallery.problem(ds, stops.squeeze("problem"), table, best.rule))
        return Section(label, table, best, failures, pictures, seeds)
    sweep = sweeps.sweep(stops, wins(stops, pool="delta"))
    return Section(label, table, best, failures, [*gallery.factors(stops, cells)], seeds, sweep)


def _files(
    overview: list[Picture],
    sections: list[Section],
    table: xr.Dataset,
    duels: xr.Dataset,
    slopes: xr.Dataset,
) -> Iterator[tuple[str, bytes]]:
    """The names and contents of what goes into the folder of figures."""
    pictures = {picture.name: picture for picture in overview}
    frames, answers, failures = {}, [], []
    for section in sections:
        label, stem = section.label, safe_name(section.label)
        pictures |= {f"{stem}-{p.name}": p for p in section.pictures if isinstance(p, Picture)}
        frame = table_files.summary_frame(section.table)
        frames[f"{stem}-table"] = frame[list(COLUMNS)].rename(columns=COLUMNS)
        if section.sweep:
            columns = {name: COLUMNS[name] for name in COLUMNS if name != "delta"}
            frame = section.sweep.pooled.to_dataframe(["problem", "rule"]).reset_index()
            frames[f"{stem}-sweep"] = frame[[*section.sweep.factors, *columns]].rename(
                columns=columns
            )
        if best := section.verdict:
            frames[f"{stem}-wins"] = _frame(duels.sel(problem=label)).query("rule != other")
            numbers = [float(best.row[name]) for name in ANSWER]
            answers.append((label, best.rule, *numbers, best.sureness))
        failures += [(label, *failure) for failure in section.failures]
    names = ["problem", "rule", *(COLUMNS[name] for name in ANSWER), "sureness"]
    frames["answer"] = pd.DataFrame(answers, columns=names)
    frames["failures"] = pd.DataFrame(failures, columns=["problem", "rules", "what", "where"])
    frames["rates"] = _frame(slopes)
    yield (
        "summary.csv",
        table_files.to_csv(table_files.summary_frame(table.drop_vars("informed"))).encode(),
    )
    for name, frame in frames.items():
        yield f"{name}.csv", table_files.to_csv(frame).encode()
        yield f"{name}.tex", table_files.to_latex(frame).encode()
    for name, picture in pictures.items():
        yield f"{name}.pdf", picture.files["pdf"]


def _frame(table: xr.Dataset) -> pd.DataFrame:
    return table.reset_coords(drop=True).to_dataframe().reset_index()


def _meaning_of_k(method: str) -> str:
    return catalogue.built_in(method).meaning_of_k if method in method_names.BUILT_IN else ""


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lwx.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"grades": GRADE_COLORS, "limits": LIMITS, "notable": verdict.NOTABLE}
    environment.filters |= {
        "ratio": lambda value: digits.ratio(float(value)).replace("inf", "∞"),
        "share": lambda value: digits.share(float(value)),
        "index": lambda value: digits.index(float(value)),
        "bounds": bounds_text,
        "method": method_text,
        "meaning_of_k": _meaning_of_k,
        "percent": inputs.percent,
        "settings": terminal.settings,
        "iteration": terminal.iteration,
        "base64": lambda content: b64encode(content).decode(),
        "known": lambda value: math.isfinite(value),
    }
    return environment.get_template("page.html")

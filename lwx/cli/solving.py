"""`lwx check` and `lwx solve`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

import lwx
from lwx import inputs, method_names
from lwx.cli.geometry import geometry_flags
from lwx.cli.reading import reading_flags, take_reading
from lwx.cli.results import Outputs
from lwx.errors import InputError, Interrupted, RunError
from lwx.scripts import describe_failure

if TYPE_CHECKING:
    import xarray as xr

    from lwx.problems.problem import Problem
    from lwx.solving.solution import Solution


@click.command()
@click.argument("problem")
def check(problem: str) -> None:
    """Test a problem's derivative, norms and step size.

    PROBLEM is a name from `lwx problems`, or file.py:name.
    """
    diagnosis = lwx.check(problem)
    click.echo(diagnosis)
    if not diagnosis:
        failed = [name for name, verdict, _ in diagnosis.findings if verdict == "failed"]
        raise InputError(f"{problem} failed the check of {', '.join(failed)}; see above")


@click.command()
@click.argument("arguments", nargs=-1, required=True, metavar="[PROBLEM] DATA...")
@click.option("--psf", metavar="FILE", help="Undo the blur by this PSF, in place of a PROBLEM.")
@click.option(
    "--boundary", metavar="NAME", help="With --psf: reflect, periodic or zero [default: reflect]."
)
@click.option("--nonnegative", is_flag=True, help="Keep x >= 0.")
@click.option("--rule", default="auto", show_default=True, help="A rule's name, or file.py:name.")
@click.option("--kmax", type=int, metavar="K", help="The last k [default: until it is settled].")
@click.option("--method", metavar="NAME", help=f"{method_names.CHOICES} [default: the cheapest].")
@geometry_flags
@click.option("--max-seconds", type=float, metavar="S", help="Then take the best choice so far.")
@click.option(
    "--sigma", metavar="NUMBER|NAME", help="The noise's standard deviation, or its column."
)
@click.option("--delta", metavar="1%", help="The noise level, relative to the data's norm.")
@click.option("--skip-nan", is_flag=True, help="Leave out gaps and NaN in the data.")
@click.option("--tau", type=float, help="The factor of DP [default: the problem's own].")
@click.option("--omega", type=float, help="The step size [default: found from F'].")
@click.option("--discard", default=10, show_default=True, help="Seek minima from this k.")
@click.option("--simulate", is_flag=True, help="Rank the rules on an ensemble around the result.")
@click.option("--band", is_flag=True, help="Add the scatter over noise to the plot and the output.")
@click.option("-o", "--output", metavar="FILE", help="Save as .nc, .csv, .npy, .tif or .fits.")
@click.option("--plot", metavar="FILE", help="Save the diagnostic plot as .png, .pdf or .svg.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option(
    "--workers", type=int, metavar="N", help="Processes for several files [default: none]."
)
@click.option("--scheduler", metavar="ADDRESS", help="Solve several files on this Dask cluster.")
@reading_flags
def solve(
    arguments: tuple[str, ...],
    psf: str | None,
    boundary: str | None,
    nonnegative: bool,
    **options: Any,
) -> None:
    """Reconstruct from one measurement, or from each of several.

    PROBLEM is a name from `lwx problems`, or file.py:name; with --psf there is none. DATA is a
    text, .xlsx, .npy, .npz, .mat, NetCDF, TIFF, PNG or FITS file. On Ctrl-C or a failure, the best
    result so far is printed and saved.
    """
    problem, data = (psf, arguments) if psf else (arguments[0], arguments[1:])
    if not data:
        raise click.UsageError("Missing argument 'DATA...'. For an image alone, give --psf.")
    if boundary and not psf:
        raise InputError("--boundary is for a blur; give --psf too, or leave it out")
    outputs = Outputs(**{field.name: options.pop(field.name) for field in fields(Outputs)})
    outputs.require_possible(data, psf)
    reading = take_reading(options)
    with _own_code(problem):
        built = _blur(psf, boundary, data, reading) if psf else lwx.get_problem(problem)
        built = _nonnegative(built) if nonnegative else built
    with ExitStack() as stack:
        client = _client(stack, options.pop("workers"), options.pop("scheduler"))
        result: Solution | xr.Dataset
        try:
            with _own_code(problem):
                if len(data) == 1:
                    result = _solve_one(built, data[0], reading, options)
                    if outputs.output or outputs.plot or not outputs.as_json:
                        from lwx.solving.solver import compute_choices

                        compute_choices(result)
                else:
                    result = _solve_several(built, data, reading, options, client)
        except (Interrupted, InputError, RunError) as error:
            if (best := getattr(error, "result", getattr(error.__cause__, "result", None))) is None:
                raise
            outputs.deliver(best, client, is_interrupted=True)
            if outputs.output:
                click.echo(f"The best result so far is in {outputs.output}", err=True)
            raise
        outputs.deliver(result, client)


def _blur(
    psf: str, boundary: str | None, files: tuple[str, ...], reading: dict[str, Any]
) -> "Problem":
    """The deconvolution of images that have the shape of the first readable one."""
    import numpy as np

    from lwx.testbed.catalogue import BUILT_IN

    if files[0] in BUILT_IN or ".py:" in files[0]:
        raise InputError(f"--psf takes the place of {files[0]}; leave out the problem, or --psf")
    try:
        spread = lwx.read_data(psf)
    except InputError:  # it may have the image's channels
        spread = lwx.read_data(psf, variable=reading["variable"])
    errors, without_sigma = [], dict[str, Any](reading, sigma=None)
    for file in files:
        try:
            image = lwx.read_data(file, **without_sigma)
        except InputError as error:
            errors.append(error)
            continue
        problem = lwx.from_psf(
            "deconvolution", spread, np.shape(image), boundary=boundary or "reflect"
        )
        if abs((total := np.sum(spread)) - 1) > 0.01:
            click.echo(f"{psf} sums to {total:.4g}, not 1, and x is scaled accordingly", err=True)
        return problem
    raise errors[0]


def _nonnegative(problem: "Problem") -> "Problem":
    import numpy as np

    lower, upper = problem.bounds or (None, None)
    return problem.replace(bounds=(0 if lower is None else np.maximum(lower, 0), upper))


def _solve_one(
    problem: "Problem", file: str, reading: dict[str, Any], options: dict[str, Any]
) -> "Solution":
    from lwx.solving.from_file import read_for

    data, sigma = read_for(problem, file, **reading)
    own: dict[str, Any] = {} if sigma is None else {"sigma": sigma}
    return lwx.solve(problem, data, **options | own)


def _solve_several(
    problem: "Problem",
    files: tuple[str, ...],
    reading: dict[str, Any],
    options: dict[str, Any],
    client: Any,
) -> "xr.Dataset":
    from lwx.solving.from_file import read_for
    from lwx.solving.request import read_request
    from lwx.solving.series import solve_series
    from lwx.solving.series_layout import from_rows

    common_sigma = options.pop("sigma")

    def read(file: str) -> tuple[Any, Any] | InputError:
        try:
            data, sigma = read_for(problem, file, **reading)
        except InputError as error:
            return error
        return data, common_sigma if sigma is None else sigma

    series = from_rows(problem, [read(file) for file in files], files)
    request = read_request(has_sigma=series.sigma is not None, flank=True, **options)
    return solve_series(problem, series, request, client, progress=True)


def _client(stack: ExitStack, workers: int | None, scheduler: str | None) -> Any:
    if workers is None and scheduler is None:
        return None
    if workers is not None and scheduler is not None:
        raise InputError("--workers sets up a local cluster; drop it or --scheduler")
    from lwx.parallel import cluster

    if scheduler is not None:
        return stack.enter_context(cluster.joined(scheduler)).client
    workers = inputs.whole("workers", workers, high=1024)
    return stack.enter_context(cluster.local(workers, "127.0.0.1:8787")).client


@contextmanager
def _own_code(problem: str) -> Iterator[None]:
    """Report an exception in a user's functions by its place, with no traceback."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise RunError(f"{problem} failed: {describe_failure(error)}") from error

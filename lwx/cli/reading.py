"""The flags that say how to read a measurement's file."""

from collections.abc import Callable
from typing import Any

import click

from lwx import inputs
from lwx.errors import InputError

FLAGS = {
    "variable": click.option(
        "--variable", metavar="NAME", help="The array in a .npz, .mat, NetCDF or HDF5 file."
    ),
    "table": click.option("--table", metavar="TITLE|N", help="The table or sheet, from 1."),
    "rows": click.option("--rows", metavar="4-8", help="The first and last row of values, from 1."),
    "column": click.option(
        "--column",
        metavar="NAME|N",
        multiple=True,
        help="The column of values, from 1. Twice: the real and the imaginary part.",
    ),
    "conjugate": click.option("--conjugate", is_flag=True, help="The file holds -Im."),
    "sigma_column": click.option(
        "--sigma-column",
        metavar="NAME|N",
        multiple=True,
        help="The column of sigma, from 1. Twice: that of each part.",
    ),
    "decimal": click.option(
        "--decimal", metavar="point|comma", help="The decimal mark, if it is ambiguous."
    ),
    "transpose": click.option(
        "--transpose", is_flag=True, help="The file has its axes in reverse order."
    ),
}


def reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    for flag in reversed(FLAGS.values()):
        command = flag(command)
    return command


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Remove these flags from a command's options, and return them as keywords of `read_for`.

    --sigma stays among the options if it is a number, and otherwise names a column or a variable.
    """
    reading = {name: options.pop(name) for name in FLAGS} | {"skip_nan": options["skip_nan"]}
    reading["sigma"], sigma = reading.pop("sigma_column"), options["sigma"]
    if sigma is None:
        return reading
    if reading["sigma"]:
        raise InputError("--sigma and --sigma-column both give the noise; drop one of them")
    try:
        number = float(sigma)
    except ValueError:
        if not any(map(str.isalpha, sigma)):
            raise InputError(
                f"sigma is {sigma!r}; give a number above 0, such as 0.01, or a column's name"
            ) from None
        reading["sigma"], options["sigma"] = sigma, None
    else:
        options["sigma"] = inputs.positive("sigma", number)
    return reading

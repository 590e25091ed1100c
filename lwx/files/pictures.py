"""TIFF, PNG and FITS files. Their libraries load on first use, and sizes are checked first."""

import logging
import math
import re
import struct
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from io import BytesIO
from typing import IO, TYPE_CHECKING

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files.binary import Entries, Entry

if TYPE_CHECKING:
    from tifffile import TiffPageSeries

MAX_PIXELS = 2**26  # of one channel
MAX_MIB = 1024  # of a file
SUFFIXES = (".tif", ".tiff", ".btf", ".lsm", ".stk", ".png", ".fits", ".fit", ".fts", ".fz")
COLOURS = ("red", "green", "blue")
# What tifffile logs when it goes on without some pages.
_LOST_PAGES = re.compile(r"invalid (page )?offset|corrupted|missing|failed to (read|reshape)")


@contextmanager
def open_tiff(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    import tifffile

    with _losses_raised(), tifffile.TiffFile(BytesIO(raw), _multifile=False) as file:
        series = file.series
        if len({(one.shape, one.axes) for one in series}) == 1:  # perhaps saved plane by plane
            yield _tiff_entries(series, name)
            return
        yield {
            f"image{number}/{key}".rstrip("/"): entry
            for number, one in enumerate(series, 1)
            for key, entry in _tiff_entries([one], name).items()
        }


@contextmanager
def _losses_raised() -> Iterator[None]:
    losses = []

    def note(record: logging.LogRecord) -> bool:
        losses.extend(_LOST_PAGES.findall(record.getMessage()))
        return False  # which keeps remarks on harmless tags from the user too

    logging.getLogger("tifffile").addFilter(note)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(note)
    if losses:
        raise EOFError("some of its pages are missing")


def _tiff_entries(series: Sequence["TiffPageSeries"], name: str) -> Entries:
    """Series of one shape as a stack, with an entry for each channel."""
    from tifffile import PHOTOMETRIC

    first, page = series[0], series[0].keyframe
    lengths = dict(enumerate(first.shape))
    # In ImageJ's format, the planes of a stack whose axes were never named stand as grey channels.
    is_unnamed = first.axes == "CYX" and "mode=grayscale" in page.description
    channels = [axis for axis in lengths if first.axes[axis] in "CS" and not is_unnamed]
    count = math.prod(lengths.pop(axis) for axis in channels)
    shape = (len(series),) * (len(series) > 1) + tuple(lengths.values())
    _require_pixels(f"a tile of {name}", page.chunks, 4 * MAX_PIXELS)
    _require_pixels(name, (count, *shape) if count > 1 else shape, min(count, 4) * MAX_PIXELS)

    @cache
    def decode() -> Array:
        last = range(-len(channels), 0)
        return np.array([np.moveaxis(one.asarray(), channels, last) for one in series])

    is_colour = (
        page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and count == page.samplesperpixel
    )
    has_alpha = count == 2 and any(page.extrasamples)
    names = COLOURS if is_colour else [f"channel{i + 1}" for i in range(count - has_alpha)]
    return _by_channel(lambda: decode().reshape(*shape, count), shape, names, name)


@contextmanager
def open_png(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    from imagecodecs import png_decode

    width, height = struct.unpack_from(">II", raw, 16)
    names = COLOURS if raw[25] & 2 else ["grey"]  # by the colour type; a further channel is alpha
    yield _by_channel(cache(lambda: np.atleast_3d(png_decode(raw))), (height, width), names, name)


def _by_channel(
    decode: Callable[[], Array], shape: tuple[int, ...], names: Sequence[str], name: str
) -> Entries:
    """An entry for each channel along the last axis. A grey image in colour format has one."""
    _require_pixels(name, shape)

    def channel(index: int) -> Array:
        return decode()[..., index]

    if all(np.array_equal(channel(0), channel(i)) for i in range(1, len(names))):
        names = [""]
    return {key: Entry(shape, "numbers", partial(channel, i)) for i, key in enumerate(names)}


def require_grey(entries: Entries, name: str) -> None:
    if tuple(entries) == COLOURS:
        raise InputError(
            f"{name} is a colour image; take one channel with --variable red, green or blue, or "
            "save it in grey"
        )


@contextmanager
def open_fits(raw: bytes, name: str, limit: int) -> Iterator[Entries]:
    from astropy.io import fits

    with warnings.catch_warnings(action="ignore"), fits.open(BytesIO(raw)) as file:  # of headers
        images = {i: unit for i, unit in enumerate(file) if unit.is_image and unit.shape}
        for unit in images.values():
            _require_pixels(name, unit.shape)
        names = [unit.name for unit in images.values()]
        if not all(names) or len(set(names)) < len(names):
            names = [f"{unit.name or 'HDU'}{i}" for i, unit in images.items()]
        yield {
            key: Entry(unit.shape, "numbers", partial(getattr, unit, "data"))
            for key, unit in zip(names, images.values(), strict=True)
        }


def _require_pixels(what: str, shape: tuple[int, ...], limit: int = MAX_PIXELS) -> None:
    if math.prod(shape) > limit:
        raise InputError(
            f"{what} has {' x '.join(map(str, shape))} pixels, over the limit of {limit:,}; "
            "crop it, or cut it into tiles"
        )


def write_tiff(file: IO[bytes], values: Array) -> None:
    import tifffile

    tifffile.imwrite(file, _single(values), photometric="minisblack")


def write_fits(file: IO[bytes], values: Array) -> None:
    from astropy.io import fits

    fits.PrimaryHDU(_single(values)).writeto(file)


WRITERS = {".tif": write_tiff, ".tiff": write_tiff, ".fits": write_fits, ".fit": write_fits}


def _single(values: Array) -> Array:
    """As 32-bit floats, which viewers open, unless the values are beyond their range."""
    largest, single = abs(values[np.isfinite(values)]).max(initial=0), np.finfo(np.float32)
    is_lost = largest > single.max or 0 < largest < single.tiny / single.eps
    return values if is_lost else values.astype(np.float32)

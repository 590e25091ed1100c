"""TIFF, PNG and FITS files. Their libraries load on first use."""

from typing import IO

import numpy as np

from lwx.arrays import Array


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

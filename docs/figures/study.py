"""Draw the figure of the tutorial on studies: python docs/figures/study.py study.zarr"""

import sys
from pathlib import Path

import lwx
from lwx.plot.sweep import by_factor

stops = lwx.select(lwx.open(sys.argv[1])).drop_sel(rule="optimal")
ax = by_factor(lwx.summarize(stops, pool=["noise", "cells", "delta"]), "method")
ax.figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)

"""`read_table` on long tables, beside that of lwx 0.2.0: python benchmarks/reading.py FOLDER

FOLDER holds that version's package `lwx`. Each version runs in a process of its own, in turns.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from release import seconds, started
from timing import stay_on_one_core, verdict

ROWS, TURNS = 250_000, 3


def write_tables(folder, rows):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": np.arange(rows) / 8, "y": rng.normal(size=rows)})
    frame["sd"] = rng.random(rows)
    logged = frame.assign(y=frame.y.mask(frame.index % 1000 == 500), step="rest")
    paths = {name: Path(folder, f"{name}-{rows}.csv") for name in ("plain", "comma", "logger")}
    frame.to_csv(paths["plain"], index=False)
    frame.to_csv(paths["comma"], index=False, sep=";", decimal=",", float_format="%.5f")
    logged.to_csv(paths["logger"], index=False, float_format="%.5f")
    return paths


def tenfold(path):
    header, _, body = path.read_text().partition("\n")
    longer = path.with_stem(f"{path.stem}0")
    longer.write_text(f"{header}\n{body * 10}")
    return longer


def ratio(first, second):
    """The median ratio of two (process, path) readings, and the best time of the first."""
    turns = [[seconds(p, f"read {path}") for p, path in (first, second)] for _ in range(1 + TURNS)]
    return statistics.median(a / b for a, b in turns[1:]), min(a for a, _ in turns)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    stay_on_one_core()
    here, release = Path(__file__).resolve().parents[1], Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder, started(here) as new, started(release) as old:
        short = write_tables(folder, ROWS // 10)
        usual = {name: tenfold(path) for name, path in short.items()}
        long = {name: tenfold(path) for name, path in usual.items()}
        for name, path in usual.items():
            slowdown, best = ratio((new, path), (old, path))
            verdict(f"{name}, {ROWS:,} rows ({best:.2f} s): now / 0.2.0", slowdown, at_most=1)
            for more, fewer, rows in ((usual, short, ROWS), (long, usual, 10 * ROWS)):
                growth, _ = ratio((new, more[name]), (new, fewer[name]))
                verdict(f"{name}: {rows:,} rows / {rows // 10:,} rows", growth, at_most=12)

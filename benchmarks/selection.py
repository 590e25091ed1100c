"""`select` on 30,000 runs with auto, over the same with valley: python benchmarks/selection.py"""

import tempfile
from functools import partial
from pathlib import Path

from timing import cpu_seconds, verdict

import lwx
from lwx.rules.definitions import DEFAULT


def selected(ds, rules):
    return lwx.select(ds, rules).compute(scheduler="synchronous")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "runs.zarr")
        stored = lwx.run("shaw", seeds=7500, kmax=2**15, method="tikhonov", store=store)
        stored = stored.drop_vars("iterate_norm")  # which valley would read, and not use here
        for place, ds in {"a store": stored, "memory": stored.compute()}.items():
            for what, others in {"the default rules": DEFAULT[1:], "one rule": ()}.items():
                works = (partial(selected, ds, [own, *others]) for own in ("auto", "valley"))
                auto, valley = cpu_seconds(*works, repeats=2)
                label = f"{what} from {place}: {auto:.2f} s over {valley:.2f} s"
                verdict(label, auto / valley, at_most=3)

"""The twin's norms for a run that was recorded without them."""

import numpy as np

from lwx.arrays import Array
from lwx.methods.walk import Walker
from lwx.schema import TWIN
from lwx.solving.measurement import Measurement
from lwx.solving.recording import Run
from lwx.tracing.closed_form import ClosedForm, Filters, has_closed_form
from lwx.tracing.extras import Extras

_BATCH_BYTES = 2**20
_LARGEST_BATCH = 16  # points, so that Ctrl-C is heard


def twin_curves(walker: Walker, measurement: Measurement, run: Run) -> dict[str, Array]:
    """The twin's norms along k. Without a closed form, this repeats the run with its twin."""
    stage, problem, data = run.stage, walker.problem, [measurement.values]
    deviations = measurement.deviations(problem)
    if has_closed_form(walker):
        closed = ClosedForm(Filters(walker, stage.omega, stage.kmax), data, deviations)
        closed.advance(stage.kmax, lambda k: None)
        return {name: closed.results(stage.ks)[name][0] for name in TWIN}
    walk = walker.walk(data, stage.omega)
    extras = Extras(TWIN, walker, data, stage.omega, deviations)
    visit_bytes = 8 * walker.lanes * (problem.x_space.size + problem.y_space.size)
    batch = min(max(1, _BATCH_BYTES // visit_bytes), _LARGEST_BATCH)
    alive = stage.ks[stage.ks <= run["steps"]]
    curves = {name: np.full(stage.ks.size, np.nan) for name in TWIN}
    for start in range(0, alive.size, batch):
        ks = alive[start : start + batch]
        with np.errstate(all="ignore"):
            for name, values in extras.measure(ks, walk.visit(ks)).items():
                curves[name][start : start + ks.size] = values[:, 0]
    return curves

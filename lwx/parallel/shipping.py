"""Bring jobs to workers that share no file with the driver: once a worker, never once a task."""

import hashlib
import pickle
import threading
import uuid
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import cloudpickle
from distributed import WorkerPlugin, get_worker

import lwx
from lwx.checks.fingerprint import changed_values, fingerprint
from lwx.errors import RunError
from lwx.parallel.modules import SourceImporter, users_modules
from lwx.parallel.tasks import Values, Work
from lwx.problems.problem import SETTINGS, Problem
from lwx.problems.stacking import as_real
from lwx.scripts import describe_failure
from lwx.testbed.catalogue import from_script


class JobsPlugin(WorkerPlugin):
    """The jobs of a run. The scheduler hands them to each worker, also to one that joins later."""

    def __init__(self, jobs: Iterable[Work]) -> None:
        self.name = f"lwx-{uuid.uuid4().hex}"
        self.driver_signature = signature()
        self.pickled = {job.problem.name: _PickledJob(job) for job in jobs}
        has_users_code = any(job.has_users_code for job in self.pickled.values())
        self.importer = SourceImporter(users_modules() if has_users_code else [])

    @property
    def labels(self) -> list[str]:
        return list(self.pickled)

    def setup(self, worker: Any) -> None:
        self.jobs: dict[str, Work] = {}
        self.loading = threading.Lock()
        self.cancelled = threading.Event()
        self.importer.install()

    def teardown(self, worker: Any) -> None:
        self.cancelled.set()
        self.importer.remove()

    def job(self, label: str) -> Work:
        """The job of this label, which a worker loads when its first task needs it."""
        if signature() != self.driver_signature:
            raise RunError(
                f"a worker has lwx {signature()}, and the driver has {self.driver_signature}"
            )
        with self.loading:
            if label not in self.jobs:
                self.jobs[label] = self.pickled[label].load(self.cancelled)
        return self.jobs[label]


def compute(plugin_name: str, label: str, *arguments: Any) -> Values | RunError:
    """The task that a worker runs. It returns a failure, which the driver reports once."""
    plugin = cast(JobsPlugin, get_worker().plugins[plugin_name])
    try:
        return plugin.job(label).compute(*arguments)
    except RunError as error:
        return error


@cache
def signature() -> str:
    """The version of lwx, and a checksum of the code that results depend on."""
    root = Path(lwx.__file__).parent
    only_in_driver = {"cli", "files", "plot", "reporting", "statistics", "store"}
    files = [file for file in sorted(root.rglob("*.py")) if file.parent.name not in only_in_driver]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    return f"{lwx.__version__} ({hashlib.sha256(text.encode()).hexdigest()[:8]})"


class _FromScript:
    """Pickles as a call that runs the user's file again."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        origin = self.problem.origin
        settings = {key: getattr(self.problem, key) for key in (*SETTINGS, "exact_data")}
        is_real = as_real(self.problem) is self.problem
        return _rebuild, (origin["script"], origin["options"], settings, is_real)


def _rebuild(
    script: Any, options: dict[str, Any], settings: dict[str, Any], is_real: bool
) -> Problem:
    problem = from_script(script, options)
    return (as_real(problem) if is_real else problem).replace(**settings)


def _fingerprint(problem: Problem) -> dict[str, list[float]]:
    """The fingerprint of any problem, also of one that is complex or has no truth."""
    problem = as_real(problem)
    return fingerprint(problem.replace(truth=problem.x0) if problem.truth is None else problem)


class _PickledJob:
    """A job whose problem is pickled in each way that works, with the values that it must give."""

    def __init__(self, job: Work) -> None:
        problem = job.problem
        names = {field.name for field in fields(cast(Any, job))} - {"problem", "cancelled"}
        make_job = partial(type(job), **{name: getattr(job, name) for name in names})
        is_built_in = "built_in" in problem.origin and not callable(problem.noise)
        self.has_users_code = job.has_users_code or not is_built_in
        self.fingerprint = _fingerprint(problem) if self.has_users_code else {}
        self.pickles: list[bytes] = []
        self.pickling_failure = ""
        for payload, by_value in self._ways_to_pickle(problem):
            try:
                self.pickles.append(_dumps((payload, make_job), by_value))
            except Exception as error:
                self.pickling_failure = describe_failure(error)

    def _ways_to_pickle(self, problem: Problem) -> list[tuple[object, list[ModuleType]]]:
        """What to pickle, and the modules whose code goes with it. The best way comes first."""
        if not self.has_users_code:
            return [(problem, [])]
        modules = users_modules()
        if "script" in problem.origin:
            return [(problem, modules), (_FromScript(problem), modules)]
        return [(problem, modules), (problem, [])]

    def load(self, cancelled: threading.Event) -> Work:
        """The job, from the first pickle that gives the same values here as in the driver."""
        cause = self.pickling_failure
        for pickled in self.pickles:
            try:
                problem, make_job = pickle.loads(pickled)
                # A worker may hold another version of a module or of a data file.
                here = _fingerprint(problem) if self.has_users_code else {}
                changed = changed_values(self.fingerprint, here)
                if not changed:
                    return make_job(problem=problem, cancelled=cancelled)
                cause = f"there it gives other values of {', '.join(changed)}"
            except (Exception, SystemExit) as error:
                cause = describe_failure(error)
        raise RunError(
            f"it cannot be sent to the workers ({cause}); give them the same packages and data "
            "files as here, and name it as file.py:name"
        )


def _dumps(payload: Any, by_value: list[ModuleType]) -> bytes:
    with ExitStack() as stack:
        for module in by_value:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(payload)

"""Bring jobs to workers that share no file with the driver: once a worker, never once a task."""

import hashlib
import pickle
import sys
import threading
import uuid
from collections.abc import Iterable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
from distributed import WorkerPlugin, get_worker

import lwx
from lwx.ensemble.job import Job, Values
from lwx.errors import RunError
from lwx.problems.catalogue import from_script
from lwx.problems.problem import SETTINGS, Problem
from lwx.scripts import describe_failure


class Shipment(WorkerPlugin):
    """Packed jobs. The scheduler hands them to each worker, also to one that joins later."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        self.name, self.sender = f"lwx-{uuid.uuid4().hex}", signature()
        self.packed = {
            job.problem.name: (_pack(job.problem), job.points_per_octave, job.extras)
            for job in jobs
        }

    def setup(self, worker: Any) -> None:
        self.jobs: dict[str, Job] = {}
        self.unpacking, self.cancelled = threading.Lock(), threading.Event()

    def teardown(self, worker: Any) -> None:
        self.cancelled.set()

    def job(self, label: str) -> Job:
        if signature() != self.sender:
            raise RunError(f"a worker has lwx {signature()}, and the driver has {self.sender}")
        with self.unpacking:
            if label not in self.jobs:
                ways, points_per_octave, extras = self.packed[label]
                self.jobs[label] = Job(_unpack(ways), points_per_octave, extras, self.cancelled)
        return self.jobs[label]


def compute(shipment: str, label: str, deltas: np.ndarray, seeds: np.ndarray) -> Values | RunError:
    """The task that a worker runs. It returns a failure, which the driver reports once."""
    try:
        return get_worker().plugins[shipment].job(label).compute(deltas, seeds)  # type: ignore[attr-defined]
    except RunError as error:
        return error


@cache
def signature() -> str:
    """The version of lwx, and a checksum of the code that trajectories depend on."""
    root = Path(lwx.__file__).parent
    folders = ("problems", "kernels", "landweber", "ensemble")
    files = [
        root / "noise.py",
        *(f for name in folders for f in sorted((root / name).rglob("*.py"))),
    ]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    return f"{lwx.__version__} ({hashlib.sha256(text.encode()).hexdigest()[:8]})"


class _Rebuilt:
    """Pickles as a call that runs the user's file again."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        origin = self.problem.origin
        settings = {key: getattr(self.problem, key) for key in (*SETTINGS, "exact_data")}
        return _rebuild, (origin["script"], origin["options"], settings)


def _rebuild(script: Any, options: dict[str, Any], settings: dict[str, Any]) -> Problem:
    return from_script(script, options).replace(**settings)


def _pack(problem: Problem) -> list[bytes | str]:
    """Each way to send a problem, best first: a pickle, or why there is none."""
    own = [module for module in list(sys.modules.values()) if _is_users(module)]
    attempts: list[tuple[Any, list[ModuleType]]] = [(problem, own)]
    attempts += [(_Rebuilt(problem), own)] if "script" in problem.origin else [(problem, [])]
    ways: list[bytes | str] = []
    for payload, by_value in attempts:
        with ExitStack() as stack:
            for module in by_value:
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                ways.append(cloudpickle.dumps(payload))
            except Exception as error:
                ways.append(describe_failure(error))
    return ways


def _unpack(ways: list[bytes | str]) -> Problem:
    causes = [way for way in ways if isinstance(way, str)]
    for way in ways:
        if isinstance(way, bytes):
            try:
                return pickle.loads(way)
            except Exception as error:
                causes.append(describe_failure(error))
    raise RunError(
        f"it cannot be sent to the workers ({causes[-1]}); install what it imports on them, "
        "and name it as file.py:name"
    )


def _is_users(module: Any) -> bool:
    """Whether a module is the user's own, so that workers may lack it."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return (
        isinstance(file, str)
        and file.endswith(".py")
        and sys.modules.get(module.__name__) is module
        and module.__name__.partition(".")[0] not in ("lwx", *sys.stdlib_module_names)
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
    )

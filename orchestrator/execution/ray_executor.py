"""Runs tasks on the Ray that this process is connected to."""

import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ray
from ray import exceptions

import workers
from orchestrator.execution.executor import Lost
from orchestrator.execution.local_ray import REAL_HOME
from workers.task import Report, Task, run_task

_LOSSES = (
    exceptions.WorkerCrashedError,
    exceptions.NodeDiedError,
    exceptions.OutOfMemoryError,
    exceptions.LocalRayletDiedError,
    exceptions.ObjectLostError,
)


class RayExecutor:
    """Keeps a second task queued for each core: it hides the delay, and the autoscaler sees it."""

    def __init__(self, most_workers: int | None = None) -> None:
        self._most = most_workers
        # The driver retries, since it must first find out whether a replicate is to blame.
        self._remote = remote_call(num_cpus=1, max_retries=0)
        self._tasks: dict[Any, Task] = {}
        self._cores, self._counted = 0, float("-inf")

    def slots(self) -> int:
        if time.monotonic() - self._counted > 1:
            self._cores = int(ray.cluster_resources().get("CPU", 0))
            self._counted = time.monotonic()
        return max(min(self._cores, self._most or self._cores), 1)

    def has_room(self) -> bool:
        held_back = self._most is not None and self._most < self._cores
        return len(self._tasks) < self.slots() * (1 if held_back else 2)

    def submit(self, task: Task) -> None:
        self._tasks[self._remote.remote(pickle.dumps((run_task, task)))] = task

    def wait(self, seconds: float) -> list[tuple[Task, Report | Lost]]:
        ready, rest = ray.wait(list(self._tasks), timeout=seconds)
        if ready and rest:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        return [(self._tasks.pop(reference), outcome(reference)) for reference in ready]

    def cancel(self) -> None:
        """Leave nothing running in a Ray that outlives the run."""
        for reference in self._tasks:
            ray.cancel(reference, force=True)
        self._tasks.clear()


def outcome(reference: Any) -> Any:
    """What a `remote_call` returned, or `Lost`. Its bad input and storage errors are raised."""
    try:
        value = pickle.loads(ray.get(reference))
    except _LOSSES as error:
        memory = isinstance(error, exceptions.OutOfMemoryError)
        return Lost("its node ran out of memory." if memory else "its worker or node was lost.")
    if isinstance(value, Exception):
        raise value
    return value


def remote_call(**options: Any) -> Any:
    """A Ray function that takes a pickled (function, argument), and returns the pickled result."""
    return ray.remote(**options)(_entry(str(Path(workers.__file__).parents[1]), REAL_HOME))


def _entry(root: str, real_home: str) -> Callable[[bytes], bytes]:
    # A nested function travels by value, so it runs before any of our packages is imported. The
    # folder of a user's own Ray session may hold a workers.py, and must not come first.
    def mcstudy(message: bytes) -> bytes:
        import os
        import pickle
        import sys

        if real_home in os.environ:
            os.environ["HOME"] = os.environ[real_home]
        sys.path.insert(0, root)
        try:
            import workers  # noqa: F401
            from estimators.errors import InputError
            from results_store.storage import StorageError
        finally:
            sys.path.remove(root)
        function, argument = pickle.loads(message)
        try:
            return pickle.dumps(function(argument))
        except (InputError, StorageError) as error:
            return pickle.dumps(error)

    return mcstudy

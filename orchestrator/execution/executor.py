"""The interface between the driver and whatever runs its tasks, and the serial executor."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from results_store.cache.cached_source import Pool
from workers.blame import Unhealthy
from workers.task import Task, TaskResult, run_task


@dataclass(frozen=True)
class Lost:
    """A task whose worker died."""

    reason: str


Ended = list[tuple[Task, TaskResult | Lost]]


class Executor(ABC):
    #: When a node was last seen to be gone, by `time.monotonic`.
    node_lost_at = -math.inf
    #: The workers that read rows for tables. None if the driver reads them itself.
    pool: Pool | None = None

    def slots(self) -> int:
        """How many tasks can run at once, just now."""
        return 1

    @abstractmethod
    def has_room(self) -> bool: ...

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def wait(self, seconds: float) -> Ended:
        """The tasks that have ended, as soon as there is one or after `seconds`."""

    @abstractmethod
    def cancel(self) -> None:
        """Drop every task that has not ended. More may be submitted afterwards."""

    def expect(self, seconds: float) -> None:  # noqa: B027
        """Tell the executor how much work is left, in seconds for one slot."""

    def forget(self, task: Task) -> None:  # noqa: B027
        """Stop waiting for a task that may have been on a lost node."""


class SerialExecutor(Executor):
    def __init__(self) -> None:
        self._tasks: list[Task] = []

    def has_room(self) -> bool:
        return not self._tasks

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def wait(self, seconds: float) -> Ended:
        tasks, self._tasks = self._tasks, []
        return [(task, _outcome(task)) for task in tasks]

    def cancel(self) -> None:
        self._tasks.clear()


def _outcome(task: Task) -> TaskResult | Lost:
    """A lost task is run again in a child process, which this process can replace."""
    try:
        return run_task(task)
    except Unhealthy as error:
        return Lost(str(error))
    except MemoryError:
        return Lost("it ran out of memory.")

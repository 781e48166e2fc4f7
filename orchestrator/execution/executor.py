"""What the driver needs from whatever runs its tasks, and the simplest such thing."""

from dataclasses import dataclass
from typing import Protocol

from workers.task import Task, TaskResult, run_task


@dataclass(frozen=True)
class Lost:
    """A task whose worker died."""

    reason: str


class Executor(Protocol):
    def slots(self) -> int:
        """How many tasks can run at once, just now."""

    def has_room(self) -> bool: ...

    def submit(self, task: Task) -> None: ...

    def wait(self, seconds: float) -> list[tuple[Task, TaskResult | Lost]]:
        """The tasks that have ended, as soon as there is one or after `seconds`."""


class SerialExecutor:
    def __init__(self) -> None:
        self._tasks: list[Task] = []

    def slots(self) -> int:
        return 1

    def has_room(self) -> bool:
        return not self._tasks

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def wait(self, seconds: float) -> list[tuple[Task, TaskResult | Lost]]:
        tasks, self._tasks = self._tasks, []
        return [(task, run_task(task)) for task in tasks]

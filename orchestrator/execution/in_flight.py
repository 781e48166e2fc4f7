"""The tasks that are under way, and which of them should not be waited for any longer.

Ray may take minutes to fail a task whose host has fallen silent, and never fails one whose
worker is merely stuck. Doing such work twice is safe, since each replicate is counted once.
"""

import time
from collections import Counter
from dataclasses import dataclass

from orchestrator.execution.executor import Executor
from orchestrator.planning.scheduler import Scheduler
from workers.task import Task

#: No task is overdue before this time, which allows for a worker's start and a slow write.
LEAST_PATIENCE_SECONDS = 20.0


@dataclass
class _SentTask:
    task: Task
    since: float
    is_duplicated: bool = False


class InFlight:
    def __init__(self, scheduler: Scheduler, executor: Executor) -> None:
        self._scheduler, self._executor = scheduler, executor
        self._sent: dict[int, _SentTask] = {}
        self._duplicates: Counter[str] = Counter()
        self._next_look = 0.0

    def __len__(self) -> int:
        return len(self._sent)

    def send(self, task: Task) -> None:
        self._sent[id(task)] = _SentTask(task, time.monotonic())
        self._executor.submit(task)

    def finish(self, task: Task) -> None:
        """Return the task's unfinished replicates to the scheduler, unless that has been done."""
        if not self._sent.pop(id(task)).is_duplicated:
            self._scheduler.release(task.spans)

    def release_overdue(self, slots: int) -> int:
        """Return the work of overdue tasks to the scheduler, and count those tasks.

        The driver does not know which node runs a task. So after a node is lost, every overdue task
        that was sent before the loss is given up. At other times, an overdue task is duplicated
        only if a slot is idle.
        """
        if (now := time.monotonic()) < self._next_look:
            return 0
        self._next_look = now + 1
        idle = 0 if self._scheduler.has_untaken else slots - len(self._sent)
        count, slowest = 0, None
        for flight in list(self._sent.values()):
            may_be_lost = flight.since < self._executor.node_lost_at
            if now - flight.since < LEAST_PATIENCE_SECONDS:
                break
            if not may_be_lost and (flight.is_duplicated or count >= idle):
                continue
            slowest = self._scheduler.slowest_step() if slowest is None else slowest
            # With nothing measured, a task that is stuck cannot be told from one that is slow.
            if not (slowest or may_be_lost) or now - flight.since < self._patience(flight, slowest):
                continue
            if not flight.is_duplicated:
                flight.is_duplicated = True
                self._scheduler.release(flight.task.spans)
                self._duplicates.update(() if may_be_lost else flight.task.cells.keys())
                count += 1
            if may_be_lost:
                self._executor.forget(flight.task)
                del self._sent[id(flight.task)]
        return count

    def _patience(self, flight: _SentTask, slowest: float) -> float:
        task, work, step = flight.task, 0.0, 0.0
        for id, start, stop in task.spans:
            cell = self._scheduler.cells[id]
            work += (stop - start) * cell.cost if cell.cost else task.seconds
            step = max(step, cell.step_seconds or slowest)
        # A task may wait behind another as long as itself. Code that hangs must not fill every
        # slot with copies, so each copy is waited for longer.
        expected = min(work, task.seconds) + step
        duplicates = max(self._duplicates[id] for id in task.cells) - flight.is_duplicated
        return (LEAST_PATIENCE_SECONDS + 3 * expected) * 3 ** min(max(duplicates, 0), 20)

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

#: Allows for a worker's start, and for a slow write.
LEAST_PATIENCE_SECONDS = 20.0


@dataclass
class _Flight:
    task: Task
    since: float
    is_doubled: bool = False


class InFlight:
    def __init__(self, scheduler: Scheduler, executor: Executor) -> None:
        self._scheduler, self._executor = scheduler, executor
        self._flights: dict[int, _Flight] = {}
        self._doublings: Counter[str] = Counter()
        self._next_look = 0.0

    def __len__(self) -> int:
        return len(self._flights)

    def send(self, task: Task) -> None:
        self._flights[id(task)] = _Flight(task, time.monotonic())
        self._executor.submit(task)

    def land(self, task: Task) -> None:
        """Give the scheduler back what the task has left undone, unless another task has it."""
        if not self._flights.pop(id(task)).is_doubled:
            self._scheduler.release(task.spans)

    def release_overdue(self, slots: int) -> int:
        """Give the scheduler back the work of overdue tasks, and count them.

        Which node a task is on is not known. After a node is lost, any overdue task from before
        is given up. Otherwise one is doubled only for a slot that has nothing else to do.
        """
        if (now := time.monotonic()) < self._next_look:
            return 0
        self._next_look = now + 1
        idle = 0 if self._scheduler.has_untaken else slots - len(self._flights)
        count, slowest = 0, None
        for flight in list(self._flights.values()):
            is_doubted = flight.since < self._executor.node_lost_at
            if now - flight.since < LEAST_PATIENCE_SECONDS:
                break
            if not is_doubted and (flight.is_doubled or count >= idle):
                continue
            slowest = self._scheduler.slowest_step() if slowest is None else slowest
            # With nothing measured, a task that is stuck cannot be told from one that is slow.
            if not (slowest or is_doubted) or now - flight.since < self._patience(flight, slowest):
                continue
            if not flight.is_doubled:
                flight.is_doubled = True
                self._scheduler.release(flight.task.spans)
                self._doublings.update(() if is_doubted else flight.task.cells.keys())
                count += 1
            if is_doubted:
                self._executor.forget(flight.task)
                del self._flights[id(flight.task)]
        return count

    def _patience(self, flight: _Flight, slowest: float) -> float:
        task, work, step = flight.task, 0.0, 0.0
        for id, start, stop in task.spans:
            cell = self._scheduler.cells[id]
            work += (stop - start) * cell.cost if cell.cost else task.seconds
            step = max(step, cell.step_seconds or slowest)
        # A task may wait behind another as long as itself. Code that hangs must not fill every
        # slot with copies, so each copy is waited for longer.
        expected = min(work, task.seconds) + step
        doublings = max(self._doublings[id] for id in task.cells) - flight.is_doubled
        return (LEAST_PATIENCE_SECONDS + 3 * expected) * 3 ** min(max(doublings, 0), 20)

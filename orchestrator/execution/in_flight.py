"""The tasks that are under way, and which of them should not be waited for any longer.

Ray may take minutes to fail a task whose host has fallen silent, and never fails one whose
worker is merely stuck. Doing such work twice is safe, since each replicate is counted once.
"""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

from orchestrator.execution.executor import Executor, Submitted
from orchestrator.planning.scheduler import Scheduler
from workers.task import Task

#: No task is overdue before this time, which allows for a worker's start and a slow write.
LEAST_PATIENCE_SECONDS = 20.0


class InFlight:
    """Tasks can stay under way from one round of `[solve]` to the next: see `follow`."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self._scheduler = Scheduler([], [])
        #: Each task, and whether its work has been handed out again.
        self._sent: dict[Submitted[Task], bool] = {}
        self._given_up: list[Submitted[Task]] = []
        self._duplicates: Counter[str] = Counter()
        self._next_look = 0.0

    def __len__(self) -> int:
        return len(self._sent)

    def follow(self, scheduler: Scheduler) -> None:
        """Take work from this scheduler from now on."""
        self._scheduler = scheduler
        for sent, is_duplicated in self._sent.items():
            scheduler.reserve(() if is_duplicated else sent.call.spans)

    def send(self, task: Task) -> None:
        self._sent[self.executor.submit(task)] = False

    def wait(self, seconds: float) -> Iterator[tuple[Task, Any]]:
        """Yield the tasks that end. Then return their unfinished replicates to the scheduler."""
        for sent, outcome in self.executor.wait(self._sent, seconds) if self._sent else ():
            is_duplicated = self._sent.pop(sent)
            yield sent.call, outcome
            if not is_duplicated:
                self._scheduler.release(sent.call.spans)

    def cancel(self) -> None:
        self.executor.cancel([*self._sent, *self._given_up])
        self._sent, self._given_up = {}, []

    def release_overdue(self, slots: int) -> int:
        """Return the work of overdue tasks to the scheduler, and count those tasks.

        The driver does not know which node runs a task. So after a node is lost, every overdue task
        that was sent before the loss is given up. At other times, an overdue task is duplicated
        only if a slot is idle.
        """
        if (now := time.monotonic()) < self._next_look:
            return 0
        self._next_look = now + 1 + len(self._sent) / 1000
        # A slot that only works ahead counts as idle.
        wanted = (self._scheduler.is_wanted(sent.call.spans[0]) for sent in self._sent)
        idle = 0 if self._scheduler.has_untaken else slots - sum(wanted)
        count, slowest = 0, None
        for sent, is_duplicated in list(self._sent.items()):
            task, may_be_lost = sent.call, sent.since < self.executor.node_lost_at
            if now - sent.since < LEAST_PATIENCE_SECONDS:
                break
            if not may_be_lost and (is_duplicated or count >= idle):
                continue
            slowest = self._scheduler.slowest_step() if slowest is None else slowest
            # With nothing measured, a task that is stuck cannot be told from one that is slow.
            if not (slowest or may_be_lost) or now - sent.since < self._patience(sent, slowest):
                continue
            if not is_duplicated:
                self._sent[sent] = True
                self._scheduler.release(task.spans)
                self._duplicates.update(() if may_be_lost else task.cells.keys())
                count += 1
            if may_be_lost:
                self._given_up.append(sent)
                del self._sent[sent]
        return count

    def _patience(self, sent: Submitted[Task], slowest: float) -> float:
        task, work, step = sent.call, 0.0, 0.0
        for id, start, stop in task.spans:
            cell = self._scheduler.cells[id]
            work += (stop - start) * cell.cost if cell.cost else task.seconds
            step = max(step, cell.step_seconds or slowest)
        # A task may wait behind another as long as itself. Code that hangs must not fill every
        # slot with copies, so each copy is waited for longer.
        expected = min(work, task.seconds) + step
        duplicates = max(self._duplicates[id] for id in task.cells) - self._sent[sent]
        return (LEAST_PATIENCE_SECONDS + 3 * expected) * 3 ** min(max(duplicates, 0), 20)

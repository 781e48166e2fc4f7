"""The default executor: it starts on one core at once, and adds Ray when that saves time."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from orchestrator.execution.child_executor import ChildExecutor
from orchestrator.execution.executor import Ended, Executor, Lost, SerialExecutor
from orchestrator.execution.machine import idle_seconds
from workers.task import Task

if TYPE_CHECKING:
    from orchestrator.execution.ray.executor import RayExecutor

#: About what it costs to start Ray and its workers, and to stop them.
RAY_SECONDS = 5.0
#: The cost of Ray when no core is idle. Ray then starts slowly, and its workers must compete with
#: other processes.
_BUSY_RAY_SECONDS = 20.0
#: Do not decide before this much work is done. The first replicates include imports and caching, so
#: they overstate the time that is left.
_SETTLING_SECONDS = 1.5
_OVERRUN_SECONDS = 2.0
#: The number of tasks to queue for the first slot, to keep it busy while Ray starts.
_STOCK = 8


def is_worth_ray(spent: float, left: float, slots: int, is_busy: bool = False) -> bool:
    """Whether to start Ray, after `spent` seconds of work and with about `left` to come."""
    # With `[stop]`, `left` covers only the next step. So expect at least half as much work again as
    # has been done.
    expected = max(left, spent / 2 if left > 1 else 0)
    cost = _BUSY_RAY_SECONDS if is_busy else RAY_SECONDS
    return spent > _SETTLING_SECONDS and expected * (1 - 1 / slots) > cost


class DefaultExecutor(Executor):
    """The first slot is a child process, also after Ray has started.

    A built-in kind runs in the driver's own process until Ray is needed.
    """

    def __init__(
        self,
        slots: int,
        threads: int,
        runs_user_code: bool,
        start_ray: Callable[[int], "RayExecutor | None"],
    ) -> None:
        self._slots, self._threads, self._start_ray = slots, threads, start_ray
        self._child = ChildExecutor(threads) if runs_user_code else None
        self._serial = SerialExecutor()
        self._ray: RayExecutor | None = None
        self._is_due = False
        self._results, self._spent, self._overhead = 0, 0.0, 0.0
        self._began, self._idle_before = time.monotonic(), idle_seconds()

    def slots(self) -> int:
        """Includes the slots of workers that have not started yet.

        Otherwise the first task would take too much of the work.
        """
        return self._slots

    def expect(self, seconds: float) -> None:
        if self._ray is not None or self._slots == 1:
            return
        child = self._child
        # A very slow replicate gives no timing until it ends. If other tasks are waiting behind it,
        # start Ray without a timing.
        is_slow = child is not None and len(child) > 1 and child.overrun() > _OVERRUN_SECONDS
        # Where rows are cheap, writing and summing them takes as long as computing them.
        spent = self._spent + self._overhead
        left = seconds * spent / self._spent if self._spent else seconds
        is_worth_it = self._results > 1 and is_worth_ray(spent, left, self._slots, self._is_busy())
        if is_slow or is_worth_it:
            self._is_due = True
            self._child = ChildExecutor(self._threads) if child is None else child

    def _is_busy(self) -> bool:
        """Whether, since the run began, less than a quarter of a core has been idle."""
        if self._idle_before is None or (idle := idle_seconds()) is None:
            return False
        return idle - self._idle_before < (time.monotonic() - self._began) / 4

    def has_room(self) -> bool:
        if self._child is None:
            return self._serial.has_room()
        if self._is_due:
            return len(self._child) < _STOCK
        return self._child.has_room() or (self._ray is not None and self._ray.has_room())

    def submit(self, task: Task) -> None:
        child, ray = self._child, self._ray
        if child is None:
            self._serial.submit(task)
        elif ray is None or not len(child) or (child.has_room() and not ray.has_idle_slot()):
            child.submit(task)
        else:
            ray.submit(task)

    def wait(self, seconds: float) -> Ended:
        if self._is_due:
            self._is_due, self._ray = False, self._start_ray(self._slots - 1)
            if self._ray is None:
                self._slots = 1
        child, ray = self._child, self._ray
        if child is None:
            ended = self._serial.wait(seconds)
        elif ray is None:
            ended = child.wait(seconds)
        else:
            ended = _wait_for_both(child, ray, seconds)
        for _, outcome in ended:
            if not isinstance(outcome, Lost):
                # The first task also pays for imports.
                self._overhead += outcome.overhead if self._results else 0
                self._results += 1
                self._spent += sum(span.seconds for span in outcome.spans)
        return ended

    def cancel(self) -> None:
        self._is_due = False
        for each in (self._serial, self._child, self._ray):
            if each is not None:
                each.cancel()

    def close(self) -> None:
        if self._child is not None:
            self._child.close()


def _wait_for_both(child: ChildExecutor, ray: "RayExecutor", seconds: float) -> Ended:
    """Wait for the child and for Ray.

    First move tasks from the child's queue to Ray, if they can start sooner there.
    """
    while (len(child) > 1 and ray.has_idle_slot()) or (len(child) > 2 and ray.has_room()):
        if (task := child.take_back()) is None:
            break
        ray.submit(task)
    if not len(ray):
        return child.wait(seconds)
    return ray.wait(min(seconds, 0.1)) + child.wait(0)

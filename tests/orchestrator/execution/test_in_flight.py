"""When work is handed out again, on a clock that the test moves."""

from types import SimpleNamespace

import pytest

from orchestrator.execution import in_flight
from orchestrator.execution.executor import SerialExecutor
from orchestrator.planning.scheduler import Scheduler
from results_store.manifest import CellRecord
from results_store.parts.part import DoneSpan
from workers.task import Task


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(in_flight, "time", clock)
    return clock


class Flying:
    """A cell whose first replicate took `cost` seconds, and tasks that never end."""

    def __init__(self, replicates, cost=1.0):
        self._cell = CellRecord("a", "0", {}, [], None, None, 8, True, replicates, "complete")
        self.scheduler = Scheduler([self._cell], [DoneSpan("a", 0, 1, cost, 0)] if cost else [])
        self.executor = SerialExecutor()
        self.tasks = in_flight.InFlight(self.scheduler, self.executor)

    def send(self):
        task = Task(None, self.scheduler.take(0.0, 1), {"a": self._cell}, 2.0, 9e99)
        self.tasks.send(task)
        return task


def test_an_overdue_task_is_doubled_only_for_an_idle_slot_at_the_end(clock):
    flying = Flying(3)
    first = flying.send()
    clock.now = 1000
    assert flying.tasks.release_overdue(slots=8) == 0  # There is other work.
    flying.send()
    clock.now += 2
    assert flying.tasks.release_overdue(slots=2) == 0
    clock.now += 2
    assert flying.tasks.release_overdue(slots=8) == 1
    assert flying.send().spans == first.spans
    # What the first leaves undone belongs to its copy.
    flying.tasks.finish(first)
    assert not flying.scheduler.has_untaken


@pytest.mark.parametrize("cost", [600.0, None], ids=["slow", "not measured"])
def test_a_slow_replicate_is_not_overdue(clock, cost):
    flying = Flying(2 if cost else 1, cost)
    flying.send()
    clock.now = 1000
    assert flying.tasks.release_overdue(slots=8) == 0


def test_code_that_hangs_for_a_day_does_not_fill_the_slots(clock):
    flying = Flying(2)
    flying.send()
    for clock.now in range(0, 86400, 10):
        if flying.tasks.release_overdue(slots=100):
            flying.send()
    assert 3 < len(flying.tasks) < 10


@pytest.mark.parametrize("cost", [1.0, None])
def test_after_a_node_is_lost_overdue_tasks_give_up_their_room(clock, cost):
    flying = Flying(1000, cost)
    stuck = [flying.send() for _ in range(4)]
    clock.now = 59
    flying.send()
    clock.now = flying.executor.node_lost_at = 60
    assert flying.tasks.release_overdue(slots=1) == 4
    assert len(flying.tasks) == 1
    assert [flying.send().spans for _ in stuck] == [task.spans for task in stuck]

"""When work is handed out again, on a clock that the test moves."""

from types import SimpleNamespace

import pytest

from orchestrator.execution import in_flight
from orchestrator.execution.executor import Submitted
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
    """A cell whose first replicate took `cost` seconds, and tasks that end only when told to."""

    node_lost_at = -1.0

    def __init__(self, clock, replicates, cost=1.0):
        self._cell = CellRecord("a", "0", {}, [], None, None, 8, True, replicates, "complete")
        self._clock, self.scheduler = clock, Scheduler([self._cell], [])
        if cost:
            self.scheduler.finish(DoneSpan("a", 0, 1, cost, 0))
        self.tasks = in_flight.InFlight(self)
        self.tasks.follow(self.scheduler)

    def send(self):
        task = Task(None, self.scheduler.take(0.0, 1), {"a": self._cell}, 2.0, 9e99)
        self.tasks.send(task)
        return task

    def submit(self, call):
        return Submitted(call, since=self._clock.now)

    def wait(self, calls, seconds):
        return [(next(iter(calls)), None)]


def test_an_overdue_task_is_doubled_only_for_an_idle_slot_at_the_end(clock):
    flying = Flying(clock, 3)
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
    assert list(flying.tasks.wait(0)) == [(first, None)]
    assert not flying.scheduler.has_untaken


@pytest.mark.parametrize("cost", [600.0, None], ids=["slow", "not measured"])
def test_a_slow_replicate_is_not_overdue(clock, cost):
    flying = Flying(clock, 2 if cost else 1, cost)
    flying.send()
    clock.now = 1000
    assert flying.tasks.release_overdue(slots=8) == 0


def test_code_that_hangs_for_a_day_does_not_fill_the_slots(clock):
    flying = Flying(clock, 2)
    flying.send()
    for clock.now in range(0, 86400, 10):
        if flying.tasks.release_overdue(slots=100):
            flying.send()
    assert 3 < len(flying.tasks) < 10


@pytest.mark.parametrize("cost", [1.0, None])
def test_after_a_node_is_lost_overdue_tasks_give_up_their_room(clock, cost):
    flying = Flying(clock, 1000, cost)
    stuck = [flying.send() for _ in range(4)]
    clock.now = 59
    flying.send()
    clock.now = flying.node_lost_at = 60
    assert flying.tasks.release_overdue(slots=1) == 4
    assert len(flying.tasks) == 1
    assert [flying.send().spans for _ in stuck] == [task.spans for task in stuck]

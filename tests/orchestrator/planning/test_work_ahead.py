from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.virtual_cluster import used_share
from orchestrator.planning.scheduler import Scheduler
from orchestrator.planning.stop_rules import next_checkpoint
from orchestrator.planning.work_ahead import LIKELY, POSSIBLE, WorkAhead
from results_store.manifest import CellRecord
from results_store.parts.part import DoneSpan

CAP = 20_000


def waiting_cells(needs):
    """Cells whose first 500 replicates are done, each with a forecast of what it needs."""
    cells = [CellRecord(id, "0", {}, [], None, None, 8, True, 500, "unfinished") for id in needs]
    scheduler = Scheduler(cells, [DoneSpan(id, 0, 500, 5.0, 0) for id in needs])
    ahead = WorkAhead(scheduler, CAP)
    for id, needed in needs.items():
        ahead.forecast(scheduler.cells[id], needed)
    return scheduler, ahead


def test_the_replicates_that_are_likeliest_to_be_wanted_come_first():
    _, ahead = waiting_cells({"nearly precise": 520, "far from it": 1000})
    assert ahead.take(1e9, LIKELY) == (("far from it", 500, 750),)
    assert ahead.take(1e9, LIKELY) == (("far from it", 750, 1125),)
    assert ahead.take(1e9, LIKELY) == ()
    assert ahead.take(0, POSSIBLE) == (("nearly precise", 500, 501),)


def test_a_cell_that_has_ended_gets_no_more():
    scheduler, ahead = waiting_cells({"a": 5000})
    scheduler.decide(scheduler.cells["a"], 500, "complete")
    assert ahead.take(1, POSSIBLE) == ()
    assert scheduler.seconds_left == 0


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(500, 2 * CAP), min_size=1, max_size=5), st.floats(1, 100))
def test_no_replicate_is_taken_twice_and_no_task_crosses_a_checkpoint(needs, seconds):
    checkpoints = [500]
    while checkpoints[-1] < CAP:
        checkpoints.append(next_checkpoint(checkpoints[-1], CAP))
    needs = {str(number): needed for number, needed in enumerate(needs)}
    (_, ahead), ends = waiting_cells(needs), dict.fromkeys(needs, 500)
    while task := ahead.take(seconds, POSSIBLE):
        assert len({span.cell for span in task}) == len(task)
        for id, start, stop in task:
            assert start == ends[id] and not any(start < each < stop for each in checkpoints)
            ends[id] = stop
    for id, needed in needs.items():
        assert ends[id] == next((each for each in checkpoints if each > POSSIBLE * needed), CAP)


def test_in_virtual_time_stop_keeps_a_hundred_slots_busy():
    assert used_share(100, with_stop=True, seed=1, cells=20) > 0.9

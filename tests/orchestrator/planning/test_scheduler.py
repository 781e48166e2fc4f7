from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.planning.scheduler import Scheduler, task_seconds
from results_store.hashes import hash_values
from results_store.manifest import CellRecord
from results_store.parts.part import DoneSpan
from results_store.postponed import Postponed


def cell(id, target, block=8, divisible=False):
    return CellRecord(id, "0", {}, [], None, None, block, divisible, target, "complete")


@given(
    st.lists(st.tuples(st.integers(1, 200), st.integers(1, 40), st.booleans()), max_size=5),
    st.randoms(use_true_random=False),
)
def test_each_replicate_is_done_once_whatever_is_lost_or_cut_short(shapes, random):
    cells = [cell(str(number), *shape) for number, shape in enumerate(shapes)]
    scheduler, flying, done = Scheduler(cells, []), [], Counter()
    losses = 10
    while scheduler.done < scheduler.wanted:
        while len(flying) < 4 and (task := scheduler.take(1.0, 2)):
            flying.append(task)
        task = flying.pop(random.randrange(len(flying)))
        for name, start, stop in task:
            if losses and random.random() < 0.3:
                stop, losses = random.randint(start, stop), losses - 1
            if stop > start:
                scheduler.finish(DoneSpan(name, start, stop, 0.02 * (stop - start), start))
                done.update((name, index) for index in range(start, stop))
        scheduler.release(task)
    assert done == Counter((each.id, index) for each in cells for index in range(each.target))


def test_a_task_takes_the_time_asked_and_ends_on_a_block():
    scheduler = Scheduler([cell("a", 10**9, block=64)], [DoneSpan("a", 0, 64, 0.064, 0)])
    ((_, start, stop),) = scheduler.take(2.0, slots=2)
    assert (start, stop % 64) == (64, 0)
    assert 2000 <= stop - start <= 2064


def test_small_cells_share_a_task():
    cells = [cell(str(number), 8) for number in range(5000)]
    scheduler = Scheduler(cells, [DoneSpan("0", 0, 8, 0.005, 0)])
    assert 195 <= len(scheduler.take(1.0, slots=2)) <= 205


def test_a_day_on_one_core_makes_under_a_thousand_parts():
    elapsed = parts = 0
    while elapsed < 86400:
        elapsed, parts = elapsed + task_seconds(elapsed, slots=1), parts + 1
    assert parts < 1000


@given(st.sets(st.integers(0, 59), max_size=6), st.booleans(), st.booleans())
def test_postponed_replicates_come_last_and_the_least_tried_first(slow, divisible, is_known):
    scheduler, unit = Scheduler([cell("a", 60, 8, divisible)], []), 1 if divisible else 8
    stopped = {at - at % unit: 100.0 - at for at in sorted(slow)}
    waiting, order = dict(stopped), []
    for at in stopped if is_known else ():
        scheduler.postpone(Postponed("a", at, waiting.pop(at)))
    while scheduler.done < scheduler.wanted:
        scheduler.resume_postponed()
        task = scheduler.take(1.0, 1)
        assert task
        _, start, stop = task[0]
        stop = min([stop, *(at for at in waiting if at >= start)])
        if stop in waiting and stop < task[0].stop:
            scheduler.postpone(Postponed("a", stop, waiting.pop(stop)))
        if stop > start:
            scheduler.finish(DoneSpan("a", start, stop, 0.01, start))
            order += range(start, stop)
        scheduler.release(task)
    last = [at for first in reversed(stopped) for at in range(first, min(first + unit, 60))]
    assert order == [at for at in range(60) if at not in last] + last


def test_a_first_call_does_not_count_once_a_replicate_has_been_timed():
    scheduler = Scheduler([cell("a", 1002, divisible=True)], [])
    scheduler.finish(DoneSpan("a", 0, 1, 3.0, 0), is_first_call=True)
    scheduler.finish(DoneSpan("a", 1, 2, 0.01, 1))
    assert scheduler.seconds_left == pytest.approx(10)


@pytest.mark.parametrize("count", [5, 12, 60, 300, 3000])
@pytest.mark.parametrize("ratio", [30, 1000])
def test_at_a_quarter_of_the_way_the_time_left_allows_for_slow_cells_to_come(count, ratio):
    """Each cell of the grid is slower than the one before it. All take a minute together."""
    weights = {hash_values(number): ratio ** (number / count) for number in range(count)}
    costs = {id: 60 * weight / sum(weights.values()) / 200 for id, weight in weights.items()}
    scheduler, spent = Scheduler([cell(id, 200, 1000, True) for id in costs], []), 0.0
    while spent < 15:
        spans, end = scheduler.take(1.0, slots=2), spent + 2
        for id, start, stop in spans:
            if spent < end:
                stop = min(stop, start + int((end - spent) / costs[id]) + 1)
                scheduler.finish(DoneSpan(id, start, stop, (stop - start) * costs[id], start))
                spent += (stop - start) * costs[id]
        scheduler.release(spans)
    assert 0.5 < scheduler.seconds_left / (60 - spent) < 2

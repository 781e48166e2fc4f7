from collections import Counter
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.planning.scheduler import Scheduler
from orchestrator.planning.shards import Shard, parse_shard, share_of
from results_store.manifest import CellRecord
from results_store.parts.part import DoneSpan


def study(replicates, shapes, stop=None):
    cells = [
        CellRecord(str(n), "0", {}, [], None, None, block, divisible, replicates, "complete")
        for n, (block, divisible) in enumerate(shapes)
    ]
    return SimpleNamespace(cells=cells, replicates=replicates, stop=stop, asked={})


def computed_by(shard, manifest, finished=()):
    share = share_of(shard, manifest)
    scheduler = Scheduler([c for c in manifest.cells if c.id in share], finished, share)
    spans = []
    while scheduler.done < scheduler.wanted:
        for span in (task := scheduler.take(1.0, 1)):
            spans.append(DoneSpan(*span, 0.01 * (span.stop - span.start), span.start))
            scheduler.finish(spans[-1])
        assert task
    assert not scheduler.take(1.0, 1)
    return spans


def size(spans):
    return sum(span.stop - span.start for span in spans)


@given(
    st.integers(1, 900),
    st.lists(st.tuples(st.integers(1, 40), st.booleans()), min_size=1, max_size=5),
    st.integers(1, 9),
    st.integers(0, 900),
    st.sampled_from([None, {"bias": 0.1}]),
)
def test_shards_compute_each_missing_replicate_once(replicates, shapes, count, done, stop):
    manifest = study(replicates, shapes, stop)
    finished = [DoneSpan(cell.id, 0, done, 1.0, 0) for cell in manifest.cells if done]
    earlier = list(finished)
    for number in range(1, count + 1):
        # The odd ones start late, and see what the others have written.
        finished += computed_by(Shard(number, count), manifest, finished if number % 2 else earlier)
    counts = Counter((span.cell, i) for span in finished for i in range(span.start, span.stop))
    wanted = [(cell.id, i) for cell in manifest.cells for i in range(max(replicates, done))]
    assert counts == Counter(wanted)


@pytest.mark.parametrize(
    ("replicates", "shapes", "done"),
    [(6000, [(1000, True)], 0), (6000, [(1000, True)], 3000), (50, [(64, False)] * 12, 0)],
    ids=["one cell", "an extension", "cells of one block"],
)
def test_shards_get_equal_work(replicates, shapes, done):
    manifest, finished = study(replicates, shapes), [DoneSpan("0", 0, done, 1.0, 0)] * bool(done)
    sizes = {size(computed_by(Shard(n, 6), manifest, finished)) for n in range(1, 7)}
    assert sizes == {(replicates * len(shapes) - done) // 6}


def test_no_block_is_split_between_shards():
    spans = computed_by(Shard(2, 3), study(1000, [(64, False)]))
    assert {span.start % 64 for span in spans} == {0}


@pytest.mark.parametrize("text", ["0/6", "7/6", "3", "1/0", "-1/2", "a/b", "", "1/2/3", "/6"])
def test_a_wrong_shard_is_refused(text):
    with pytest.raises(InputError, match="I from 1 to N"):
        parse_shard(text)

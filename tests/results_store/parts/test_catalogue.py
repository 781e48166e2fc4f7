from collections import Counter

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from results_store.parts.catalogue import Catalogue, common_schema
from results_store.parts.part import DoneSpan, Part

SPANS = st.tuples(st.sampled_from("ab"), st.integers(0, 20), st.integers(1, 10))


def part(name, spans=(), results=None):
    spans = tuple(DoneSpan(cell, start, start + count, 0.0, start) for cell, start, count in spans)
    return Part(name, spans, 0, pa.schema([]), pa.schema(results or []), 1, None)


@given(st.lists(SPANS, max_size=8), st.integers(0, 30))
def test_overlapping_parts_give_each_replicate_once(spans, target):
    catalogue = Catalogue({str(i): part(str(i), [span]) for i, span in enumerate(spans)})
    held = {(cell, i) for cell, start, count in spans for i in range(start, start + count)}
    wanted, spare = Counter(), Counter()
    for selection in catalogue.select({"a": target}):
        for counter, spans in ((wanted, selection.wanted), (spare, selection.spare)):
            counter.update((cell, i) for cell, start, stop in spans for i in range(start, stop))
    assert wanted + spare == Counter(held)
    assert set(wanted) == {(cell, i) for cell, i in held if cell == "a" and i < target}


def test_common_schema_does_not_depend_on_which_part_had_which_column():
    x, a, b = ("x", pa.int64()), ("a", pa.float64()), ("b", pa.int64())
    parts = [part("1", results=[x, b]), part("2", results=[x, a, ("b", pa.float64())])]
    expected = pa.schema([x, a, ("b", pa.float64())])
    assert common_schema(parts) == common_schema(parts[::-1]) == expected

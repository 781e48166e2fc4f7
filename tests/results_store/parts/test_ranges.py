from hypothesis import given
from hypothesis import strategies as st

from results_store.parts.ranges import Ranges

INDEX = st.integers(0, 30)


@given(st.lists(st.tuples(st.booleans(), INDEX, INDEX), max_size=12), INDEX, INDEX)
def test_ranges_match_a_set(changes, start, stop):
    ranges, members = Ranges(), set()
    for add, low, high in changes:
        (ranges.add if add else ranges.remove)(low, high)
        members = members | set(range(low, high)) if add else members - set(range(low, high))
    gaps = list(ranges.gaps(start, stop))
    assert [i for gap in gaps for i in range(*gap)] == sorted(set(range(start, stop)) - members)
    assert all(low < high and high not in dict(gaps) for low, high in gaps)
    assert ranges.count_below(stop) == sum(member < stop for member in members)

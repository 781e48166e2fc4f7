import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from workers.block import Block, Labels, Results
from workers.rows import Rows

SIZE = 3
blocks = st.tuples(
    st.sampled_from("ab"),
    st.permutations(["x", "y"]),
    st.sampled_from([None, np.int64, np.float64, object]),
    st.integers(1, 2),
    st.integers(0, SIZE - 1),
)


@given(st.lists(blocks, min_size=1, max_size=6))
def test_rows_equal_a_plain_list_however_blocks_differ(described):
    rows, expected = Rows(), []
    for index, (cell, names, dtype, width, first) in enumerate(described):
        positions = np.arange(SIZE)
        columns = {
            "replicate": positions,
            "method": Labels(positions % 2, tuple(names)),
            "counts": positions[:, None] + np.arange(width),
        }
        if dtype:
            columns["extra"] = (10 * index + positions).astype(dtype)
        rows.add(cell, Block(1, 1, index, SIZE, first, SIZE), Results(columns))
        expected += [
            (cell, index * SIZE + i, names[i % 2], [*range(i, i + width)], dtype and 10 * index + i)
            for i in range(first, SIZE)
        ]
    keys = ("cell", "replicate", "method", "counts", "extra")
    assert [tuple(map(row.get, keys)) for row in rows.table().to_pylist()] == expected

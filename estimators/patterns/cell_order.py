"""Sorting a pattern by the cells of a grid, so that near points lie together in memory."""

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import kernel


@kernel
def sort_by_cell(
    pattern: FloatArray,
    width: float,
    height: float,
    columns: int,
    rows: int,
    starts: NDArray[np.uint32],
    order: NDArray[np.uint32],
    xs: FloatArray,
    ys: FloatArray,
) -> None:
    """A counting sort that fills the last four arrays.

    Cell `row * columns + column` holds the places from `starts[cell]` up to `starts[cell + 1]`.
    Place i holds the point `order[i]` of the pattern, which lies at (`xs[i]`, `ys[i]`).
    """
    per_x, per_y = columns / width, rows / height
    cells = np.empty(len(pattern), np.uint32)
    for i in range(len(pattern)):
        column = min(int(pattern[i, 0] * per_x), columns - 1)
        cells[i] = min(int(pattern[i, 1] * per_y), rows - 1) * columns + column
    starts.fill(0)
    for i in range(len(pattern)):
        starts[cells[i]] += 1
    total = 0
    for cell in range(len(starts)):
        total += starts[cell]
        starts[cell] = total
    for i in range(len(pattern)):
        starts[cells[i]] -= 1
        place = starts[cells[i]]
        order[place], xs[place], ys[place] = i, pattern[i, 0], pattern[i, 1]

"""Sorting a pattern by the cells of a grid, so that near points lie together in memory."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import kernel
from estimators.patterns.window import Window


class CellOrder(NamedTuple):
    """A grid over a window, and a pattern in the order of its cells.

    Cell `row * columns + column` holds the places from `starts[cell]` up to `starts[cell + 1]`.
    Place i holds the point `order[i]` of the pattern, which lies at (`xs[i]`, `ys[i]`).
    """

    width: float
    height: float
    columns: int
    rows: int
    starts: NDArray[np.uint32]
    order: NDArray[np.uint32]
    xs: FloatArray
    ys: FloatArray


def in_cell_order(pattern: FloatArray, window: Window) -> CellOrder:
    """One checked pattern, on a grid with about one point in each cell."""
    count = len(pattern)
    columns, rows = window.grid(count)
    starts, order = np.empty(columns * rows + 1, np.uint32), np.empty(count, np.uint32)
    xs, ys = np.empty(count), np.empty(count)
    grid = CellOrder(window.width, window.height, columns, rows, starts, order, xs, ys)
    sort_into(grid, pattern)
    return grid


@kernel
def sort_into(grid: CellOrder, pattern: FloatArray) -> None:
    """Fill the arrays of `grid` by a counting sort. Points on a far edge go in the last cell."""
    width, height, columns, rows, starts, order, xs, ys = grid
    per_x, per_y = columns / width, rows / height
    cells = np.empty(len(pattern), np.uint32)
    for i in range(len(pattern)):
        column = min(int(pattern[i, 0] * per_x), columns - 1)
        cells[i] = min(int(pattern[i, 1] * per_y), rows - 1) * columns + column
    for cell in range(len(starts)):
        starts[cell] = 0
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


@kernel
def cells_within(centre: float, radius: float, cells: int, periodic: bool) -> tuple[int, int]:
    """The first and last cell along one axis within `radius` of `centre`, both in window sides.

    Cells off a periodic grid stand for images. They stop after one lap, since any further image
    lies behind a nearer one of the same point.
    """
    # The margin takes in a point that rounding filed in the next cell.
    radius, laps = min(radius + 1e-14, 2.0), int(periodic)
    return (
        max(math.floor((centre - radius) * cells), -laps * cells),
        min(math.floor((centre + radius) * cells), (1 + laps) * cells - 1),
    )

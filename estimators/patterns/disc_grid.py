"""The discs that have landed, filed by grid cell so that a newcomer finds them at once.

Layout. `discs[i]` is (x, y, radius). Cells are at least twice as wide as any disc, so the four
cells around a place hold every disc that a newcomer there could overlap. `latest[row, column]` is
the last disc to land in a cell, and `earlier[i]` the one before disc i. Every chain ends in disc 0,
which is NaN and so overlaps nothing. That lets the four chains be walked in step, which leaves the
processor one branch to guess instead of four. Indices are unsigned, which spares numba the test for
a negative one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.window import Window


class DiscGrid(NamedTuple):
    discs: FloatArray
    latest: NDArray[np.uint32]
    earlier: NDArray[np.uint32]
    columns_per_unit: float
    rows_per_unit: float
    #: The window's sides if it is periodic. Otherwise infinite, so that no distance wraps.
    period_x: float
    period_y: float


def empty_grid(window: Window, discs: int, largest_radius: float) -> DiscGrid:
    # The margin allows for rounding.
    columns, rows = window.grid(4 * discs + 1, shortest_side=4.000001 * largest_radius)
    return DiscGrid(
        np.full((discs + 1, 3), np.nan),
        np.zeros((rows, columns), np.uint32),
        np.zeros(discs + 1, np.uint32),
        columns / window.width,
        rows / window.height,
        window.width if window.periodic else math.inf,
        window.height if window.periodic else math.inf,
    )


@inlined
def add_disc(grid: DiscGrid, disc: np.uint64, x: float, y: float) -> None:
    rows, columns = grid.latest.shape
    row = np.uint64(min(int(y * grid.rows_per_unit), rows - 1))
    column = np.uint64(min(int(x * grid.columns_per_unit), columns - 1))
    grid.discs[disc, 0], grid.discs[disc, 1] = x, y
    grid.earlier[disc] = grid.latest[row, column]
    grid.latest[row, column] = disc


@kernel
def renumber(grid: DiscGrid, count: int) -> None:
    """Number the first `count` discs cell by cell, so that near discs lie together in memory."""
    discs, latest, earlier = grid.discs, grid.latest, grid.earlier
    moved, links = np.empty((count + 1, 3)), np.empty(count + 1, np.uint32)
    new = 0
    for row in range(latest.shape[0]):
        for column in range(latest.shape[1]):
            disc, previous = latest[row, column], 0
            while disc:
                new += 1
                for field in range(3):
                    moved[new, field] = discs[disc, field]
                links[new], previous, disc = previous, new, earlier[disc]
            latest[row, column] = previous
    for new in range(1, count + 1):
        earlier[new] = links[new]
        for field in range(3):
            discs[new, field] = moved[new, field]


@inlined
def overlaps(grid: DiscGrid, radius: float, x: float, y: float) -> bool:
    """Whether a disc of `radius` at (x, y) would overlap one that has landed."""
    discs, earlier = grid.discs, grid.earlier
    a, b, c, d = _chains_around(grid, x, y)
    found = False
    while True:
        for disc in (a, b, c, d):
            dx, dy = abs(discs[disc, 0] - x), abs(discs[disc, 1] - y)
            dx, dy = min(dx, grid.period_x - dx), min(dy, grid.period_y - dy)
            found |= dx * dx + dy * dy < (radius + discs[disc, 2]) ** 2
        a, b, c, d = earlier[a], earlier[b], earlier[c], earlier[d]
        if not a | b | c | d:
            return found


@inlined
def blocked_quarters(
    grid: DiscGrid, radius: float, x: float, y: float, width: float, height: float
) -> int:
    """Which rectangles of this size, with a corner at (x, y), one disc wholly closes to `radius`.

    The bits 1, 2, 4 and 8 stand for the lower left, lower right, upper left and upper right.
    """
    discs, earlier = grid.discs, grid.earlier
    a, b, c, d = _chains_around(grid, x, y)
    blocked = 0
    while True:
        for disc in (a, b, c, d):
            left, right = _furthest_squares(discs[disc, 0] - x, width, grid.period_x)
            lower, upper = _furthest_squares(discs[disc, 1] - y, height, grid.period_y)
            reach = (radius + discs[disc, 2]) ** 2
            blocked |= (left + lower < reach) + 2 * (right + lower < reach)
            blocked |= 4 * (left + upper < reach) + 8 * (right + upper < reach)
        a, b, c, d = earlier[a], earlier[b], earlier[c], earlier[d]
        if not a | b | c | d:
            return blocked


@kernel
def _furthest_squares(offset: float, length: float, period: float) -> tuple[float, float]:
    """From the nearest image of `offset` to the far ends of [−length, 0] and of [0, length]."""
    offset -= math.copysign(period if 2 * abs(offset) > period else 0.0, offset)
    return max(offset**2, (offset + length) ** 2), max(offset**2, (offset - length) ** 2)


@kernel
def _chains_around(grid: DiscGrid, x: float, y: float) -> tuple[int, int, int, int]:
    left, right = _two_cells(x * grid.columns_per_unit, grid.latest.shape[1])
    bottom, top = _two_cells(y * grid.rows_per_unit, grid.latest.shape[0])
    latest = grid.latest
    return latest[bottom, left], latest[bottom, right], latest[top, left], latest[top, right]


@kernel
def _two_cells(position: float, cells: int) -> tuple[np.uint64, np.uint64]:
    """The cells on either side of the nearest grid line. Wrapping does no harm at hard edges."""
    line = int(position + 0.5)
    return np.uint64((line if line else cells) - 1), np.uint64(line if line < cells else 0)

"""The pairs of points that lie within each of several distances.

Layout. A pattern is cut into horizontal strips at least `reach` high, and each strip into narrow
columns. Once the points are sorted by strip and column, the partners of a point lie in two runs of
places: after it in its own strip, and in the strip above. So each pair is met once, and the cost is
linear in the points. The ring of each pair is written to a buffer by a loop with no branch, which
the processor runs for several pairs at once. The buffer is tallied when it is full.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.cell_order import CellOrder, sort_into

#: Pairs that are buffered before they are tallied. This affects only the speed.
_BUFFER = 4096


def pair_counts(
    patterns: FloatArray, reach: float, rings: int, weights: FloatArray | None = None
) -> FloatArray:
    """For patterns (patterns, points, 2), the pairs closer than k·reach/rings, for k = 1 to rings.

    Distances do not wrap around. With `weights` (patterns, points), a pair counts as the product
    of the weights of its two points.
    """
    counts = np.zeros((len(patterns), rings + 1))
    _count(np.ascontiguousarray(patterns, np.float64), float(reach), weights, counts)
    return counts[:, :rings].cumsum(axis=1)


@kernel
def _count(
    patterns: FloatArray, reach: float, weights: FloatArray | None, counts: FloatArray
) -> None:
    points, beyond = patterns.shape[1], counts.shape[1] - 1
    buffer, per_length = np.empty(_BUFFER + points, np.uint32), beyond / reach
    # Four tallies take turns, so that one increment need not wait for the one before.
    tallies = np.empty((4, beyond + 1), np.int64)
    for replicate in range(len(patterns)):
        width, _, columns, strips, starts, order, xs, ys = _in_strips(patterns[replicate], reach)
        per_x, filled = columns / width, 0
        tallies[:] = 0
        for strip in range(strips):
            for i in range(starts[strip * columns], starts[(strip + 1) * columns]):
                x, y = xs[i], ys[i]
                west = int(max((x - reach) * per_x, 0.0))
                east = int(min((x + reach) * per_x + 1, columns))
                for other in range(strip, min(strip + 2, strips)):
                    first = i + 1 if other == strip else np.int64(starts[other * columns + west])
                    stop = np.int64(starts[other * columns + east])
                    run_x, run_y, found = xs[first:stop], ys[first:stop], buffer[filled:]
                    for j in range(len(run_x)):
                        distance = math.sqrt((run_x[j] - x) ** 2 + (run_y[j] - y) ** 2)
                        found[j] = np.int32(min(distance * per_length, float(beyond)))
                    if weights is None:
                        filled += len(run_x)
                    else:
                        own = weights[replicate]
                        for j in range(len(run_x)):
                            counts[replicate, found[j]] += own[order[i]] * own[order[first + j]]
                if filled >= _BUFFER:
                    _tally(buffer[:filled], tallies)
                    filled = 0
        _tally(buffer[:filled], tallies)
        for turn in range(4):
            for ring in range(beyond):
                counts[replicate, ring] += tallies[turn, ring]


@kernel
def _in_strips(pattern: FloatArray, reach: float) -> CellOrder:
    """The pattern in the box that just holds it, sorted by strip and then by column."""
    points = len(pattern)
    west = south = np.inf
    for i in range(points):
        west, south = min(west, pattern[i, 0]), min(south, pattern[i, 1])
    moved, width, height = np.empty((points, 2)), reach, reach
    for i in range(points):
        moved[i, 0], moved[i, 1] = pattern[i, 0] - west, pattern[i, 1] - south
        width, height = max(width, moved[i, 0]), max(height, moved[i, 1])
    strips = int(min(height / reach + 1, points))
    columns = points // strips + 1
    starts, order = np.empty(columns * strips + 1, np.uint32), np.empty(points, np.uint32)
    height = max(height, strips * reach)
    grid = CellOrder(
        width, height, columns, strips, starts, order, np.empty(points), np.empty(points)
    )
    sort_into(grid, moved)
    return grid


@inlined
def _tally(rings: NDArray[np.uint32], tallies: NDArray[np.int64]) -> None:
    whole = len(rings) // 4
    for k in range(whole):
        for turn in range(4):
            tallies[turn, rings[np.uint64(4 * k + turn)]] += 1
    for k in range(4 * whole, len(rings)):
        tallies[0, rings[k]] += 1

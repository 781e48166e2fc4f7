"""The distance from each point to its nearest neighbour.

Layout. The window is cut into horizontal strips, and each strip into narrow columns that hold
about one point. Points are sorted by strip and then by column, into separate arrays of x and y, so
that a point's neighbours mostly lie a few places before or after it. Comparing the arrays with
shifted copies of themselves needs no branch, and the processor does several points at once. That
settles most points. The others search all the cells that their best distance so far can reach.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.cell_order import sort_by_cell
from estimators.patterns.window import Window, checked_patterns

# These set the speed alone: a strip's height in mean spacings, and the places compared each way.
_STRIP_HEIGHT = 11
_SHIFTS = 16


def nearest_distances(points: ArrayLike, window: Window) -> FloatArray:
    """For points (..., points, 2), the distance (..., points) from each to the nearest other one.

    Distances wrap in a periodic window, where a point's own image does not count. A lone point
    gives infinity, and a pattern of NaN gives NaN.
    """
    patterns = checked_patterns(points, window)
    distances = np.full(patterns.shape[:2], np.nan)
    if distances.size:
        spacing = math.sqrt(window.area / patterns.shape[1])
        strips = max(1, min(round(window.height / spacing / _STRIP_HEIGHT), patterns.shape[1]))
        columns = patterns.shape[1] // strips
        _nearest(patterns, window.width, window.height, window.periodic, columns, strips, distances)
    return distances.reshape(np.shape(points)[:-1])


@kernel
def _nearest(
    patterns: FloatArray,
    width: float,
    height: float,
    periodic: bool,
    columns: int,
    strips: int,
    distances: FloatArray,
) -> None:
    count = patterns.shape[1]
    per_x, per_y = columns / width, strips / height
    period_x, period_y = (width, height) if periodic else (np.inf, np.inf)
    starts, order = np.empty(columns * strips + 1, np.uint32), np.empty(count, np.uint32)
    # Points at infinity pad both ends, so that every shift stays in the arrays.
    padded_x, padded_y = np.empty(count + 2 * _SHIFTS), np.empty(count + 2 * _SHIFTS)
    padded_x.fill(np.inf)
    padded_y.fill(np.inf)
    xs, ys = padded_x[_SHIFTS:-_SHIFTS], padded_y[_SHIFTS:-_SHIFTS]
    bounds = np.empty(count)
    for replicate in range(len(patterns)):
        if np.isnan(patterns[replicate, 0, 0]):
            continue
        sort_by_cell(patterns[replicate], width, height, columns, strips, starts, order, xs, ys)
        _compare_shifted(padded_x, padded_y, bounds)
        for i in range(count):
            x, y, reach = xs[i], ys[i], bounds[i]
            left, right = _cells_within(x, reach, per_x, width, columns, periodic)
            bottom, top = _cells_within(y, reach, per_y, height, strips, periodic)
            if not (
                bottom == top
                and left >= 0
                and right < columns
                and starts[top * columns + left] >= i - _SHIFTS
                and starts[top * columns + right + 1] <= i + _SHIFTS + 1
            ):
                best = np.inf
                for strip in range(bottom, top + 1):
                    first = (strip + strips * ((strip < 0) - (strip >= strips))) * columns
                    # The columns in reach are one run of places, or two if they wrap.
                    for lap in range(-(left < 0), 1 + (right >= columns)):
                        begin = starts[first + max(left - lap * columns, 0)]
                        end = starts[first + min(right - lap * columns + 1, columns)]
                        for j in range(begin, end):
                            dx, dy = abs(xs[j] - x), abs(ys[j] - y)
                            dx, dy = min(dx, period_x - dx), min(dy, period_y - dy)
                            best = min(best, dx * dx + dy * dy if j != i else np.inf)
                reach = min(reach, math.sqrt(best))
            distances[replicate, order[i]] = reach


@kernel
def _compare_shifted(padded_x: FloatArray, padded_y: FloatArray, bounds: FloatArray) -> None:
    """The distance from each point to the nearest within `_SHIFTS` places, without wrapping."""
    for i in range(len(bounds)):
        x, y = padded_x[i + _SHIFTS], padded_y[i + _SHIFTS]
        before = after = np.inf
        for shift in range(_SHIFTS):
            dx, dy = padded_x[i + shift] - x, padded_y[i + shift] - y
            before = min(before, dx * dx + dy * dy)
            dx, dy = padded_x[i + shift + _SHIFTS + 1] - x, padded_y[i + shift + _SHIFTS + 1] - y
            after = min(after, dx * dx + dy * dy)
        bounds[i] = math.sqrt(min(before, after))


@inlined
def _cells_within(
    centre: float, reach: float, per_unit: float, side: float, cells: int, periodic: bool
) -> tuple[int, int]:
    """The first and last cell within `reach` along one axis. Cells off the grid are images."""
    reach = min(reach, side / 2 if periodic else side)
    first = math.floor((centre - reach) * per_unit)
    last = math.floor((centre + reach) * per_unit)
    # A point on the far edge is filed in the last cell.
    first = min(first, cells - 1)
    return (first, last) if periodic else (max(first, 0), min(last, cells - 1))

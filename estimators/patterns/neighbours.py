"""The distance from each point to its nearest neighbour.

Layout. The window is cut into horizontal strips, and each strip into narrow columns that hold
about one point. Points are sorted by strip and then by column, into separate arrays of x and y, so
that a point's neighbours mostly lie a few places before or after it. Comparing the arrays with
shifted copies of themselves needs no branch, and the processor does several points at once. That
settles most points. The others search all the cells that their best distance so far can reach.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.cell_order import CellOrder, cells_within, sort_into
from estimators.patterns.window import Window, checked_patterns

# These affect only the speed: a strip's height in mean spacings, and the places compared each way.
_STRIP_HEIGHT = 13
_SHIFTS = 16
# The points compared at a time, few enough to stay in the fastest cache.
_RUN = 512


def nearest_distances(points: ArrayLike, window: Window) -> FloatArray:
    """Find the distance from each point to its nearest neighbour.

    Distances wrap around in a periodic window, but a point is never its own neighbour.

    Parameters
    ----------
    points : array of shape (..., points, 2)
        One pattern or many.
    window : Window
        The ground that holds the points.

    Returns
    -------
    array of shape (..., points)
        A lone point gives infinity, and a pattern of NaN gives NaN.

    Examples
    --------
    >>> from estimators import Window, nearest_distances
    >>> nearest_distances([[1, 5], [4, 5], [9, 5]], Window(10, 10)).tolist()
    [2.0, 3.0, 2.0]
    """
    patterns = checked_patterns(points, window)
    distances = np.full(patterns.shape[:2], np.nan)
    if distances.size:
        count = patterns.shape[1]
        spacing = math.sqrt(window.area / count)
        strips = max(1, min(round(window.height / spacing / _STRIP_HEIGHT), count))
        columns = int(count * window.sparseness) // strips
        starts, order = np.empty(columns * strips + 1, np.uint32), np.empty(count, np.uint32)
        # Points at infinity pad both ends, so that every shift stays in the arrays.
        padded = np.full((2, count + 2 * _SHIFTS), np.inf)
        xs, ys = padded[:, _SHIFTS:-_SHIFTS]
        grid = CellOrder(window.width, window.height, columns, strips, starts, order, xs, ys)
        _nearest(patterns, window.periodic, grid, padded, distances)
    return distances.reshape(np.shape(points)[:-1])


@kernel
def _nearest(
    patterns: FloatArray, periodic: bool, grid: CellOrder, padded: FloatArray, distances: FloatArray
) -> None:
    count = patterns.shape[1]
    bounds, unsettled = np.empty(count), np.empty(count, np.uint32)
    for replicate in range(len(patterns)):
        if math.isnan(patterns[replicate, 0, 0]):
            continue
        sort_into(grid, patterns[replicate])
        _compare_shifted(padded, bounds)
        for k in range(_list_unsettled(grid, bounds, unsettled)):
            i = unsettled[k]
            bounds[i] = _search(grid, periodic, i, bounds[i])
        for i in range(count):
            distances[replicate, grid.order[i]] = bounds[i]


@inlined
def _compare_shifted(padded: FloatArray, bounds: FloatArray) -> None:
    """The distance from each point to the nearest within `_SHIFTS` places, without wrapping."""
    xs, ys = padded[0], padded[1]
    for begin in range(0, len(bounds), _RUN):
        best, centre = bounds[begin : begin + _RUN], begin + _SHIFTS
        for i in range(len(best)):
            best[i] = np.inf
        x, y = xs[centre:], ys[centre:]
        for shift in range(1, _SHIFTS + 1):
            x0, y0 = xs[centre - shift :], ys[centre - shift :]
            x1, y1 = xs[centre + shift :], ys[centre + shift :]
            for i in range(len(best)):
                before = (x0[i] - x[i]) ** 2 + (y0[i] - y[i]) ** 2
                after = (x1[i] - x[i]) ** 2 + (y1[i] - y[i]) ** 2
                best[i] = min(best[i], before, after)
        for i in range(len(best)):
            best[i] = math.sqrt(best[i])


@inlined
def _list_unsettled(grid: CellOrder, bounds: FloatArray, unsettled: NDArray[np.uint32]) -> int:
    """List and count the places whose bound reaches past those that they were compared with."""
    width, height, columns, strips, starts, _, xs, ys = grid
    per_x, per_y = columns / width, strips / height
    count = 0
    for strip in range(strips):
        cells = starts[strip * columns :]
        for i in range(cells[0], cells[columns]):
            left, right = (xs[i] - bounds[i]) * per_x, (xs[i] + bounds[i]) * per_x
            bottom, top = (ys[i] - bounds[i]) * per_y, (ys[i] + bounds[i]) * per_y
            in_strip = (left >= 0) & (right < columns) & (bottom >= strip) & (top < strip + 1)
            first = cells[np.uint32(max(left, 0.0))]
            stop = cells[np.uint32(min(right + 1, columns))]
            unsettled[count] = i
            count += not (in_strip & _were_compared(i, first, stop))
    return count


@inlined
def _search(grid: CellOrder, periodic: bool, i: int, bound: float) -> float:
    """The distance from place i to the nearest other, given that it is at most `bound`."""
    width, height, columns, strips, starts, _, xs, ys = grid
    period_x, period_y = (width, height) if periodic else (np.inf, np.inf)
    x, y = xs[i], ys[i]
    # Only the nearest image of a point matters, and that is at most half a period away.
    west, east = cells_within(x / width, min(bound, period_x / 2) / width, columns, periodic)
    south, north = cells_within(y / height, min(bound, period_y / 2) / height, strips, periodic)
    best = np.inf
    for lap_x in range(-(west < 0), 1 + (east >= columns)):
        begin, end = max(west - lap_x * columns, 0), min(east - lap_x * columns + 1, columns)
        for strip in range(south, north + 1):
            lap_y = (strip >= strips) - (strip < 0)
            cell = (strip - lap_y * strips) * columns
            first, stop = starts[cell + begin], starts[cell + end]
            if lap_x == 0 and lap_y == 0 and _were_compared(i, first, stop):
                continue
            for j in range(first, stop):
                dx, dy = abs(xs[j] - x), abs(ys[j] - y)
                dx, dy = min(dx, period_x - dx), min(dy, period_y - dy)
                best = min(best, dx * dx + dy * dy if j != i else np.inf)
    return min(bound, math.sqrt(best))


@inlined
def _were_compared(i: int, first: int, stop: int) -> bool:
    return (first + _SHIFTS >= i) & (stop <= i + _SHIFTS + 1)

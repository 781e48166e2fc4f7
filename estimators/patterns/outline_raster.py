"""An outline on a fine grid, which tells at once whether a place is inside.

Layout. Each square of the grid is outside, inside, or crossed by the outline. The edges that may
cross square `row * columns + column` are `edges[listed[starts[square] : starts[square + 1]]]`. From
a place in a crossed square, a ray runs east until it meets a square that is not, and counts the
edges on its way. So the cost does not grow with the vertices, and the answer is exact.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import BoolArray, FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.outline import Outline

_OUTSIDE, _INSIDE, _CROSSED = 0, 1, 2
# These decide which points a seed gives.
_FEWEST_SQUARES, _MOST_SQUARES = 1 << 15, 1 << 22
#: Long, jagged edges get larger squares, so that they cross about this many at most.
_MOST_CROSSINGS = 1 << 23


class Raster(NamedTuple):
    """Squares from (0, 0). The last column lies beyond the outline, and ends every ray."""

    side: float
    states: NDArray[np.uint8]
    starts: NDArray[np.uint32]
    listed: NDArray[np.uint32]
    edges: FloatArray
    #: The squares that are not outside, as rows (column, row).
    ground: NDArray[np.uint32]
    #: At [row, column], how many squares below and to the left are not outside, and are crossed.
    ground_sums: NDArray[np.int32]
    crossed_sums: NDArray[np.int32]


@lru_cache(maxsize=4)
def raster_of(outline: Outline) -> Raster:
    """For an outline that has been `placed`."""
    width, height = outline.box[1]
    wanted = _FEWEST_SQUARES * math.sqrt(width * height / outline.area) + 4 * len(outline.edges)
    squares = min(wanted, _MOST_SQUARES)
    side = max(
        math.sqrt(width * height / squares),
        max(width, height) / squares * 8,
        outline.perimeter / _MOST_CROSSINGS,
    )
    states = np.zeros((int(height / side) + 1, int(width / side) + 3), np.uint8)
    starts = np.zeros(states.size + 1, np.uint32)
    _list_edges(outline.edges, side, states, starts, starts[:0])
    np.cumsum(starts, out=starts)
    listed = np.empty(starts[-1], np.uint32)
    _list_edges(outline.edges, side, states, starts, listed)
    ground_sums, crossed_sums = np.zeros((2, len(states) + 1, states.shape[1] + 1), np.int32)
    nothing = np.empty((0, 2), np.uint32)
    raster = Raster(side, states, starts, listed, outline.edges, nothing, ground_sums, crossed_sums)
    _settle(raster)
    ground_sums[1:, 1:] = (states != _OUTSIDE).cumsum(axis=0).cumsum(axis=1)
    crossed_sums[1:, 1:] = (states == _CROSSED).cumsum(axis=0).cumsum(axis=1)
    return raster._replace(ground=np.ascontiguousarray(np.argwhere(states)[:, ::-1], np.uint32))


@kernel
def _list_edges(
    edges: FloatArray,
    side: float,
    states: NDArray[np.uint8],
    starts: NDArray[np.uint32],
    listed: NDArray[np.uint32],
) -> None:
    """Count each square's edges if `listed` is empty. Otherwise list them, back from its end."""
    rows, columns = states.shape
    # The margin takes in every square that rounding could put a crossing in.
    margin = 1e-6
    for edge in range(len(edges)):
        x0, y0 = edges[edge, 0] / side, edges[edge, 1] / side
        dx, dy = edges[edge, 2] / side - x0, edges[edge, 3] / side - y0
        south, north = int(min(y0, y0 + dy) - margin), int(max(y0, y0 + dy) + margin)
        for row in range(south, min(north + 1, rows)):
            enters, leaves = 0.0, 1.0
            if dy != 0:
                enters = min(max((row - margin - y0) / dy, 0.0), 1.0)
                leaves = min(max((row + 1 + margin - y0) / dy, 0.0), 1.0)
            a, b = x0 + enters * dx, x0 + leaves * dx
            for column in range(int(min(a, b) - margin), int(max(a, b) + margin) + 1):
                square = row * columns + column
                if len(listed):
                    starts[square] -= 1
                    listed[starts[square]] = edge
                else:
                    starts[square] += 1
                    states[row, column] = _CROSSED


@kernel
def _settle(raster: Raster) -> None:
    """Mark the squares that are inside, from east to west, so that each ray ends on a known one."""
    states, side = raster.states, raster.side
    for row in range(states.shape[0]):
        for column in range(states.shape[1] - 2, -1, -1):
            if states[row, column] == _CROSSED:
                continue
            if states[row, column + 1] == _CROSSED:
                y = (row + 0.5) * side
                states[row, column] = _cast_ray(raster, row, column + 1, -np.inf, y)
            else:
                states[row, column] = states[row, column + 1]


@kernel
def _cast_ray(raster: Raster, row: int, column: int, x: float, y: float) -> bool:
    states, starts, edges = raster.states, raster.starts, raster.edges
    odd = False
    while states[row, column] == _CROSSED:
        square = row * states.shape[1] + column
        for k in range(starts[square], starts[square + 1]):
            edge = raster.listed[k]
            x0, y0, y1 = edges[edge, 0], edges[edge, 1], edges[edge, 3]
            if (y0 > y) != (y1 > y):
                crossing = x0 + (y - y0) / (y1 - y0) * (edges[edge, 2] - x0)
                # An edge is listed in several squares, and counts in the one where it is met.
                odd ^= crossing > x and int(crossing / raster.side) == column
        column += 1
    return odd != (states[row, column] == _INSIDE)


@inlined
def is_inside(raster: Raster, x: float, y: float) -> bool:
    across, up = x / raster.side, y / raster.side
    if not (0 <= up < raster.states.shape[0] and 0 <= across < raster.states.shape[1]):
        return False
    state = raster.states[np.uint32(up), np.uint32(across)]
    return _cast_ray(raster, int(up), int(across), x, y) if state == _CROSSED else state == _INSIDE


@kernel
def are_inside(raster: Raster, points: FloatArray) -> BoolArray:
    inside = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        inside[i] = is_inside(raster, points[i, 0], points[i, 1])
    return inside


@kernel
def scatter(rng: np.random.Generator, raster: Raster, count: int) -> FloatArray:
    """Independent uniform points (count, 2) inside the outline."""
    points, ground, side = np.empty((count, 2)), raster.ground, raster.side
    kept = 0
    while kept < count:
        # One draw has digits enough for both the square and the place across it.
        draw = rng.random() * len(ground)
        square = np.uint32(min(draw, len(ground) - 1))
        column, row = ground[square, 0], ground[square, 1]
        x, y = (column + (draw - square)) * side, (row + rng.random()) * side
        points[kept, 0], points[kept, 1] = x, y
        if raster.states[row, column] == _INSIDE or _cast_ray(raster, int(row), int(column), x, y):
            kept += 1
    return points


@inlined
def squares_under(
    sums: NDArray[np.int32], side: float, west: float, south: float, east: float, north: float
) -> int:
    """How many of the squares that `sums` counts lie under a box."""
    rows, columns = sums.shape[0] - 1, sums.shape[1] - 1
    left, right = min(int(max(west, 0.0) / side), columns), min(int(east / side) + 1, columns)
    bottom, top = min(int(max(south, 0.0) / side), rows), min(int(north / side) + 1, rows)
    return sums[top, right] - sums[top, left] - sums[bottom, right] + sums[bottom, left]


@kernel
def may_hold_ground(raster: Raster, x: float, y: float, width: float, height: float) -> bool:
    """False only if a box, with its lower left corner at (x, y), lies wholly outside.

    The answer is exact for a box smaller than a square.
    """
    side, edges, (rows, columns) = raster.side, raster.edges, raster.states.shape
    if not squares_under(raster.ground_sums, side, x, y, x + width, y + height):
        return False
    middle_x, middle_y = x + width / 2, y + height / 2
    if max(width, height) > 2 * side or is_inside(raster, middle_x, middle_y):
        return True
    for row in range(int(y / side), min(int((y + height) / side) + 1, rows)):
        first, end = int(x / side), min(int((x + width) / side) + 1, columns)
        for k in range(raster.starts[row * columns + first], raster.starts[row * columns + end]):
            edge = raster.listed[k]
            x0, y0 = edges[edge, 0] - middle_x, edges[edge, 1] - middle_y
            x1, y1 = edges[edge, 2] - middle_x, edges[edge, 3] - middle_y
            # They meet unless one of the box's axes, or the edge's normal, parts them.
            if (
                abs(x0 + x1) <= width + abs(x1 - x0)
                and abs(y0 + y1) <= height + abs(y1 - y0)
                and 2 * abs(x0 * y1 - x1 * y0) <= width * abs(y1 - y0) + height * abs(x1 - x0)
            ):
                return True
    return False

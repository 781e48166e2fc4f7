"""Voronoi cells by clipping, which is right for any pattern because each cell is made alone.

A cell starts as a rectangle: the window if its edges are hard, and otherwise the part of the plane
nearer to the point than to its own images. Each other point then cuts away what lies nearer to
itself. They are visited in growing rings of grid cells, until a ring lies more than twice as far
as the cell's furthest vertex and so cannot cut it.

Layout. A polygon is an array with one row for each vertex, anticlockwise. A row also describes the
side that leaves its vertex: which point lies across it, and which periodic image of that point.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import inlined, kernel
from estimators.patterns.cell_order import sort_by_cell
from estimators.patterns.window import Window

#: The columns of a polygon. X and Y are measured from the cell's own point. The image across the
#: side lies at the point NEIGHBOUR plus (SHIFT_X, SHIFT_Y). At a hard edge the point is its own
#: NEIGHBOUR.
X, Y, NEIGHBOUR, SHIFT_X, SHIFT_Y = range(5)

_POINTS_PER_GRID_CELL = 2


class Cells(NamedTuple):
    """The polygon of point i is `vertices[first[i] : first[i] + sides[i]]`."""

    vertices: FloatArray
    first: IntArray
    sides: IntArray


def clipped_cells(pattern: FloatArray, window: Window) -> Cells:
    """The cells of one checked pattern. Coincident points each get the whole of their cell."""
    side = math.sqrt(_POINTS_PER_GRID_CELL * window.area / len(pattern))
    columns, rows = window.grid(side, side)
    # Cells have six sides on average. Only degenerate patterns can need more room.
    room = 6 * len(pattern) + 64
    while True:
        cells = Cells(np.empty((room, 5)), *np.empty((2, len(pattern)), np.int64))
        if _clip_all(pattern, window.width, window.height, window.periodic, columns, rows, cells):
            return cells
        room *= 2


@kernel
def _clip_all(
    pattern: FloatArray,
    width: float,
    height: float,
    periodic: bool,
    columns: int,
    rows: int,
    cells: Cells,
) -> bool:
    """Fill `cells`, or give False if they have too little room."""
    count = len(pattern)
    starts, order = np.empty(columns * rows + 1, np.uint32), np.empty(count, np.uint32)
    xs, ys = np.empty(count), np.empty(count)
    sort_by_cell(pattern, width, height, columns, rows, starts, order, xs, ys)
    vertices = cells.vertices
    beyond = np.empty(len(vertices))
    cell_width, cell_height = width / columns, height / rows
    first = 0
    for i in range(count):
        x, y = xs[i], ys[i]
        column, row = min(int(x / cell_width), columns - 1), min(int(y / cell_height), rows - 1)
        if first + 4 > len(vertices):
            return False
        if periodic:
            left, bottom = -width / 2, -height / 2
            # An image more than one period away is behind a nearer image of the same point.
            west, east = column - columns, column + columns
            south, north = row - rows, row + rows
        else:
            left, bottom = -x, -y
            west, east, south, north = 0, columns - 1, 0, rows - 1
        right, top = left + width, bottom + height
        _set_vertex(vertices, first, left, bottom, order[i], 0.0, -height)
        _set_vertex(vertices, first + 1, right, bottom, order[i], width, 0.0)
        _set_vertex(vertices, first + 2, right, top, order[i], 0.0, height)
        _set_vertex(vertices, first + 3, left, top, order[i], -width, 0.0)
        sides, ring, reach = 4, 0, np.inf
        while True:
            for r in range(max(row - ring, south), min(row + ring, north) + 1):
                lap_y = (r >= rows) - (r < 0)
                stride = 1 if abs(r - row) == ring else 2 * ring
                for c in range(column - ring, column + ring + 1, stride):
                    if c < west or c > east:
                        continue
                    lap_x = (c >= columns) - (c < 0)
                    cell = (r - lap_y * rows) * columns + c - lap_x * columns
                    shift_x, shift_y = lap_x * width, lap_y * height
                    for j in range(starts[cell], starts[cell + 1]):
                        dx, dy = _offset(x, xs[j], shift_x), _offset(y, ys[j], shift_y)
                        if dx * dx + dy * dy >= reach or j == i:
                            continue
                        if first + 2 * sides >= len(vertices):
                            return False
                        sides = _cut(
                            vertices, first, sides, beyond, dx, dy, order[j], shift_x, shift_y
                        )
            reach = 0.0
            for k in range(first, first + sides):
                reach = max(reach, 4 * (vertices[k, X] ** 2 + vertices[k, Y] ** 2))
            clear = min(
                x - (column - ring) * cell_width if column - ring > west else np.inf,
                (column + ring + 1) * cell_width - x if column + ring < east else np.inf,
                y - (row - ring) * cell_height if row - ring > south else np.inf,
                (row + ring + 1) * cell_height - y if row + ring < north else np.inf,
            )
            if clear * clear >= reach:
                break
            ring += 1
        cells.first[order[i]], cells.sides[order[i]] = first, sides
        first += sides
    return True


@inlined
def _offset(start: float, end: float, shift: float) -> float:
    """`end + shift - start`, in an order that loses no digits for close points across an edge."""
    return (end + min(shift, 0.0)) - (start - max(shift, 0.0))


@inlined
def _cut(
    vertices: FloatArray,
    first: int,
    sides: int,
    beyond: FloatArray,
    dx: float,
    dy: float,
    neighbour: int,
    shift_x: float,
    shift_y: float,
) -> int:
    """Remove what is nearer to (dx, dy) than to the origin, and give the new number of sides."""
    half_square = (dx * dx + dy * dy) / 2
    furthest, most = 0, 0.0
    for k in range(sides):
        excess = vertices[first + k, X] * dx + vertices[first + k, Y] * dy - half_square
        beyond[k] = excess
        furthest, most = (k, excess) if excess > most else (furthest, most)
    if most == 0:
        return sides
    # Only the run of vertices around the furthest goes, so rounding cannot split the polygon.
    lost_first = lost_last = furthest
    kept = sides - 1
    while kept and beyond[_before(lost_first, sides)] > 0:
        lost_first, kept = _before(lost_first, sides), kept - 1
    while kept and beyond[_after(lost_last, sides)] > 0:
        lost_last, kept = _after(lost_last, sides), kept - 1
    if not kept:
        return sides
    # The new polygon is built in the rows after the old one, and then moved down.
    spare, k = first + sides, lost_last
    for row in range(spare, spare + kept + 1):
        for field in range(5):
            vertices[row, field] = vertices[first + k, field]
        k = _after(k, sides)
    vertices[spare, X], vertices[spare, Y] = _crossing(
        vertices, first, beyond, _after(lost_last, sides), lost_last
    )
    x, y = _crossing(vertices, first, beyond, _before(lost_first, sides), lost_first)
    for k in range(kept + 1):
        for field in range(5):
            vertices[first + k, field] = vertices[spare + k, field]
    _set_vertex(vertices, first + kept + 1, x, y, neighbour, shift_x, shift_y)
    return kept + 2


@inlined
def _crossing(
    vertices: FloatArray, first: int, beyond: FloatArray, kept: int, lost: int
) -> tuple[float, float]:
    share = beyond[kept] / (beyond[kept] - beyond[lost])
    x, y = vertices[first + kept, X], vertices[first + kept, Y]
    return x + share * (vertices[first + lost, X] - x), y + share * (vertices[first + lost, Y] - y)


@inlined
def _set_vertex(
    vertices: FloatArray,
    row: int,
    x: float,
    y: float,
    neighbour: int,
    shift_x: float,
    shift_y: float,
) -> None:
    vertices[row, X], vertices[row, Y], vertices[row, NEIGHBOUR] = x, y, neighbour
    vertices[row, SHIFT_X], vertices[row, SHIFT_Y] = shift_x, shift_y


@inlined
def _before(k: int, sides: int) -> int:
    return k - 1 if k else sides - 1


@inlined
def _after(k: int, sides: int) -> int:
    return k + 1 if k + 1 < sides else 0


@kernel
def centroid_offsets(cells: Cells) -> FloatArray:
    """From each point to the centroid of its cell, by a fan of triangles around the point."""
    vertices = cells.vertices
    offsets = np.empty((len(cells.first), 2))
    for i in range(len(offsets)):
        first, end = cells.first[i], cells.first[i] + cells.sides[i]
        x0, y0 = vertices[end - 1, X], vertices[end - 1, Y]
        total = moment_x = moment_y = 0.0
        for k in range(first, end):
            x1, y1 = vertices[k, X], vertices[k, Y]
            # A cell as thin as the rounding error must still have its centroid inside it.
            weight = max(x0 * y1 - x1 * y0, 0.0)
            total += weight
            moment_x += weight * (x0 + x1)
            moment_y += weight * (y0 + y1)
            x0, y0 = x1, y1
        scale = 1 / (3 * total) if total > 1e-300 else 0.0
        offsets[i, 0], offsets[i, 1] = moment_x * scale, moment_y * scale
    return offsets

"""Voronoi cells by clipping, which is right for any pattern because each cell is made alone.

A cell starts as a rectangle: the window if its edges are hard, and otherwise the part of the plane
nearer to the point than to its own images. Each other point then cuts away what lies nearer to
itself. They are taken in growing shells, up to twice the distance of the cell's furthest vertex,
beyond which none can cut it. That is a fixed amount of work for each point of an even pattern, but
grows with the number of points if they all lie on one line or in one tight cluster.

Layout. A polygon is a run of rows (x, y, across), one for each vertex, anticlockwise, and measured
from the cell's own point. `across` says what lies over the side that leaves the vertex:
9 × point + image, where image = 3 × (laps up + 1) + (laps right + 1) picks one of the nine nearest
periodic images of that point. At a hard edge the point is the cell's own.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import inlined, kernel
from estimators.patterns.cell_order import CellOrder, cells_within, in_cell_order
from estimators.patterns.window import Window

# The first shell's radius in grid cells, which hold about one point, and each later one's growth.
# They decide which vertex of a cell comes first, and so which territory nests a seed gives.
_FIRST_SHELL = 1.3
_SHELL_GROWTH = 1.7


class Cells(NamedTuple):
    """The polygon of point i is `vertices[first[i] : first[i] + sides[i]]`."""

    vertices: FloatArray
    first: IntArray
    sides: IntArray


def clipped_cells(pattern: FloatArray, window: Window) -> Cells:
    """The cells of one checked pattern. Coincident points each get the whole of their cell."""
    count, grid = len(pattern), in_cell_order(pattern, window)
    # Cells have six sides on average. Only degenerate patterns can need more room.
    room = 6 * count + 64
    while True:
        cells = Cells(np.empty((room, 3)), *np.empty((2, count), np.int64))
        if _clip_all(grid, window.periodic, cells):
            return cells
        room *= 2


@kernel
def _clip_all(grid: CellOrder, periodic: bool, cells: Cells) -> bool:
    """Fill `cells`, or give False if they have too little room."""
    width, height, vertices = grid.width, grid.height, cells.vertices
    shell = np.empty((9 * len(grid.xs) + 1, 3))
    # A cut reads one of these two polygons and writes the other.
    polygons = np.empty((2, len(vertices), 3))
    first = 0
    for i in range(len(grid.xs)):
        point = grid.order[i]
        left, bottom = (-width / 2, -height / 2) if periodic else (-grid.xs[i], -grid.ys[i])
        for k, image in enumerate((1, 5, 7, 3)):
            polygons[0, k, 0] = left + width if k == 1 or k == 2 else left
            polygons[0, k, 1] = bottom + height if k >= 2 else bottom
            polygons[0, k, 2] = 9 * point + image
        current, sides, reach = 0, 4, 4 * (width * width + height * height)
        inner, outer = 0.0, (_FIRST_SHELL * max(width / grid.columns, height / grid.rows)) ** 2
        # `inner`, `outer` and `reach` are squared distances.
        while inner < reach:
            for j in range(_gather(grid, periodic, i, inner, outer, shell)):
                dx, dy = shell[j, 0], shell[j, 1]
                if dx * dx + dy * dy >= reach:
                    continue
                furthest = 0.0
                for k in range(sides):
                    furthest = max(
                        furthest, polygons[current, k, 0] * dx + polygons[current, k, 1] * dy
                    )
                if furthest <= (dx * dx + dy * dy) / 2:
                    continue
                if first + 2 * sides + 4 >= len(vertices):
                    return False
                remaining, reach = _cut(polygons, current, sides, dx, dy, shell[j, 2])
                if remaining >= 3:
                    current, sides = 1 - current, remaining
                else:
                    # The cell is smaller than the rounding error, so it shrinks to its point.
                    reach = 0.0
                    for k in range(sides):
                        polygons[current, k, 0] = polygons[current, k, 1] = 0.0
            inner, outer = outer, min(outer * _SHELL_GROWTH**2, reach)
        if first + sides > len(vertices):
            return False
        for k in range(sides):
            for field in range(3):
                vertices[first + k, field] = polygons[current, k, field]
        cells.first[point], cells.sides[point] = first, sides
        first += sides
    return True


@inlined
def _gather(
    grid: CellOrder, periodic: bool, i: int, inner: float, outer: float, shell: FloatArray
) -> int:
    """List as rows (x, y, across) the images whose squared distance is from `inner` to `outer`."""
    width, height, columns, rows, starts, order, xs, ys = grid
    x, y = xs[i], ys[i]
    radius = math.sqrt(outer)
    west, east = cells_within(x / width, radius / width, columns, periodic)
    south, north = cells_within(y / height, radius / height, rows, periodic)
    found = 0
    for lap_x in range(-(west < 0), 1 + (east >= columns)):
        begin, end = max(west - lap_x * columns, 0), min(east - lap_x * columns + 1, columns)
        for row in range(south, north + 1):
            lap_y = (row >= rows) - (row < 0)
            cell, image = (row - lap_y * rows) * columns, 3 * lap_y + lap_x + 4
            # Shifting whichever point is the higher loses no digits for a close pair over an edge.
            from_x, shift_x = x - max(lap_x, 0) * width, min(lap_x, 0) * width
            from_y, shift_y = y - max(lap_y, 0) * height, min(lap_y, 0) * height
            for j in range(starts[cell + begin], starts[cell + end]):
                dx, dy = xs[j] + shift_x - from_x, ys[j] + shift_y - from_y
                shell[found, 0], shell[found, 1], shell[found, 2] = dx, dy, 9 * order[j] + image
                square = dx * dx + dy * dy
                found += (square >= inner) & (square < outer) & (j != i)
    return found


@inlined
def _cut(
    polygons: FloatArray, current: int, sides: int, dx: float, dy: float, across: float
) -> tuple[int, float]:
    """Keep what is nearer to the origin than to (dx, dy), after Sutherland and Hodgman (1974).

    Gives the new number of sides, and the square of twice the distance to the furthest vertex.
    """
    limit = (dx * dx + dy * dy) / 2
    x0, y0 = polygons[current, sides - 1, 0], polygons[current, sides - 1, 1]
    across0, excess0 = polygons[current, sides - 1, 2], x0 * dx + y0 * dy - limit
    other, count, furthest = 1 - current, 0, 0.0
    # Each row is written in any case and kept by counting it, so there is no branch to guess.
    for k in range(sides):
        x1, y1, across1 = polygons[current, k, 0], polygons[current, k, 1], polygons[current, k, 2]
        excess1 = x1 * dx + y1 * dy - limit
        crosses, stays = (excess0 > 0) != (excess1 > 0), excess1 <= 0
        share = excess0 / (excess0 - excess1)
        x, y = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
        polygons[other, count, 0], polygons[other, count, 1] = x, y
        polygons[other, count, 2] = across0 if stays else across
        count += crosses
        polygons[other, count, 0], polygons[other, count, 1] = x1, y1
        polygons[other, count, 2] = across1
        count += stays
        x0, y0, across0, excess0 = x1, y1, across1, excess1
    for k in range(count):
        furthest = max(furthest, polygons[other, k, 0] ** 2 + polygons[other, k, 1] ** 2)
    return count, 4 * furthest


@kernel
def centroid_offsets(cells: Cells) -> FloatArray:
    """From each point to the centroid of its cell, by a fan of triangles around the point."""
    vertices = cells.vertices
    offsets = np.empty((len(cells.first), 2))
    for i in range(len(offsets)):
        first, end = cells.first[i], cells.first[i] + cells.sides[i]
        x0, y0 = vertices[end - 1, 0], vertices[end - 1, 1]
        total = moment_x = moment_y = 0.0
        for k in range(first, end):
            x1, y1 = vertices[k, 0], vertices[k, 1]
            # A cell as thin as the rounding error must still have its centroid inside it.
            weight = max(x0 * y1 - x1 * y0, 0.0)
            total += weight
            moment_x += weight * (x0 + x1)
            moment_y += weight * (y0 + y1)
            x0, y0 = x1, y1
        scale = 1 / (3 * total) if total > 1e-300 else 0.0
        offsets[i, 0], offsets[i, 1] = moment_x * scale, moment_y * scale
    return offsets

"""Adjustment within hard edges, with one triangulation that is kept from step to step.

The window is laid on a torus so large that every place in the window is nearer to each point than
to any periodic image. A point's cell on that torus, cut to the window, is then its true cell. So
the triangulation needs no border, and `triangulation` can keep it up to date.

Layout. See `triangulation` for the half-edges and `clipping` for the cells.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.clipping import Cells, centroid_offsets
from estimators.patterns.insertion import triangulate_by_insertion
from estimators.patterns.outline_raster import Raster, are_inside, raster_of
from estimators.patterns.outline_tree import EdgeTree, tree_of
from estimators.patterns.tracing import trace_centroid_offsets
from estimators.patterns.triangulation import (
    LARGEST_COTANGENT,
    Triangulation,
    flip,
    flip_until_delaunay,
    measure,
    products,
)
from estimators.patterns.window import Window


def follow_within(
    window: Window,
    points: FloatArray,
    smoothing: float,
    steps: int,
    distances: FloatArray,
    patterns: FloatArray,
    order: NDArray[np.uint32],
) -> int:
    """Adjust `points` in place while one triangulation holds. Gives the number of steps taken.

    Before each step, `distances[step, order[i]]` gets point i's distance to its nearest neighbour,
    and `patterns[step, order[i]]` gets its place. Either array may have no rows.
    """
    gap = 1.01 * math.hypot(window.width, window.height)
    mesh = triangulate_by_insertion(points, _short(window.width + gap), _short(window.height + gap))
    if mesh is None:
        return 0
    ground = (raster_of(window.outline), tree_of(window.outline)) if window.outline else None
    sides = window.width, window.height
    return _follow(mesh, sides, ground, points, smoothing, steps, distances, patterns, order)


def _short(length: float) -> float:
    """`length` rounded up to 20 binary digits, so that its small multiples are exact."""
    digits, exponent = math.frexp(length)
    return math.ldexp(math.ceil(digits * 2**20), exponent - 20)


@kernel
def _follow(
    mesh: Triangulation,
    sides: tuple[float, float],
    ground: tuple[Raster, EdgeTree] | None,
    points: FloatArray,
    smoothing: float,
    steps: int,
    distances: FloatArray,
    patterns: FloatArray,
    order: NDArray[np.uint32],
) -> int:
    count, (width, height) = len(points), sides
    crosses, nearest = np.empty(6 * count), np.empty(count)
    offsets, moved = np.empty((count, 2)), np.empty((count, 2))
    # Each of the window's four edges adds at most one vertex to a cell.
    vertices = np.empty((10 * count + 64, 3))
    cells = Cells(vertices, np.empty(count, np.int64), np.empty(count, np.int64))
    last_x, last_y = np.nextafter(width, 0.0), np.nextafter(height, 0.0)
    for step in range(steps):
        if not measure(mesh, points, crosses):
            _flip_slivers(mesh, crosses)
            if not measure(mesh, points, crosses):
                return step
        if not flip_until_delaunay(mesh, count + 20):
            return step
        if not _fill_cells(mesh, points, width, height, cells, nearest):
            return step
        if step < len(distances):
            for i in range(count):
                distances[step, order[i]] = math.sqrt(nearest[i])
        if step < len(patterns):
            for i in range(count):
                patterns[step, order[i], 0], patterns[step, order[i], 1] = (
                    points[i, 0],
                    points[i, 1],
                )
        if ground is None:
            offsets = centroid_offsets(cells)
        elif not trace_centroid_offsets(cells, points, ground[1], offsets):
            return step
        for i in range(count):
            moved[i, 0] = min(max(points[i, 0] + offsets[i, 0] / smoothing, 0.0), last_x)
            moved[i, 1] = min(max(points[i, 1] + offsets[i, 1] / smoothing, 0.0), last_y)
        may_move = np.ones(count, np.bool_)
        if ground is not None:
            may_move = are_inside(ground[0], moved)
        for i in range(count):
            if may_move[i]:
                points[i, 0], points[i, 1] = moved[i, 0], moved[i, 1]
    return steps


@kernel
def _flip_slivers(mesh: Triangulation, crosses: FloatArray) -> None:
    """Flip the longest edge of each triangle that has become flat or has turned over.

    That happens often beside empty ground, where three points in a row can form a triangle.
    """
    origin, following, shift, vector, cotangent = mesh
    for half in range(len(origin)):
        if crosses[half] > 0 and abs(cotangent[half]) < LARGEST_COTANGENT:
            continue
        dot, cross = products(following, vector, half)
        if dot > 0 and dot >= LARGEST_COTANGENT * cross:
            a, c = following[half], following[half ^ 1]
            b, d = following[a], following[c]
            # Both new triangles must be anticlockwise.
            if (
                vector[b, 0] * vector[c, 1] > vector[b, 1] * vector[c, 0]
                and vector[d, 0] * vector[a, 1] > vector[d, 1] * vector[a, 0]
            ):
                flip(origin, following, shift, vector, half)


@kernel
def _fill_cells(
    mesh: Triangulation,
    points: FloatArray,
    width: float,
    height: float,
    cells: Cells,
    nearest: FloatArray,
) -> bool:
    """Fill in the cells, cut to the window, and each point's squared distance to its neighbour.

    A cell's vertices are the centres of the circles through the triangles around its point. Gives
    False if the cells have too little room, which only rounding could cause.
    """
    origin, following, _, vector, cotangent = mesh
    vertices, spare = cells.vertices, np.empty((2 * len(cells.vertices), 3))
    leaving = np.empty(len(points), np.uint32)
    for each in range(len(origin)):
        leaving[origin[each]] = each
    end = 0
    for i in range(len(points)):
        first, half, least = end, leaving[i], np.inf
        west = south = east = north = 0.0
        while end < len(vertices):
            dx, dy = vector[half, 0], vector[half, 1]
            twin, row = np.uint32(half ^ 1), np.uint64(end)
            x, y = (dx + cotangent[twin] * dy) / 2, (dy - cotangent[twin] * dx) / 2
            # A side that faces a periodic image lies outside the window, and is cut away below.
            vertices[row, 0], vertices[row, 1], vertices[row, 2] = x, y, 9 * origin[twin] + 4
            west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
            least = min(least, dx * dx + dy * dy)
            half, end = np.uint32(following[following[half]] ^ 1), end + 1
            if half == leaving[i]:
                break
        x, y = points[i, 0], points[i, 1]
        if west < -x or east > width - x or south < -y or north > height - y:
            for axis, sign, furthest, limit in (
                (0, -1.0, -west, x),
                (0, 1.0, east, width - x),
                (1, -1.0, -south, y),
                (1, 1.0, north, height - y),
            ):
                if furthest > limit:
                    end = _cut(vertices, first, end, axis, sign, limit, 9 * i + 4, spare)
        if end >= len(vertices):
            return False
        cells.first[i], cells.sides[i] = first, end - first
        # A lone point is joined only to its own images, which are no neighbours.
        nearest[i] = least if len(points) > 1 else np.inf
    return True


@inlined
def _cut(
    vertices: FloatArray,
    first: int,
    end: int,
    axis: int,
    sign: float,
    limit: float,
    across: int,
    spare: FloatArray,
) -> int:
    """Keep the part of a cell where `sign` × the coordinate `axis` is at most `limit`.

    The cell is `vertices[first:end]`, and its new side gets `across`. Gives the cell's new end.
    """
    count, before, other = 0, end - 1, 1 - axis
    for k in range(first, end):
        start, stop = sign * vertices[before, axis], sign * vertices[k, axis]
        if (start > limit) != (stop > limit):
            share, low = (limit - start) / (stop - start), vertices[before, other]
            spare[count, axis] = sign * limit
            spare[count, other] = low + share * (vertices[k, other] - low)
            spare[count, 2] = across if stop > limit else vertices[before, 2]
            count += 1
        if stop <= limit:
            for field in range(3):
                spare[count, field] = vertices[k, field]
            count += 1
        before = k
    end = min(first + count, len(vertices))
    for k in range(first, end):
        for field in range(3):
            vertices[k, field] = spare[k - first, field]
    return end

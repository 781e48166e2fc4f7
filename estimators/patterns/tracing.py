"""The centroids of all cells cut to an outline, from one walk along the outline.

`cutting` searches the outline once for each cell, and explains the sums. Here the walk passes from
each cell to its neighbour, which is several times as fast. For that the cells must agree on who
their neighbours are, as cells from a triangulation do.

Layout. `sides` has a row for each row of `cells.vertices`, which stands for the side that leaves
that vertex. A row holds the place (x, y) of the point over the side, and then the running sums F
along the cell's earlier sides. `sums` has a row of three sums for each cell.
"""

import math

import numpy as np

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.clipping import Cells
from estimators.patterns.cutting import add, add_triangle
from estimators.patterns.outline_tree import LEAF, EdgeTree

_Place = tuple[float, float]
#: A node with this many leaves is walked step by step, unless it lies wholly in one cell.
_LEAVES_WALKED = 4


@kernel
def trace_centroid_offsets(
    cells: Cells, points: FloatArray, tree: EdgeTree, offsets: FloatArray
) -> bool:
    """Fill `offsets` with the vector from each point to the centroid of its cell's ground.

    Gives False if a tie between two cells has left the walk without a clear way.
    """
    vertices = cells.vertices
    sides = np.empty((len(vertices), 5))
    sums, wholes = np.zeros((len(points), 3)), np.empty((len(points), 3))
    for i in range(len(points)):
        first, end = np.uint64(cells.first[i]), np.uint64(cells.first[i] + cells.sides[i])
        whole = (0.0, 0.0, 0.0)
        for k in range(first, end):
            other, after = _neighbour(vertices, k), k + np.uint64(1)
            after = after if after < end else first
            sides[k, 0], sides[k, 1] = points[other, 0], points[other, 1]
            sides[k, 2], sides[k, 3], sides[k, 4] = whole
            whole = add_triangle(
                whole, vertices[k, 0], vertices[k, 1], vertices[after, 0], vertices[after, 1]
            )
        wholes[i, 0], wholes[i, 1], wholes[i, 2] = whole
    if not _walk(cells, points, tree, sides, sums):
        return False
    for i in range(len(points)):
        times = math.floor(1 + 1e-10 - sums[i, 0] / wholes[i, 0])
        area = sums[i, 0] + times * wholes[i, 0]
        for axis in range(2):
            offsets[i, axis] = (sums[i, 1 + axis] + times * wholes[i, 1 + axis]) / (3 * area)
    return True


@inlined
def _neighbour(vertices: FloatArray, side: int | np.uint64) -> np.uint32:
    return np.uint32(np.uint32(vertices[side, 2]) // np.uint32(9))


@kernel
def _walk(
    cells: Cells, points: FloatArray, tree: EdgeTree, sides: FloatArray, sums: FloatArray
) -> bool:
    """Add each stretch of the outline to the sums of its cell. Says whether the walk closed."""
    vertices, firsts, counts = cells
    nodes, path, leaves = tree.nodes, tree.path, len(tree.nodes) // 2
    home, least = 0, np.inf
    for i in range(len(points)):
        square = _square(path[0, 0], path[0, 1], points[i, 0], points[i, 1])
        if square < least:
            home, least = i, square
    # The walk is in `cell`, whose point is (x, y). `own` has its sums since the walk entered.
    cell, own, node, length = np.uint64(home), (0.0, 0.0, 0.0), 1, leaves
    first, end = np.uint64(firsts[cell]), np.uint64(firsts[cell] + counts[cell])
    x, y = points[cell, 0], points[cell, 1]
    while node:
        dx, dy, beyond = nodes[node, 0] - x, nodes[node, 1] - y, False
        for k in range(first, end):
            to_x, to_y = sides[k, 0] - x, sides[k, 1] - y
            spread = abs(to_x) * nodes[node, 2] + abs(to_y) * nodes[node, 3]
            beyond |= to_x * (dx - to_x / 2) + to_y * (dy - to_y / 2) + spread > 0
        if not beyond:
            area = nodes[node, 8]
            moment_x, moment_y = nodes[node, 9] + 3 * area * dx, nodes[node, 10] + 3 * area * dy
            own = add(own, 1.0, area, moment_x, moment_y)
            x0, y0 = nodes[node, 4] - x, nodes[node, 5] - y
            own = add_triangle(own, x0, y0, nodes[node, 6] - x, nodes[node, 7] - y)
        elif length > _LEAVES_WALKED:
            node, length = 2 * node, length // 2
            continue
        else:
            start = np.uint64((node * length - leaves) * LEAF)
            x0, y0 = path[start, 0], path[start, 1]
            for step in range(start + np.uint64(1), start + np.uint64(length * LEAF + 1)):
                x1, y1 = path[step, 0], path[step, 1]
                # Each new cell's point is strictly nearer to the step's end, so this loop ends.
                while _least_square(sides, first, end, x1, y1) < _square(x1, y1, x, y):
                    way_out, share = _way_out(sides, first, end, (x, y), (x0, y0), (x1, y1))
                    exit_x, exit_y = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
                    own = add_triangle(own, x0 - x, y0 - y, exit_x - x, exit_y - y)
                    x0, y0 = exit_x, exit_y
                    own = add(own, -1.0, sides[way_out, 2], sides[way_out, 3], sides[way_out, 4])
                    own = add_triangle(
                        own, x0 - x, y0 - y, vertices[way_out, 0], vertices[way_out, 1]
                    )
                    for column in range(3):
                        sums[cell, column] += own[column]
                    left, cell = cell, np.uint64(_neighbour(vertices, way_out))
                    first, end = np.uint64(firsts[cell]), np.uint64(firsts[cell] + counts[cell])
                    x, y, way_in = points[cell, 0], points[cell, 1], end
                    for k in range(first, end):
                        way_in = np.uint64(k) if vertices[k, 2] == 9 * left + 4 else way_in
                    if way_in == end:
                        return False
                    own = sides[way_in, 2], sides[way_in, 3], sides[way_in, 4]
                    own = add_triangle(
                        own, vertices[way_in, 0], vertices[way_in, 1], x0 - x, y0 - y
                    )
                own = add_triangle(own, x0 - x, y0 - y, x1 - x, y1 - y)
                x0, y0 = x1, y1
        while node & 1:
            node, length = node >> 1, 2 * length
        node += node > 0
    for column in range(3):
        sums[cell, column] += own[column]
    return cell == home


@inlined
def _least_square(
    places: FloatArray, first: np.uint64, end: np.uint64, x: float, y: float
) -> float:
    """The least squared distance from (x, y) to a place in `places[first:end]`."""
    least = np.inf
    for k in range(first, end):
        least = min(least, _square(x, y, places[k, 0], places[k, 1]))
    return least


@inlined
def _way_out(
    sides: FloatArray, first: np.uint64, end: np.uint64, point: _Place, start: _Place, stop: _Place
) -> tuple[np.uint64, float]:
    """The side by which a step leaves the cell of `point`, and the share of the step before it."""
    to_start = _square(start[0], start[1], point[0], point[1])
    to_stop = _square(stop[0], stop[1], point[0], point[1])
    side, least = first, np.inf
    for k in range(first, end):
        before = max(_square(start[0], start[1], sides[k, 0], sides[k, 1]) - to_start, 0.0)
        after = to_stop - _square(stop[0], stop[1], sides[k, 0], sides[k, 1])
        share = before / (before + after) if after > 0 else np.inf
        side, least = (np.uint64(k) if share < least else side), min(share, least)
    return side, least


@kernel
def _square(x0: float, y0: float, x1: float, y1: float) -> float:
    return (x1 - x0) * (x1 - x0) + (y1 - y0) * (y1 - y0)

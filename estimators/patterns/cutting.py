"""Voronoi cells cut to an outline: their centroids, and a random place in each.

By Green's theorem, the area and moments of a cut cell are sums over its boundary. That consists of
the outline's stretches inside the cell, and of the cell's own sides from each place where the
outline leaves to the next where it enters. With F the running sum along the cell's sides, those
add up to ΣF(entries) − ΣF(exits), plus the whole cell some number of times. That number is the one
that leaves an area above 0 and no more than the cell's, so entries and exits need not be paired.

Sums are triples, as in `outline_tree`: twice the area, and six times the moments about the cell's
own point.
"""

import math

import numpy as np

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.patterns.clipping import Cells
from estimators.patterns.outline_raster import Raster, is_inside, squares_under
from estimators.patterns.outline_tree import LEAF, EdgeTree

_Sums = tuple[float, float, float]
#: On an islet so small that this many darts miss it, the nest lies at the disc's centre.
_MOST_DARTS = 100_000


@kernel
def cut_centroid_offsets(
    cells: Cells, points: FloatArray, raster: Raster, tree: EdgeTree
) -> FloatArray:
    """From each point, which is inside the outline, to the centroid of its cell's ground."""
    vertices, offsets = cells.vertices, np.zeros((len(points), 2))
    # A row for each side: its outward normal, that times any point on it, its first vertex, and F.
    sides = np.empty((cells.sides.max(), 8))
    for i in range(len(points)):
        first, end = cells.first[i], cells.first[i] + cells.sides[i]
        west = south = east = north = 0.0
        for k in range(first, end):
            west, east = min(west, vertices[k, 0]), max(east, vertices[k, 0])
            south, north = min(south, vertices[k, 1]), max(north, vertices[k, 1])
        size, count, whole = east - west + north - south, 0, (0.0, 0.0, 0.0)
        x0, y0 = vertices[end - 1, 0], vertices[end - 1, 1]
        for k in range(first, end):
            x1, y1 = vertices[k, 0], vertices[k, 1]
            length = abs(x1 - x0) + abs(y1 - y0)
            # A side as short as the rounding error has no direction to speak of.
            if length > 1e-9 * size:
                sides[count, 0], sides[count, 1] = (y1 - y0) / length, (x0 - x1) / length
                sides[count, 2] = (x0 * y1 - x1 * y0) / length
                sides[count, 3], sides[count, 4] = x0, y0
                sides[count, 5], sides[count, 6], sides[count, 7] = whole
                count += 1
            whole = add_triangle(whole, x0, y0, x1, y1)
            x0, y0 = x1, y1
        if not whole[0] > 1e-300:
            continue
        x, y, sums = points[i, 0], points[i, 1], whole
        box = (x + west, y + south, x + east, y + north)
        if squares_under(raster.crossed_sums, raster.side, box[0], box[1], box[2], box[3]):
            sums = _along_outline(tree, sides, count, x, y, box)
            times = math.floor(1 + 1e-10 - sums[0] / whole[0])
            sums = add(sums, times, whole[0], whole[1], whole[2])
        offsets[i, 0], offsets[i, 1] = sums[1] / (3 * sums[0]), sums[2] / (3 * sums[0])
    return offsets


@inlined
def add(sums: _Sums, times: float, area: float, moment_x: float, moment_y: float) -> _Sums:
    return sums[0] + times * area, sums[1] + times * moment_x, sums[2] + times * moment_y


@inlined
def add_triangle(sums: _Sums, x0: float, y0: float, x1: float, y1: float) -> _Sums:
    return add(sums, x0 * y1 - x1 * y0, 1.0, x0 + x1, y0 + y1)


@kernel
def _along_outline(
    tree: EdgeTree,
    sides: FloatArray,
    count: int,
    x: float,
    y: float,
    box: tuple[float, float, float, float],
) -> _Sums:
    """The sums for the cell of the point (x, y), but for a multiple of the whole cell."""
    nodes, path, leaves = tree.nodes, tree.path, len(tree.nodes) // 2
    # A box counts as inside or outside only where rounding cannot say otherwise of a vertex in it.
    margin = 1e-9 * (nodes[1, 2] + nodes[1, 3])
    middle_x, middle_y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
    reach_x, reach_y = box[2] - middle_x + margin, box[3] - middle_y + margin
    sums, node = (0.0, 0.0, 0.0), 1
    while True:
        half_x, half_y = nodes[node, 2], nodes[node, 3]
        if (abs(nodes[node, 0] - middle_x) <= half_x + reach_x) & (
            abs(nodes[node, 1] - middle_y) <= half_y + reach_y
        ):
            dx, dy = nodes[node, 0] - x, nodes[node, 1] - y
            nearest = furthest = -np.inf
            for k in range(count):
                beyond = sides[k, 0] * dx + sides[k, 1] * dy - sides[k, 2]
                spread = abs(sides[k, 0]) * half_x + abs(sides[k, 1]) * half_y
                nearest, furthest = max(nearest, beyond - spread), max(furthest, beyond + spread)
            if furthest < -margin:
                area = nodes[node, 8]
                moment_x, moment_y = nodes[node, 9] + 3 * area * dx, nodes[node, 10] + 3 * area * dy
                sums = add(sums, 1.0, area, moment_x, moment_y)
                x0, y0 = nodes[node, 4] - x, nodes[node, 5] - y
                sums = add_triangle(sums, x0, y0, nodes[node, 6] - x, nodes[node, 7] - y)
            elif nearest <= margin:
                if node < leaves:
                    node *= 2
                    continue
                for step in range((node - leaves) * LEAF, (node - leaves + 1) * LEAF):
                    x0, y0 = path[step, 0] - x, path[step, 1] - y
                    x1, y1 = path[step + 1, 0] - x, path[step + 1, 1] - y
                    sums = _add_step(sums, sides, count, x0, y0, x1, y1)
        while node & 1:
            node >>= 1
        if node == 0:
            return sums
        node += 1


@inlined
def _add_step(
    sums: _Sums, sides: FloatArray, count: int, x0: float, y0: float, x1: float, y1: float
) -> _Sums:
    """Add the part of one step that lies in the cell (Cyrus and Beck 1978)."""
    enters, leaves, way_in, way_out = 0.0, 1.0, -1, -1
    for k in range(count):
        start = sides[k, 0] * x0 + sides[k, 1] * y0 - sides[k, 2]
        end = sides[k, 0] * x1 + sides[k, 1] * y1 - sides[k, 2]
        if start > 0:
            if end > 0:
                return sums
            if start / (start - end) >= enters:
                enters, way_in = start / (start - end), k
        elif end > 0 and start / (start - end) <= leaves:
            leaves, way_out = start / (start - end), k
    if enters > leaves:
        return sums
    dx, dy = x1 - x0, y1 - y0
    x0, y0, x1, y1 = x0 + enters * dx, y0 + enters * dy, x0 + leaves * dx, y0 + leaves * dy
    if way_in >= 0:
        sums = add(sums, 1.0, sides[way_in, 5], sides[way_in, 6], sides[way_in, 7])
        sums = add_triangle(sums, sides[way_in, 3], sides[way_in, 4], x0, y0)
    if way_out >= 0:
        sums = add(sums, -1.0, sides[way_out, 5], sides[way_out, 6], sides[way_out, 7])
        sums = add_triangle(sums, x1, y1, sides[way_out, 3], sides[way_out, 4])
    return add_triangle(sums, x0, y0, x1, y1)


@kernel
def one_in_each_cut_cell(
    rng: np.random.Generator, cells: Cells, centres: FloatArray, raster: Raster
) -> FloatArray:
    """A uniform place in the ground of each cell of a saturated packing of discs of diameter 1.

    No more discs fit, so all that ground lies within 1 of the cell's centre.
    """
    vertices, nests = cells.vertices, centres.copy()
    for i in range(len(centres)):
        first, end = cells.first[i], cells.first[i] + cells.sides[i]
        for _ in range(_MOST_DARTS):
            dx, dy = 2 * rng.random() - 1, 2 * rng.random() - 1
            x0, y0, within = vertices[end - 1, 0], vertices[end - 1, 1], True
            for k in range(first, end):
                x1, y1 = vertices[k, 0], vertices[k, 1]
                within &= (x1 - x0) * (dy - y0) - (y1 - y0) * (dx - x0) > -1e-12
                x0, y0 = x1, y1
            if within and is_inside(raster, centres[i, 0] + dx, centres[i, 1] + dy):
                nests[i, 0], nests[i, 1] = centres[i, 0] + dx, centres[i, 1] + dy
                break
    return nests

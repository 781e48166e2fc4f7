"""Surveys inside an outline: which sectors face outside, and what the rest find."""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import BoolArray, FloatArray
from estimators.compiled import inlined, kernel
from estimators.density.search import Stand
from estimators.patterns.outline import Outline
from estimators.patterns.outline_tree import LEAF, EdgeTree, tree_of


def edge_sectors(
    outline: Outline, sample_points: FloatArray, rotations: FloatArray, sectors: int, buffer: float
) -> BoolArray:
    """For each sector (sample points, sectors), whether it leaves the outline within `buffer`.

    Every sector of a sample point that is NaN does.
    """
    edge = np.repeat(np.isnan(sample_points[:, :1]), sectors, axis=1)
    _mark_edges(tree_of(outline), LEAF, sample_points, rotations, float(buffer), edge)
    return edge


def bounded_distances(
    stand: Stand, sample_points: FloatArray, rotations: FloatArray, order: int, edge: BoolArray
) -> FloatArray:
    """As `sector_distances`, but nothing wraps: a sector may be `EDGE`, or else `VACANT`."""
    grid = (stand.width, stand.height, stand.columns, stand.rows)
    return _search_within(stand.points, stand.starts, grid, sample_points, rotations, order, edge)


@inlined
def _sector(dx: float, dy: float, rotation: float, sectors: int) -> int:
    turn = (math.atan2(dy, dx) - rotation) / (2 * math.pi) if dx or dy else 0.0
    return min(int((turn - math.floor(turn)) * sectors), sectors - 1)


@kernel
def _mark_edges(
    tree: EdgeTree,
    leaf: int,
    sample_points: FloatArray,
    rotations: FloatArray,
    buffer: float,
    edge: BoolArray,
) -> None:
    """Each edge's chord of the disc about a point passes through a run of sectors."""
    nodes, path, leaves, sectors = tree.nodes, tree.path, len(tree.nodes) // 2, edge.shape[1]
    for i in range(len(sample_points)):
        x, y = sample_points[i, 0], sample_points[i, 1]
        node = int(not edge[i, 0])
        while node:
            gap_x = max(abs(nodes[node, 0] - x) - nodes[node, 2], 0.0)
            gap_y = max(abs(nodes[node, 1] - y) - nodes[node, 3], 0.0)
            if gap_x**2 + gap_y**2 < buffer**2:
                if node < leaves:
                    node *= 2
                    continue
                for step in range((node - leaves) * leaf, (node - leaves + 1) * leaf):
                    x0, y0 = path[step, 0] - x, path[step, 1] - y
                    dx, dy = path[step + 1, 0] - path[step, 0], path[step + 1, 1] - path[step, 1]
                    square, cross = dx * dx + dy * dy, x0 * dy - y0 * dx
                    if not (tree.real[step] and cross**2 < buffer**2 * square):
                        continue
                    middle = -(x0 * dx + y0 * dy) / square
                    half = math.sqrt(buffer**2 * square - cross**2) / square
                    a, b = max(middle - half, 0.0), min(middle + half, 1.0)
                    if a >= b:
                        continue
                    a, b = (a, b) if cross > 0 else (b, a)
                    sector = _sector(x0 + a * dx, y0 + a * dy, rotations[i], sectors)
                    last = _sector(x0 + b * dx, y0 + b * dy, rotations[i], sectors)
                    edge[i, last] = True
                    while sector != last:
                        edge[i, sector], sector = True, (sector + 1) % sectors
            while node & 1:
                node >>= 1
            node += node > 0


@kernel
def _search_within(
    points: FloatArray,
    starts: NDArray[np.uint32],
    grid: tuple[float, float, int, int],
    sample_points: FloatArray,
    rotations: FloatArray,
    order: int,
    edge: BoolArray,
) -> FloatArray:
    """Search rings about each point, until its sectors are full or the stand is exhausted."""
    width, height, columns, rows = grid
    across, up, sectors = columns / width, rows / height, edge.shape[1]
    distances, nearest = np.empty(edge.shape), np.empty((sectors, order))
    usual = math.sqrt(order * sectors * width * height / (math.pi * len(points)))
    for i in range(len(sample_points)):
        x, y = sample_points[i, 0], sample_points[i, 1]
        nearest[:] = np.inf
        inner, outer, wanting = 0.0, usual, not edge[i].all()
        while wanting and inner < 2 * (width + height):
            west, east = int(max((x - outer) * across, 0)), int((x + outer) * across) + 1
            for row in range(int(max((y - outer) * up, 0)), min(int((y + outer) * up) + 1, rows)):
                for j in range(
                    starts[row * columns + west], starts[row * columns + min(east, columns)]
                ):
                    dx, dy = points[j, 0] - x, points[j, 1] - y
                    square = dx * dx + dy * dy
                    if inner**2 <= square < outer**2:
                        sector = _sector(dx, dy, rotations[i], sectors)
                        for rank in range(order if square < nearest[sector, order - 1] else 0):
                            held = nearest[sector, rank]
                            nearest[sector, rank], square = min(held, square), max(held, square)
            inner, outer, wanting = outer, 1.5 * outer, False
            for sector in range(sectors):
                wanting |= not edge[i, sector] and nearest[sector, order - 1] == np.inf
        for sector in range(sectors):
            found = math.sqrt(nearest[sector, order - 1])
            distances[i, sector] = np.nan if edge[i, sector] else found
    return distances

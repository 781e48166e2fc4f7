"""Thomas clusters, with a fixed number of points.

Only clusters with a point in the window matter, wherever their parents lie. One is drawn by putting
a point anywhere in the window, and then its parent and its siblings. That finds a cluster as often
as it has points in the window, so one with c of them is kept with the chance 1/c.
"""

import math

import numpy as np

from estimators.arrays import FloatArray
from estimators.compiled import kernel
from estimators.patterns.outline_raster import Raster, is_inside, raster_of, scatter
from estimators.patterns.window import Window, checked_count

#: Width, height and whether the edges are periodic.
_Box = tuple[float, float, bool]


def clustered_points(
    rng: np.random.Generator,
    replicates: int,
    points: int,
    window: Window,
    cluster_size: float,
    cluster_spread: float,
) -> FloatArray:
    """Points (replicates, points, 2) in clusters whose sizes are Poisson with mean `cluster_size`.

    A point's offset from its parent is normal, with the deviation `cluster_spread` on each axis.
    Parents may lie beyond a hard edge, and points that fall beyond it are lost.
    """
    patterns = np.empty(
        (checked_count("replicates", replicates), checked_count("points", points), 2)
    )
    raster = raster_of(window.outline) if window.outline else None
    box = (window.width, window.height, window.periodic)
    for pattern in patterns:
        _fill(rng, box, raster, float(cluster_size), float(cluster_spread), pattern)
    return window.bring_inside(patterns)


@kernel
def _fill(
    rng: np.random.Generator,
    box: _Box,
    raster: Raster | None,
    size: float,
    spread: float,
    pattern: FloatArray,
) -> None:
    wanted = len(pattern)
    points = np.empty((wanted + int(size + 20 * math.sqrt(size)) + 50, 2))
    parents = np.empty((wanted, 2))
    count = clusters = 0
    while count < wanted:
        x, y = _anywhere(rng, box, raster)
        points[count, 0], points[count, 1] = x, y
        x, y = x + spread * rng.standard_normal(), y + spread * rng.standard_normal()
        found, most = 1, min(1 / rng.random(), len(points) - count - 1.0)
        for _ in range(rng.poisson(size)):
            found += _offspring(rng, box, raster, x, y, spread, points, count + found)
            if found > most:
                break
        if found > most:
            continue
        # Keeping the last cluster as often as it is needed keeps the mean number of clusters right.
        if clusters and rng.random() * found > wanted - count:
            break
        parents[clusters, 0], parents[clusters, 1] = x, y
        count, clusters = count + found, clusters + 1
    # What is missing or left over is spread over all the clusters. Where offspring almost never
    # fall inside, the spread is so much wider than the window that they lie anywhere in it.
    while count < wanted:
        for _ in range(100_000):
            k = int(rng.random() * clusters)
            if _offspring(rng, box, raster, parents[k, 0], parents[k, 1], spread, points, count):
                break
        else:
            points[count, 0], points[count, 1] = _anywhere(rng, box, raster)
        count += 1
    while count > wanted:
        k, count = int(rng.random() * count), count - 1
        points[k, 0], points[k, 1] = points[count, 0], points[count, 1]
    for i in range(wanted):
        pattern[i, 0], pattern[i, 1] = points[i, 0], points[i, 1]


@kernel
def _anywhere(rng: np.random.Generator, box: _Box, raster: Raster | None) -> tuple[float, float]:
    if raster is None:
        return rng.random() * box[0], rng.random() * box[1]
    place = scatter(rng, raster, 1)
    return place[0, 0], place[0, 1]


@kernel
def _offspring(
    rng: np.random.Generator,
    box: _Box,
    raster: Raster | None,
    x: float,
    y: float,
    spread: float,
    points: FloatArray,
    row: int,
) -> bool:
    """Write an offspring of the parent (x, y) to a row, and say whether it is in the window."""
    x, y = x + spread * rng.standard_normal(), y + spread * rng.standard_normal()
    points[row, 0], points[row, 1] = x, y
    if raster is None:
        return box[2] or (0 <= x < box[0] and 0 <= y < box[1])
    return is_inside(raster, x, y)

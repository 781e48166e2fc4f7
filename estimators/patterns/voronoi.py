"""Voronoi cells and their centroids."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import FloatArray
from estimators.errors import InputError
from estimators.patterns.clipping import Cells, centroid_offsets, clipped_cells
from estimators.patterns.cutting import cut_centroid_offsets
from estimators.patterns.outline_raster import raster_of
from estimators.patterns.outline_tree import tree_of
from estimators.patterns.window import Window, checked_patterns


def voronoi_centroids(points: ArrayLike, window: Window) -> FloatArray:
    """For points (..., points, 2), the area centroid of each one's Voronoi cell.

    In a periodic window the centroids are wrapped into it. Coincident points share one cell, and a
    pattern of NaN gives NaN.
    """
    centroids = checked_patterns(points, window).copy()
    for pattern in centroids:
        if pattern.size and not np.isnan(pattern[0, 0]):
            pattern += offsets_to_centroids(clipped_cells(pattern, window), pattern, window)
    return window.bring_inside(centroids).reshape(np.shape(points))


def offsets_to_centroids(cells: Cells, pattern: FloatArray, window: Window) -> FloatArray:
    """From each point to the centroid of its cell, once that is cut to any outline."""
    if outline := window.outline:
        return cut_centroid_offsets(cells, pattern, raster_of(outline), tree_of(outline))
    return centroid_offsets(cells)


def voronoi_cells(points: ArrayLike, window: Window) -> list[FloatArray]:
    """For one pattern (points, 2), the vertices of each point's Voronoi cell, anticlockwise.

    A cell surrounds its point in one piece, so it may reach beyond a periodic window or an
    outline. Coincident points share one cell.
    """
    patterns = checked_patterns(points, window)
    if np.ndim(points) != 2 or np.isnan(patterns).any():
        raise InputError(
            "voronoi_cells takes one pattern, of the shape (points, 2) and without NaN."
        )
    if not patterns.size:
        return []
    cells = clipped_cells(patterns[0], window)
    return [
        point + _without_repeats(cells.vertices[first : first + sides, :2])
        for point, first, sides in zip(patterns[0], cells.first, cells.sides, strict=True)
    ]


def _without_repeats(polygon: FloatArray) -> FloatArray:
    """Where four cells meet, as in a square lattice, rounding leaves a side of no real length."""
    lengths = np.abs(polygon - np.roll(polygon, -1, axis=0)).max(axis=1)
    return polygon[lengths >= 1e-13 * lengths.max()]

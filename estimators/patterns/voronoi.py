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
    """Find the centroid of the area of each point's Voronoi cell.

    Points at the same place share one cell.

    Parameters
    ----------
    points : array of shape (..., points, 2)
        One pattern or many.
    window : Window
        The ground that holds the points.

    Returns
    -------
    array of shape (..., points, 2)
        The centroids, wrapped into a periodic window. A pattern of NaN gives NaN.

    Examples
    --------
    >>> from estimators import Window, voronoi_centroids
    >>> voronoi_centroids([[1.5, 1], [2.5, 1]], Window(4, 2, periodic=False)).round(2).tolist()
    [[1.0, 1.0], [3.0, 1.0]]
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
    """Find the Voronoi cell of each point in one pattern.

    A cell surrounds its point in one piece, so it may reach beyond a periodic window or an
    outline. Points at the same place share one cell.

    Parameters
    ----------
    points : array of shape (points, 2)
        The pattern.
    window : Window
        The ground that holds the points.

    Returns
    -------
    list of arrays of shape (vertices, 2)
        Each cell's vertices, anticlockwise.

    Examples
    --------
    >>> from estimators import Window, voronoi_cells
    >>> left, right = voronoi_cells([[1, 1], [3, 1]], Window(4, 2, periodic=False))
    >>> sorted(left.round(2).tolist())
    [[0.0, 0.0], [0.0, 2.0], [2.0, 0.0], [2.0, 2.0]]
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

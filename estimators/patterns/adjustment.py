"""Mutual adjustment: each point creeps towards the centre of its own territory."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import FloatArray
from estimators.errors import InputError
from estimators.patterns.cell_order import in_cell_order
from estimators.patterns.clipping import clipped_cells
from estimators.patterns.hard_edges import follow_within
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.outline_raster import are_inside, raster_of
from estimators.patterns.triangulation import follow, triangulate
from estimators.patterns.voronoi import offsets_to_centroids
from estimators.patterns.window import Window, checked_count, checked_patterns

_NO_DISTANCES, _NO_PATTERNS = np.empty((0, 0)), np.empty((0, 0, 2))


def adjusted_points(
    points: ArrayLike, window: Window, steps: int, smoothing: float = 20
) -> FloatArray:
    """Move points away from their neighbours, step by step (Tanemura and Hasegawa 1980).

    In each step, all points move part of the way to the centroid of their Voronoi cell. A step that
    would end outside an outline is not taken.

    Parameters
    ----------
    points : array of shape (..., points, 2)
        One pattern or many.
    window : Window
        The ground that holds the points.
    steps : int
        The number of steps.
    smoothing : float
        Each step covers 1/`smoothing` of the distance to the centroid.

    Returns
    -------
    array of shape (..., points, 2)
        The moved points. A pattern of NaN stays NaN.

    Examples
    --------
    >>> from estimators import Window, adjusted_points
    >>> window = Window(4, 2, periodic=False)
    >>> adjusted_points([[1.5, 1], [2.5, 1]], window, steps=1, smoothing=2).round(2).tolist()
    [[1.25, 1.0], [2.75, 1.0]]
    """
    patterns = checked_patterns(points, window).copy()
    steps, smoothing = checked_count("steps", steps), _checked_smoothing(smoothing)
    for pattern in patterns:
        _adjust(pattern, window, steps, smoothing)
    return patterns.reshape(np.shape(points))


def adjustment_distances(
    points: ArrayLike, window: Window, steps: int, smoothing: float = 20
) -> FloatArray:
    """Nearest-neighbour distances (..., steps + 1, points) along the way of `adjusted_points`.

    Step 0 is the pattern as it was given.
    """
    patterns = checked_patterns(points, window).copy()
    steps, smoothing = checked_count("steps", steps), _checked_smoothing(smoothing)
    distances = np.full((len(patterns), steps + 1, patterns.shape[1]), np.nan)
    for pattern, trajectory in zip(patterns, distances, strict=True):
        _adjust(pattern, window, steps, smoothing, distances=trajectory)
    distances[:, -1] = nearest_distances(patterns, window)
    return distances.reshape(*np.shape(points)[:-2], *distances.shape[1:])


def adjustment_patterns(
    points: ArrayLike, window: Window, steps: int, smoothing: float = 20
) -> FloatArray:
    """The points (..., steps + 1, points, 2) along the way of `adjusted_points`.

    Step 0 is the pattern as it was given.
    """
    patterns = checked_patterns(points, window).copy()
    steps, smoothing = checked_count("steps", steps), _checked_smoothing(smoothing)
    found = np.full((len(patterns), steps + 1, *patterns.shape[1:]), np.nan)
    if window.periodic:
        for step in range(steps):
            found[:, step], patterns = patterns, adjusted_points(patterns, window, 1, smoothing)
    else:
        for pattern, trajectory in zip(patterns, found, strict=True):
            _adjust(pattern, window, steps, smoothing, patterns=trajectory)
    found[:, -1] = patterns
    return found.reshape(*np.shape(points)[:-2], *found.shape[1:])


def _checked_smoothing(smoothing: float) -> float:
    if not (isinstance(smoothing, numbers.Real) and 1 <= float(smoothing) < math.inf):
        raise InputError(
            f"smoothing must be a number, 1 or more, not {smoothing!r}: "
            "with less, points would overshoot their centroids."
        )
    return float(smoothing)


def _adjust(
    pattern: FloatArray,
    window: Window,
    steps: int,
    smoothing: float,
    distances: FloatArray = _NO_DISTANCES,
    patterns: FloatArray = _NO_PATTERNS,
) -> None:
    """Move `pattern` in place.

    Each step first fills its row of `distances` and of `patterns`, if they have rows. `patterns` is
    only for a window with hard edges.
    """
    if not (pattern.size and steps) or np.isnan(pattern[0, 0]):
        return
    # With near points together in memory, a large pattern costs little more per point.
    order = in_cell_order(pattern, window).order
    points, step = pattern[order], 0
    while step < steps:
        left, rows = steps - step, distances[step:]
        if not window.periodic:
            taken = follow_within(window, points, smoothing, left, rows, patterns[step:], order)
        elif mesh := triangulate(clipped_cells(points, window), window):
            taken = follow(mesh, points, smoothing, left, rows, order)
        else:
            taken = 0
        if not taken:
            if len(distances):
                distances[step, order] = nearest_distances(points, window)
            if len(patterns):
                patterns[step, order] = points
            points = clipped_step(points, window, smoothing)
        points, step = window.bring_inside(points), step + max(taken, 1)
    pattern[order] = points


def clipped_step(points: FloatArray, window: Window, smoothing: float) -> FloatArray:
    """One pattern after one step, with every cell built afresh. It is slow, and never fails."""
    moves = offsets_to_centroids(clipped_cells(points, window), points, window) / smoothing
    if window.outline:
        moves[~are_inside(raster_of(window.outline), points + moves)] = 0
    return points + moves

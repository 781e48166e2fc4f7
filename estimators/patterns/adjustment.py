"""Mutual adjustment: each point creeps towards the centre of its own territory."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import FloatArray
from estimators.errors import InputError
from estimators.patterns.clipping import centroid_offsets, clipped_cells
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.triangulation import move, survey, triangulate
from estimators.patterns.window import Window, checked_count, checked_patterns


def adjusted_points(
    points: ArrayLike, window: Window, steps: int, smoothing: float = 20
) -> FloatArray:
    """Where the points (..., points, 2) lie after `steps` steps of adjustment.

    In each step all points move at once, 1/`smoothing` of the way to the area centroid of their
    Voronoi cell (Tanemura and Hasegawa 1980). A pattern of NaN gives NaN.
    """
    patterns = checked_patterns(points, window).copy()
    _check(steps, smoothing)
    unwanted = np.empty(patterns.shape[1])
    for pattern in patterns:
        _adjust(pattern, window, smoothing, [unwanted] * steps)
    return patterns.reshape(np.shape(points))


def adjustment_distances(
    points: ArrayLike, window: Window, steps: int, smoothing: float = 20
) -> FloatArray:
    """Nearest-neighbour distances (..., steps + 1, points) along the way of `adjusted_points`.

    Step 0 is the pattern as it was given.
    """
    patterns = checked_patterns(points, window).copy()
    _check(steps, smoothing)
    distances = np.full((len(patterns), steps + 1, patterns.shape[1]), np.nan)
    for pattern, trajectory in zip(patterns, distances, strict=True):
        _adjust(pattern, window, smoothing, list(trajectory[:-1]))
    distances[:, -1] = nearest_distances(patterns, window)
    return distances.reshape(*np.shape(points)[:-2], *distances.shape[1:])


def _check(steps: int, smoothing: float) -> None:
    checked_count("steps", steps)
    if not (isinstance(smoothing, numbers.Real) and 1 <= float(smoothing) < math.inf):
        raise InputError(
            f"smoothing must be a number, 1 or more, not {smoothing!r}: "
            "with less, points would overshoot their centroids."
        )


def _adjust(
    pattern: FloatArray, window: Window, smoothing: float, distances_by_step: list[FloatArray]
) -> None:
    """Move `pattern` in place. Each step first writes the distances from which it starts."""
    if not (pattern.size and distances_by_step) or np.isnan(pattern[0, 0]):
        return
    mesh, offsets = None, np.empty_like(pattern)
    previous = current = pattern
    for distances in distances_by_step:
        if mesh is None or not move(mesh, previous, current):
            current = window.bring_inside(current)
            cells = clipped_cells(current, window)
            mesh = triangulate(cells) if window.periodic else None
            offsets = centroid_offsets(cells)
            distances[:] = nearest_distances(current, window)
        else:
            survey(mesh, offsets, distances)
        previous, current = current, current + offsets / smoothing
    pattern[:] = window.bring_inside(current)

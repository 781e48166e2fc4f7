"""Packing until no disc fits, and the territories that it leaves."""

import math

import numpy as np

from estimators.arrays import FloatArray
from estimators.patterns.adsorption import adsorb
from estimators.patterns.clipping import clipped_cells
from estimators.patterns.cutting import one_in_each_cut_cell
from estimators.patterns.outline_raster import raster_of
from estimators.patterns.window import Window, checked_count


def saturated_points(rng: np.random.Generator, replicates: int, window: Window) -> list[FloatArray]:
    """Pack discs of diameter 1 at random until no more fit.

    In a large periodic window they then cover 0.547 of the area.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of random numbers.
    replicates : int
        The number of patterns.
    window : Window
        The ground that holds the points.

    Returns
    -------
    list of arrays of shape (points, 2)
        The centres of each pattern. Their number varies.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Window, saturated_points
    >>> (centres,) = saturated_points(np.random.default_rng(1), 1, Window(200, 200))
    >>> round(len(centres) * np.pi / 4 / 200**2, 2)
    0.55
    """
    return [_saturated(rng, window) for _ in range(checked_count("replicates", replicates))]


def territory_points(
    rng: np.random.Generator, replicates: int, window: Window
) -> list[tuple[FloatArray, FloatArray]]:
    """Simulate nests within territories (Tanemura and Hasegawa 1980).

    The territories are the Voronoi cells of `saturated_points`. One nest lies uniformly in each.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of random numbers.
    replicates : int
        The number of patterns.
    window : Window
        The ground that holds the points.

    Returns
    -------
    list of (nests, centres)
        For each pattern, two arrays of shape (points, 2).

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Window, territory_points
    >>> [(nests, centres)] = territory_points(np.random.default_rng(1), 1, Window(10, 10))
    >>> nests.shape == centres.shape
    True
    """
    patterns = []
    for _ in range(checked_count("replicates", replicates)):
        centres = _saturated(rng, window)
        patterns.append((_one_in_each_cell(rng, centres, window), centres))
    return patterns


def _saturated(rng: np.random.Generator, window: Window) -> FloatArray:
    # Oler's (1961) bound: no arrangement fits more points at least 1 apart into the window.
    width, height = window.width, window.height
    most = int(2 / math.sqrt(3) * (width * height) + width + height + 1)
    if outline := window.outline:
        # Nor can the discs cover more than the ground within a radius of the outline.
        most = min(
            most, int(4 / math.pi * (outline.area + outline.perimeter / 2)) + len(outline.starts)
        )
    centres, _, landed = adsorb(rng, 1, most, window, np.array([0.5]), np.ones(1))
    return centres[0, : landed[0]].copy()


def _one_in_each_cell(rng: np.random.Generator, centres: FloatArray, window: Window) -> FloatArray:
    """Cut each cell into a fan of triangles, choose one by its area, and a place in it."""
    cells = clipped_cells(centres, window)
    if window.outline:
        return one_in_each_cut_cell(rng, cells, centres, raster_of(window.outline))
    last = cells.first + cells.sides - 1
    start = cells.vertices[: cells.sides.sum(), :2]
    end = np.roll(start, -1, axis=0)
    end[last] = start[cells.first]
    areas = np.maximum(start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0], 0)
    running = np.concatenate([[0], np.cumsum(areas)])
    choice, along, across = rng.random((3, len(centres)))
    target = running[cells.first] + choice * (running[last + 1] - running[cells.first])
    triangle = np.clip(np.searchsorted(running, target, "right") - 1, cells.first, last)
    on_side = start[triangle] + across[:, None] * (end[triangle] - start[triangle])
    return window.bring_inside(centres + np.sqrt(along)[:, None] * on_side)

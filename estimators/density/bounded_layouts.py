"""Sample points and lattices inside an outline."""

import math

import numpy as np

from estimators.arrays import FloatArray
from estimators.density.layouts import equal_plots
from estimators.patterns.outline_raster import are_inside, raster_of
from estimators.patterns.poisson import poisson_points
from estimators.patterns.window import Window

#: The random points that stand for the area of each plot of a stratified layout.
_PER_PLOT = 32


def inside(window: Window, points: FloatArray) -> FloatArray:
    """Those of the points (points, 2) that lie inside the window's outline."""
    assert window.outline is not None
    return points[are_inside(raster_of(window.outline), np.ascontiguousarray(points))]


def lay_out_inside(
    rng: np.random.Generator, layout: str, sample_points: int, window: Window
) -> FloatArray:
    """One survey's sample points (points, 2). Each layout covers the outline without bias.

    A `regular` one is a square grid with a random offset, which has `sample_points` on average.
    """
    if layout == "random":
        return poisson_points(rng, 1, sample_points, window)[0]
    if layout == "regular":
        side = math.sqrt(window.area / sample_points)
        return lattice_inside(window, side, False, rng.random(2))
    # Many random points are cut into rows, and those into plots, that hold equal numbers of them.
    pool = poisson_points(rng, 1, sample_points * _PER_PLOT, window)[0]
    pool = pool[np.argsort(pool[:, 1])]
    aspect = window.area / window.height**2
    rows = np.repeat(equal_plots(sample_points, aspect)[0][:, 1], _PER_PLOT)
    chosen = np.arange(sample_points) * _PER_PLOT + rng.integers(_PER_PLOT, size=sample_points)
    return pool[np.lexsort((pool[:, 0], rows))[chosen]]


def lattice_inside(window: Window, side: float, hexagonal: bool, offset: FloatArray) -> FloatArray:
    """A lattice with one point to an area of `side`², shifted by shares of its two spacings."""
    stretch = math.sqrt(2 / math.sqrt(3)) if hexagonal else 1.0
    step_x, step_y = side * stretch, side / stretch
    columns = np.arange(-1, window.width / step_x) + offset[0]
    rows = np.arange(math.ceil(window.height / step_y))
    found = []
    # A few rows at a time, as the box around a thin outline may hold very many points.
    for some in np.array_split(rows[:, None], 1 + len(rows) * len(columns) // 1_000_000):
        x, y = (columns + hexagonal * (some % 2) / 2) * step_x, (some + offset[1]) * step_y
        found.append(inside(window, np.stack(np.broadcast_arrays(x, y), axis=-1).reshape(-1, 2)))
    return np.concatenate(found)

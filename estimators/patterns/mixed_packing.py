"""Random sequential packing of discs of several sizes."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import FloatArray
from estimators.errors import InputError
from estimators.patterns.adsorption import adsorb
from estimators.patterns.window import Window, checked_count


def mixed_packed_points(
    rng: np.random.Generator,
    replicates: int,
    points: int,
    window: Window,
    radii: ArrayLike,
    weights: ArrayLike,
) -> tuple[FloatArray, FloatArray]:
    """Simulate random packing of discs of several sizes (Bartlett 1974).

    Each disc draws a radius, and keeps it until it lands where it overlaps no earlier disc.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of random numbers.
    replicates, points : int
        The number of patterns, and of points in each.
    window : Window
        The ground that holds the points.
    radii, weights : list of float
        The possible radii, and their relative chances.

    Returns
    -------
    centres : array of shape (replicates, points, 2)
        A pattern is all NaN if one of its discs found no room.
    radii : array of shape (replicates, points)
        Each disc's radius.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Window, mixed_packed_points
    >>> rng = np.random.default_rng(1)
    >>> centres, radii = mixed_packed_points(rng, 5, 40, Window(50, 50), [1, 2], [3, 1])
    >>> np.unique(radii).tolist()
    [1.0, 2.0]
    """
    replicates, points = checked_count("replicates", replicates), checked_count("points", points)
    sizes, chances = np.asarray(radii, dtype=np.float64), np.asarray(weights, dtype=np.float64)
    if sizes.ndim != 1 or sizes.shape != chances.shape or not sizes.size:
        raise InputError("radii and weights must be two lists of the same length, and not empty.")
    if not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise InputError(f"radii must be positive numbers, not {sizes.tolist()}.")
    if not (np.all(chances >= 0) and 0 < chances.sum() < np.inf):
        raise InputError(f"weights must be 0 or more, and not all 0, not {chances.tolist()}.")
    sizes, shares = sizes[chances > 0], chances[chances > 0] / chances.sum()
    centres, chosen, landed = adsorb(rng, replicates, points, window, sizes, shares)
    drawn = sizes[chosen]
    centres[landed < points] = drawn[landed < points] = np.nan
    return centres, drawn

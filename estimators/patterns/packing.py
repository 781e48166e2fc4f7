"""Random sequential packing of equal discs."""

import numpy as np

from estimators.arrays import FloatArray
from estimators.patterns.adsorption import adsorb
from estimators.patterns.window import Window, checked_count


def packed_points(
    rng: np.random.Generator, replicates: int, points: int, window: Window
) -> FloatArray:
    """Simulate random packing of discs of diameter 1 (Tanemura and Hasegawa 1980).

    Discs land uniformly, one at a time, and one that overlaps an earlier disc is dropped.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of random numbers.
    replicates, points : int
        The number of patterns, and of points in each.
    window : Window
        The ground that holds the points.

    Returns
    -------
    array of shape (replicates, points, 2)
        The centres, in order of landing. A pattern is all NaN if it ran out of room.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Window, nearest_distances, packed_points
    >>> window = Window(20, 20)
    >>> patterns = packed_points(np.random.default_rng(1), 10, 100, window)
    >>> print(nearest_distances(patterns, window).min() >= 1)
    True
    """
    replicates, points = checked_count("replicates", replicates), checked_count("points", points)
    centres, _, landed = adsorb(rng, replicates, points, window, np.array([0.5]), np.ones(1))
    centres[landed < points] = np.nan
    return centres

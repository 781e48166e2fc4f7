"""Complete spatial randomness."""

import numpy as np

from estimators.arrays import FloatArray
from estimators.patterns.window import Window, checked_count


def poisson_points(
    rng: np.random.Generator, replicates: int, points: int, window: Window
) -> FloatArray:
    """Simulate patterns of independent, uniform points.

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
        The coordinates.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import Window, poisson_points
    >>> poisson_points(np.random.default_rng(1), 3, 50, Window(10, 10)).shape
    (3, 50, 2)
    """
    shape = (checked_count("replicates", replicates), checked_count("points", points), 2)
    if window.outline:
        # Imported here so that a rectangle needs no compiler.
        from estimators.patterns.outline_raster import raster_of, scatter

        return scatter(rng, raster_of(window.outline), shape[0] * shape[1]).reshape(shape)
    patterns = rng.random(shape)
    patterns[..., 0] *= window.width
    patterns[..., 1] *= window.height
    return patterns

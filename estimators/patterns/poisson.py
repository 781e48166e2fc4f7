"""Complete spatial randomness."""

import numpy as np

from estimators.arrays import FloatArray
from estimators.patterns.window import Window, checked_count


def poisson_points(
    rng: np.random.Generator, replicates: int, points: int, window: Window
) -> FloatArray:
    """Independent uniform points, as an array (replicates, points, 2)."""
    shape = (checked_count("replicates", replicates), checked_count("points", points), 2)
    if window.outline:
        # Imported here so that a rectangle needs no compiler.
        from estimators.patterns.outline_raster import raster_of, scatter

        return scatter(rng, raster_of(window.outline), shape[0] * shape[1]).reshape(shape)
    patterns = rng.random(shape)
    patterns[..., 0] *= window.width
    patterns[..., 1] *= window.height
    return patterns

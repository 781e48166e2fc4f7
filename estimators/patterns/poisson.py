"""Complete spatial randomness."""

import numpy as np

from estimators.arrays import FloatArray
from estimators.patterns.window import Window, checked_count


def poisson_points(
    rng: np.random.Generator, replicates: int, points: int, window: Window
) -> FloatArray:
    """Independent uniform points, as an array (replicates, points, 2)."""
    patterns = rng.random(
        (checked_count("replicates", replicates), checked_count("points", points), 2)
    )
    patterns[..., 0] *= window.width
    patterns[..., 1] *= window.height
    return patterns

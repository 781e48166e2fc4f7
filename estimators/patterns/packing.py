"""Random sequential packing of equal discs."""

import numpy as np

from estimators.arrays import FloatArray
from estimators.patterns.adsorption import adsorb
from estimators.patterns.window import Window, checked_count


def packed_points(
    rng: np.random.Generator, replicates: int, points: int, window: Window
) -> FloatArray:
    """The centres of discs of diameter 1, as an array (replicates, points, 2).

    Discs land uniformly, one at a time, and one that overlaps an earlier disc is dropped
    (Tanemura and Hasegawa 1980). They are listed in order of landing. A pattern in which no disc
    fits anywhere before `points` have landed is all NaN.
    """
    replicates, points = checked_count("replicates", replicates), checked_count("points", points)
    centres, _, landed = adsorb(rng, replicates, points, window, np.array([0.5]), np.ones(1))
    centres[landed < points] = np.nan
    return centres

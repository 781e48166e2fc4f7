"""Whether a stand looks clumped, random or regular, from the distances of a plotless survey."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtrc

from estimators.arrays import FloatArray
from estimators.spacing.classes import rounding_unit


@dataclass(frozen=True)
class PatternTest:
    #: About 1 in a random stand, more in a clumped one and less in a regular one.
    index: float
    #: Two-sided.
    p_value: float

    def verdict(self, level: float) -> str:
        if self.p_value > 1 - level:
            return "random"
        return "clumped" if self.index > 1 else "regular"


def pattern_test(distances: FloatArray, order: int) -> PatternTest | None:
    """Bartlett's test that all sectors have one density, or None if any is vacant or too few.

    In a random stand each r² is a multiple of a χ² variate on 2·`order` degrees of freedom, like a
    sample variance. Clumping makes them vary more than that, and regularity less. The index is
    Bartlett's statistic over its K − 1 degrees of freedom, for K sectors searched.
    """
    searched = distances[~np.isnan(distances)]
    if (count := len(searched)) < 3 or np.isinf(searched).any() or not searched.any():
        return None
    # A distance that was rounded to 0 was under half a unit. This is its mean on the log scale.
    unit = rounding_unit(searched) or searched[searched > 0].min()
    squares = np.where(searched > 0, searched, 0.3 * unit) ** 2
    excess = max(np.log(squares.mean()) - np.log(squares).mean(), 0.0)
    statistic = 2 * order * count * excess / (1 + (count + 1) / (6 * order * count))
    p_value = 2 * min(chdtr(count - 1, statistic), chdtrc(count - 1, statistic))
    return PatternTest(float(statistic / (count - 1)), float(p_value))

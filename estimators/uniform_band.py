"""A band for the whole distribution function of uniform values (Säilynoja, Bürkner and Vehtari
2022). It has the same local level at every point, so it is narrow in the tails, where tests are."""

import numpy as np
from scipy.special import bdtr, gammaln, xlogy

from estimators.arrays import FloatArray

#: The local level hardly changes beyond this many values, and takes longer to find.
_MOST_EXACT = 5000


def uniform_band(count: int, points: FloatArray, level: float) -> FloatArray:
    """The least and the greatest number of `count` uniform values at or below each point.

    All the numbers lie within their limits with a probability of `level` or just over. The points
    rise, and lie strictly between 0 and 1.
    """
    exact = min(count, _MOST_EXACT)
    # Bonferroni's local level is safe, and the global one is not.
    safe, unsafe = (1 - level) / len(points), 1 - level
    for _ in range(10):
        middle = (safe * unsafe) ** 0.5
        if _chance_within(exact, points, _limits(exact, points, middle)) >= level:
            safe = middle
        else:
            unsafe = middle
    return _limits(count, points, safe)


def _limits(count: int, points: FloatArray, local: float) -> FloatArray:
    """Binomial quantiles, by bisection."""
    tails = np.array([[local / 2], [1 - local / 2]])
    low, high = np.full((2, len(points)), -1), np.full((2, len(points)), count)
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        reached = bdtr(middle, count, points) >= tails
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high.astype(float)


def _chance_within(count: int, points: FloatArray, limits: FloatArray) -> float:
    """Uniform values are a Poisson process with a known total, so each step is a convolution."""

    def poisson(numbers: FloatArray, mean: float) -> FloatArray:
        return np.exp(xlogy(numbers, mean) - mean - gammaln(numbers + 1))

    chances, first = np.ones(1), 0
    lows, highs = ([*each.astype(int), count] for each in limits)
    for step, low, high in zip(np.diff([0, *points, 1]), lows, highs, strict=True):
        added = poisson(np.arange(high - first + 1.0), count * step)
        chances, first = np.convolve(chances, added)[low - first : high - first + 1], low
    return float(chances[0] / poisson(np.array(float(count)), count))

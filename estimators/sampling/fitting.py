"""Observed frequencies of counts, and those that a Poisson or a negative binomial would give."""

import numpy as np
from scipy import optimize, special

from estimators.arrays import FloatArray
from estimators.sampling.distributions import negative_binomial_survival

_MOST_CLASSES = 200


def negative_binomial_k(counts: FloatArray, frequencies: FloatArray) -> float:
    """k by maximum likelihood. It is NaN unless the counts vary more than Poisson ones."""
    mean = np.average(counts, weights=frequencies)
    excess = np.average((counts - mean) ** 2, weights=frequencies) - mean
    if excess <= 1e-9 * mean:
        return np.nan

    def score(log_k: float) -> float:
        k = np.exp(log_k)
        rises = special.digamma(k + counts) - special.digamma(k)
        return float(np.average(rises, weights=frequencies) - np.log1p(mean / k))

    moments = np.log(mean**2 / excess)
    for reach in (1, 3, 9, 27):
        if score(moments - reach) > 0 > score(moments + reach):
            return float(np.exp(optimize.brentq(score, moments - reach, moments + reach)))
    # So near to Poisson that rounding hides the score, and any large k fits as well.
    return float(np.exp(moments))


def class_starts(largest: float) -> FloatArray:
    """The first count of each class: 0, 1, 2, …, or round steps if those would be too many.

    The last class starts above `largest`, and is open.
    """
    steps = (digit * 10.0**power for power in range(16) for digit in (1, 2, 5))
    step = next(step for step in steps if largest / step < _MOST_CLASSES)
    return step * np.arange(largest // step + 2)


def class_chances(starts: FloatArray, mean: float, k: float | None = None) -> FloatArray:
    """The chance of each class under a Poisson, or with `k` under a negative binomial."""
    ends = starts[1:] - 1
    if k is None:
        below, above = special.pdtr(ends, mean), special.pdtrc(ends, mean)
    else:
        above = negative_binomial_survival(ends, np.array(mean), k)
        below = special.betaincc(ends + 1, k, mean / (k + mean))
    # Each tail is taken from its own side, where a small chance keeps its digits.
    rising, falling = np.diff(below, prepend=0, append=1), -np.diff(above, prepend=1, append=0)
    return np.where(starts <= mean, rising, falling) + 0.0

"""How far two sets of class counts lie apart (Tanemura and Hasegawa 1980).

Classes run along the last axis. The paper's X is `observed` and its Y `simulated`, with totals
N₁ and N₂. A gradient is taken with respect to Y, N₂ varying with it.
"""

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.spacing.classes import class_edges, pooled


def chi_square(observed: FloatArray, simulated: FloatArray) -> FloatArray:
    """Σ (X/N₁ − Y/N₂)²/p ÷ (1/N₁ + 1/N₂), with p = (X + Y)/(N₁ + N₂): the paper's (4.2)."""
    n1, n2 = _total(observed), _total(simulated)
    gap = n2 * observed - n1 * simulated
    return np.sum(_ratio(gap**2, observed + simulated) / (n1 * n2), axis=-1)


def chi_square_gradient(observed: FloatArray, simulated: FloatArray) -> FloatArray:
    n1, n2 = _total(observed), _total(simulated)
    gap = _ratio(n2 * observed - n1 * simulated, observed + simulated)
    of_sum = 2 * _total(gap * observed) - 2 * n1 * gap - gap**2
    return of_sum / (n1 * n2) - chi_square(observed, simulated)[..., None] / n2


def likelihood_ratio(observed: FloatArray, simulated: FloatArray) -> FloatArray:
    """2 Σ [X log(X/(N₁p)) + Y log(Y/(N₂p))]. The paper's (5.2) prints half of this."""
    n1, n2 = _total(observed), _total(simulated)
    share = (observed + simulated) / (n1 + n2)
    terms = observed * _log_ratio(observed, n1 * share)
    terms += simulated * _log_ratio(simulated, n2 * share)
    return np.maximum(2 * np.sum(terms, axis=-1), 0)


def likelihood_ratio_gradient(observed: FloatArray, simulated: FloatArray) -> FloatArray:
    """Zero for a class that no replicate reached, where Y has no error to pass on."""
    n1, n2 = _total(observed), _total(simulated)
    return 2 * _log_ratio(simulated, n2 * (observed + simulated) / (n1 + n2))


def cumulative_gaps(observed: FloatArray, simulated: FloatArray) -> FloatArray:
    """The observed share up to each class, less the simulated one."""
    return np.cumsum(observed / _total(observed) - simulated / _total(simulated), axis=-1)


def ks_distance(observed: FloatArray, simulated: FloatArray) -> FloatArray:
    """The largest gap between the two cumulative shares: the paper's (4.3)."""
    return np.max(np.abs(cumulative_gaps(observed, simulated)), axis=-1)


def poisson_discrepancies(
    classes: FloatArray, counts: IntArray, starts: IntArray, density: float
) -> tuple[float, float, float]:
    """One-sample χ², likelihood ratio and KS distance from a Poisson pattern: (3.3) to (3.5)."""
    # Differences of the upper tail keep the precision of small shares far out.
    beyond = np.concatenate([[1], _poisson_tail(class_edges(classes), density), [0]])
    expected = -np.diff(beyond) * counts.sum()
    x, y = pooled(counts.astype(float), starts), pooled(expected, starts)
    if np.any((y == 0) & (x > 0)):
        chi, ratio = np.inf, np.inf
    else:
        chi, ratio = np.sum(_ratio((x - y) ** 2, y)), 2 * np.sum(x * _log_ratio(x, y))
    return float(chi), float(ratio), float(ks_distance(counts.astype(float), expected))


def poisson_ks_distance(distances: FloatArray, density: float) -> float:
    """The KS distance of raw distances from a Poisson pattern's, without classes."""
    shares = 1 - _poisson_tail(np.sort(distances), density)
    steps = np.linspace(0, 1, len(distances) + 1)
    return float(max(np.max(steps[1:] - shares), np.max(shares - steps[:-1])))


def _poisson_tail(distances: FloatArray, density: float) -> FloatArray:
    return np.exp(-np.pi * density * distances**2)


def _total(counts: FloatArray) -> FloatArray:
    return np.sum(counts, axis=-1, keepdims=True)


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Zero where `bottom` is: a class that is empty on both sides adds nothing."""
    return top / np.where(bottom > 0, bottom, np.inf)


def _log_ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Zero where `top` is, so that 0 log 0 = 0."""
    with np.errstate(invalid="ignore"):
        return np.log(np.where(top > 0, top / bottom, 1.0))

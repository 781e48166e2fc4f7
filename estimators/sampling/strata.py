"""The split of dispersion into its parts between and within strata: I* = I_M · I_z (60)."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import FloatArray, IntArray
from estimators.sampling.dispersion import ratio


def between_strata(means: FloatArray, weights: FloatArray) -> FloatArray:
    """I_M = Σwm²/(Σwm)² (59), with strata on the last axis and weights that sum to 1."""
    return ratio(np.sum(weights * means**2, axis=-1), np.sum(weights * means, axis=-1) ** 2)


def within_strata(means: FloatArray, variances: FloatArray, weights: FloatArray) -> FloatArray:
    """I_z = Σw(m² + σ² − m)/Σwm² (58)."""
    pairs = means**2 + (variances - means)
    return ratio(np.sum(weights * pairs, axis=-1), np.sum(weights * means**2, axis=-1))


def stratum_moments(counts: FloatArray, allocation: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each stratum's x̄ and s², where the last axis holds `allocation` units of each in turn."""
    starts = np.cumsum(allocation) - allocation
    means = np.add.reduceat(counts, starts, axis=-1) / allocation
    # Deviations, because Σx² − N²/q loses the variance of large counts.
    squares = np.repeat(means, allocation, axis=-1)
    squares -= counts
    squares *= squares
    return means, np.add.reduceat(squares, starts, axis=-1) / (allocation - 1)


def split_index(counts: ArrayLike, allocation: IntArray) -> tuple[FloatArray, FloatArray]:
    """Estimates of I_M and I_z, whose product is `population_index`.

    A stratum's weight is its share of the units, and each has at least two. Every squared mean
    is estimated by x̄² − s²/q, as in (9): x̄² alone would find differences between equal strata.
    """
    x = np.asarray(counts, dtype=float)
    starts = np.cumsum(allocation) - allocation
    totals, pairs = (np.add.reduceat(each, starts, axis=-1) for each in (x, x * x))
    return split_index_of_sums(allocation.astype(float), totals, pairs - totals)


def split_index_of_sums(
    units: FloatArray, totals: FloatArray, pairs: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """`split_index` from each stratum's q, N and Σx(x − 1)."""
    size, total, all_pairs = units.sum(), totals.sum(axis=-1), pairs.sum(axis=-1)
    # x̄² − s²/q is the mean product of two different units, which is exactly 0 where it should be.
    mean_square = np.sum((totals * totals - totals - pairs) / (units - 1), axis=-1) / size
    square_mean = (total * total - total - all_pairs) / (size * (size - 1))
    return ratio(mean_square, square_mean), ratio(all_pairs / size, mean_square)

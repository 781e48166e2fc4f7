"""Indices of dispersion, for counts x in q units with the total N.

Each function takes `counts` with the units along the last axis. With `frequencies`, each count
stands for that many units. Counts are converted to floats, so that their products cannot overflow.
An undefined index is NaN. Numbers in brackets are the equations of Morisita (1971).

Examples
--------
>>> from estimators.sampling import dispersion
>>> dispersion.morisita([[3, 1, 0, 0], [4, 0, 0, 0]]).tolist()
[2.0, 4.0]
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from estimators.arrays import FloatArray


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> FloatArray:
    """The quotient, and NaN where the denominator is not positive."""
    return np.divide(numerator, np.where(np.greater(denominator, 0), denominator, np.nan))


def total_and_pairs(
    counts: ArrayLike, frequencies: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """N, and Σx(x − 1): the ordered pairs of individuals that share a unit."""
    x = np.asarray(counts, dtype=float)
    individuals = x if frequencies is None else x * frequencies
    total = np.einsum("...i->...", individuals)
    return total, np.einsum("...i,...i->...", individuals, x) - total


def simpson(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """δ = Σx(x − 1)/(N(N − 1)): the chance that two individuals share a unit."""
    total, pairs = total_and_pairs(counts, frequencies)
    return ratio(pairs, total * total - total)


def morisita(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """Morisita's index qδ (1): 1 for Poisson counts, and q with every individual in one unit."""
    return _units(counts, frequencies) * simpson(counts, frequencies)


def morisita_se(
    counts: ArrayLike, frequencies: FloatArray | None = None, *, large_total: bool = False
) -> FloatArray:
    """The standard error of `morisita` by (2), or by its form for large N (3).

    It holds the units and N fixed, and lets only the individuals fall afresh. With sample
    estimates put in, the variance can come out negative for even counts, which gives NaN.
    """
    x = np.asarray(counts, dtype=float)
    total, delta = _sum(x, frequencies), simpson(x, frequencies)
    # (N − 2) times the estimate of Σp³, which stays defined at N = 2.
    triples = ratio(_sum(x * (x - 1) * (x - 2), frequencies), total * (total - 1))
    if large_total:
        variance = ratio(4 * (ratio(triples, total - 2) - delta**2), total)
    else:
        spread = 4 * triples + 2 * delta - 2 * (2 * total - 3) * delta**2
        variance = ratio(spread, total * (total - 1))
    return _units(x, frequencies) * np.sqrt(np.where(variance < 0, np.nan, variance))


def population_index(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """(q − 1)δ/(1 − δ) (8), which estimates I* = (m² + σ² − m)/m².

    Undefined unless individuals stand in at least two units.
    """
    sums = total_and_pairs(counts, frequencies)
    return population_index_of_sums(_units(counts, frequencies), *sums)


def population_index_of_sums(
    units: int | FloatArray, total: FloatArray, pairs: FloatArray
) -> FloatArray:
    """`population_index` from what `total_and_pairs` gives."""
    # N² − N rounds as Σx² − N does when one unit holds all N, so the difference is exactly 0.
    return ratio((units - 1) * pairs, total * total - total - pairs)


def repeated_index(samples: ArrayLike, *, pooled: bool = False) -> FloatArray:
    """I* from r samples of q units, on the last two axes.

    By (10, 11), or with `pooled` by (12, 13), which takes them as one sample of rq units.
    """
    x = np.asarray(samples, dtype=float)
    if pooled:
        return population_index(x.reshape(*x.shape[:-2], -1))
    total, pairs = total_and_pairs(x)
    delta = ratio(pairs.sum(axis=-1), np.sum(total * total - total, axis=-1))
    return ratio((x.shape[-1] - 1) * delta, 1 - delta)


def inverse_k(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """1/k of the negative binomial: `population_index` − 1 (24, 27)."""
    return population_index(counts, frequencies) - 1


def mean_crowding(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """The others in an individual's unit, on average: x̄ · `population_index` (28)."""
    return sample_mean(counts, frequencies) * population_index(counts, frequencies)


def sample_mean(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """x̄, the mean count per unit."""
    return _sum(np.asarray(counts, dtype=float), frequencies) / _units(counts, frequencies)


def sample_variance(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """s², with the divisor q − 1."""
    x = np.asarray(counts, dtype=float)
    squares = (x - sample_mean(x, frequencies)[..., None]) ** 2
    return ratio(_sum(squares, frequencies), _units(x, frequencies) - 1)


def variance_to_mean(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """s²/x̄: 1 for Poisson counts."""
    return ratio(sample_variance(counts, frequencies), sample_mean(counts, frequencies))


def poisson_test(
    counts: ArrayLike, frequencies: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """χ² = (q − 1)s²/x̄, and its upper tail on q − 1 degrees of freedom: small when clumped.

    The tail is too small for sparse counts, whose test is in `estimators.sampling.exact`.
    """
    freedom = _units(counts, frequencies) - 1
    chi_square = freedom * variance_to_mean(counts, frequencies)
    return chi_square, special.chdtrc(freedom, chi_square)


def standardised_morisita(counts: ArrayLike, frequencies: FloatArray | None = None) -> FloatArray:
    """Smith-Gill's scaling of `morisita` to [−1, 1], as vegan's `dispindmorisita` defines it.

    It is linear between five points: an index of 0, 1 and q gives −1, 0 and 1, and the limits of
    the two-sided 5% χ² test give ∓0.5.
    """
    x = np.asarray(counts, dtype=float)
    units, total, index = _units(x, frequencies), _sum(x, frequencies), morisita(x, frequencies)
    uniform, clumped = (
        ratio(special.chdtri(units - 1, tail) - units + total, total - 1) for tail in (0.975, 0.025)
    )
    return np.select(
        [index >= clumped, index >= 1, index > uniform],
        [
            0.5 + 0.5 * ratio(index - clumped, units - clumped),
            0.5 * ratio(index - 1, clumped - 1),
            -0.5 * ratio(1 - index, 1 - uniform),
        ],
        -1 + 0.5 * ratio(index, uniform),
    )


def _units(counts: ArrayLike, frequencies: FloatArray | None) -> int | FloatArray:
    return np.shape(counts)[-1] if frequencies is None else np.sum(frequencies, -1, float)


def _sum(values: FloatArray, frequencies: FloatArray | None) -> FloatArray:
    return np.sum(values if frequencies is None else values * frequencies, axis=-1)

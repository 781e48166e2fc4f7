"""The distributions of a count within a stratum, each by its mean m and one more parameter.

That is k, or for colonies their mean size c.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Distribution:
    variance: Callable[[FloatArray, float], FloatArray]
    #: E[x(x − 1)], which is m²I* (16, 19, 22, 54).
    pairs: Callable[[FloatArray, float], FloatArray]
    #: The chance of a count above x, from x, m and k. None where it has no closed form.
    survival: Callable[[FloatArray, FloatArray, float], FloatArray] | None
    #: A count for each m.
    draw: Callable[[np.random.Generator, FloatArray, float], IntArray]


def negative_binomial_survival(count: FloatArray, mean: FloatArray, k: float) -> FloatArray:
    return special.betainc(count + 1, k, mean / (k + mean))


DISTRIBUTIONS = {
    "poisson": Distribution(
        variance=lambda m, k: m,
        pairs=lambda m, k: m**2,
        survival=lambda x, m, k: special.pdtrc(x, m),
        draw=lambda rng, m, k: rng.poisson(m),
    ),
    # Neither the tail nor the draw uses p = k/(k + m), which rounds to 1 where k is large.
    "negative_binomial": Distribution(
        variance=lambda m, k: m + m * m / k,
        pairs=lambda m, k: m**2 * (1 + 1 / k),
        survival=negative_binomial_survival,
        draw=lambda rng, m, k: rng.poisson(rng.standard_gamma(k, m.shape) * (m / k)),
    ),
    "binomial": Distribution(
        variance=lambda m, k: m * (1 - m / k),
        pairs=lambda m, k: m**2 * (1 - 1 / k),
        survival=lambda x, m, k: np.where(x < k, special.betainc(x + 1, k - x, m / k), 0),
        draw=lambda rng, m, k: rng.binomial(int(k), m / k),
    ),
    # A Poisson number of colonies, each of a Poisson size: Neyman's type A.
    "colonies": Distribution(
        variance=lambda m, c: m * (1 + c),
        pairs=lambda m, c: m * (m + c),
        survival=None,
        draw=lambda rng, m, c: rng.poisson(c * rng.poisson(m / c)),
    ),
}

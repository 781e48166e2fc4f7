"""The distributions of a count within a stratum, each by its mean m and its parameter k."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Distribution:
    variance: Callable[[FloatArray, float], FloatArray]
    #: I*, from k (16, 19, 22).
    index: Callable[[float], float]
    #: The chance of a count above x, from x, m and k.
    survival: Callable[[FloatArray, FloatArray, float], FloatArray]
    #: A count for each m.
    draw: Callable[[np.random.Generator, FloatArray, float], IntArray]


DISTRIBUTIONS = {
    "poisson": Distribution(
        variance=lambda m, k: m,
        index=lambda k: 1,
        survival=lambda x, m, k: special.pdtrc(x, m),
        draw=lambda rng, m, k: rng.poisson(m),
    ),
    # Neither the tail nor the draw uses p = k/(k + m), which rounds to 1 where k is large.
    "negative_binomial": Distribution(
        variance=lambda m, k: m + m * m / k,
        index=lambda k: 1 + 1 / k,
        survival=lambda x, m, k: special.betainc(x + 1, k, m / (k + m)),
        draw=lambda rng, m, k: rng.poisson(rng.standard_gamma(k, m.shape) * (m / k)),
    ),
    "binomial": Distribution(
        variance=lambda m, k: m * (1 - m / k),
        index=lambda k: 1 - 1 / k,
        survival=lambda x, m, k: np.where(x < k, special.betainc(x + 1, k - x, m / k), 0),
        draw=lambda rng, m, k: rng.binomial(int(k), m / k),
    ),
}

"""Sampling without replacement from real counts."""

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import kernel


@kernel
def draw_without_replacement(
    counts: FloatArray,
    edges: IntArray,
    strata: IntArray,
    allocation: IntArray,
    uniforms: FloatArray,
) -> FloatArray:
    """A sample for each row of `uniforms`, by the first steps of a Fisher–Yates shuffle.

    Stratum s is `counts[edges[s]:edges[s + 1]]`. Sample i holds `allocation[j]` units of stratum
    `strata[i, j]`, for each j in turn. A shuffle is fair from any order, so the pool is not put
    back between samples, and a sample costs the same however large the population.
    """
    pool = counts.copy()
    samples = np.empty_like(uniforms)
    for sample in range(len(samples)):
        unit = 0
        for part in range(len(allocation)):
            start, end = edges[strata[sample, part]], edges[strata[sample, part] + 1]
            for place in range(start, start + allocation[part]):
                pick = place + int(uniforms[sample, unit] * (end - place))
                pool[place], pool[pick] = pool[pick], pool[place]
                samples[sample, unit] = pool[place]
                unit += 1
    return samples

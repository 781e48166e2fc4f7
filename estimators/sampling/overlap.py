"""Overlap between series of counts over the same units: species in quadrats, or the reverse.

The series lie on the last axis but one, and the units on the last. What is undefined is NaN.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import FloatArray
from estimators.sampling.dispersion import ratio, total_and_pairs
from estimators.sampling.identities import independent_overlap


@dataclass(frozen=True)
class Overlap:
    """Every pair of series x and y, as matrices on the last two axes."""

    #: The units counted in both.
    units: FloatArray
    #: 2Σxy/((δx + δy)NxNy) (96, 97).
    morisita: FloatArray
    #: Σxy/(δ̄NxNy), where δ̄ pools the two δ with weights N(N − 1) (98).
    modified: FloatArray
    #: As `morisita`, with Σx²/N² for δ (Horn 1966). At most 1, and also for cover or biomass.
    horn: FloatArray
    #: R″, from `modified`.
    association: FloatArray


def pairwise_overlap(counts: ArrayLike) -> Overlap:
    """The overlap of each pair, over the units in which neither count is NaN."""
    given = np.asarray(counts, dtype=float)
    counted, x = np.isfinite(given).astype(float), np.nan_to_num(given)
    # Entry (i, j) sums series i over the units that j has too; the transpose is j's side.
    units, total, squares = counted @ counted.mT, x @ counted.mT, (x * x) @ counted.mT
    pairs, possible = squares - total, total * total - total
    shared = ratio(x @ x.mT, total * total.mT)
    delta, horn_delta = ratio(pairs, possible), ratio(squares, total * total)
    pooled = ratio(pairs + pairs.mT, possible + possible.mT)
    modified = ratio(shared, pooled)
    return Overlap(
        units=units,
        morisita=ratio(2 * shared, delta + delta.mT),
        modified=modified,
        horn=np.minimum(ratio(2 * shared, horn_delta + horn_delta.mT), 1),
        association=_association(modified, units * pooled),
    )


def many_way_overlap(counts: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The modified overlap of all the series together (99, 102), and their association R″."""
    x = np.asarray(counts, dtype=float)
    total, pairs = total_and_pairs(x)
    pooled = ratio(pairs.sum(axis=-1), np.sum(total * total - total, axis=-1))
    # Each series against the sum of the others, which spares a matrix of pairs.
    products = np.sum(x * (x.sum(axis=-2, keepdims=True) - x), axis=(-2, -1))
    possible = np.sum(total * (total.sum(axis=-1, keepdims=True) - total), axis=-1)
    modified = ratio(products, pooled * possible)
    return modified, _association(modified, x.shape[-1] * pooled)


def _association(modified: FloatArray, pooled_morisita: FloatArray) -> FloatArray:
    """The overlap beyond that of independent series, scaled to reach −1 where they never meet."""
    expected = independent_overlap(np.where(pooled_morisita > 0, pooled_morisita, np.nan))
    excess = modified - expected
    return np.where(excess >= 0, excess, excess / expected)

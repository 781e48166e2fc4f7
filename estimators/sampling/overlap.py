"""Overlap between series of counts over the same units: species in quadrats, or the reverse.

The series lie on the last axis but one, and the units on the last. What is undefined is NaN.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from estimators.arrays import FloatArray
from estimators.sampling.dispersion import ratio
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
    return _pairwise(counted @ counted.mT, x @ counted.mT, (x * x) @ counted.mT, x @ x.mT)


def many_way_overlap(counts: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The modified overlap of all the series together (99, 102), and their association R″."""
    x = np.asarray(counts, dtype=float)
    # Each series against the sum of the others, which spares a matrix of pairs.
    products = np.sum(x * (x.sum(axis=-2, keepdims=True) - x), axis=(-2, -1))
    return _many_way(x.shape[-1], x.sum(axis=-1), np.sum(x * x, axis=-1), products)


def sparse_pairwise_overlap(counts: sparse.csr_array, empty_units: int = 0) -> Overlap:
    """`pairwise_overlap` of a sparse table, with so many further units that hold nothing."""
    x, gaps = (_with(counts, each) for each in (np.nan_to_num(counts.data), np.isnan(counts.data)))
    units = float(counts.shape[1] + empty_units)
    total, squares = x.sum(axis=1)[:, None], (x * x).sum(axis=1)[:, None]
    products = _products(x, x)
    if not gaps.nnz:
        return _pairwise(np.broadcast_to(units, products.shape), total, squares, products)
    lacking, present = gaps.sum(axis=1), _with(x, x.data > 0)
    # Where no individual is left, the difference must be 0 and not rounding error.
    left = present.sum(axis=1)[:, None] > _products(present, gaps)
    return _pairwise(
        units - lacking[:, None] - lacking + _products(gaps, gaps),
        left * (total - _products(x, gaps)),
        left * (squares - _products(x * x, gaps)),
        products,
    )


def sparse_many_way_overlap(
    counts: sparse.csr_array, empty_units: int = 0
) -> tuple[int, FloatArray, FloatArray]:
    """The number of units without NaN, and `many_way_overlap` over them."""
    complete = np.ones(counts.shape[1], dtype=bool)
    complete[counts.indices[np.isnan(counts.data)]] = False
    x = _with(counts, np.where(complete[counts.indices], counts.data, 0))
    units = int(complete.sum()) + empty_units
    products = np.sum(x.data * (x.sum(axis=0)[x.indices] - x.data))
    return units, *_many_way(units, x.sum(axis=1), (x * x).sum(axis=1), products)


def _with(table: sparse.csr_array, values: ArrayLike) -> sparse.csr_array:
    """Other values in the same cells."""
    other = sparse.csr_array((values, table.indices, table.indptr), table.shape, float, copy=True)
    other.eliminate_zeros()
    return other


def _products(first: sparse.csr_array, second: sparse.csr_array) -> FloatArray:
    if 10 * first.nnz > first.shape[0] * first.shape[1]:
        return first.toarray() @ second.toarray().T
    return (first @ second.T).toarray()


def _pairwise(
    units: FloatArray, total: FloatArray, squares: FloatArray, products: FloatArray
) -> Overlap:
    """Entry (i, j) sums series i over the units that j has too; the transpose is j's side."""
    pairs, possible = squares - total, total * total - total
    shared = ratio(products, total * total.mT)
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


def _many_way(
    units: int, total: FloatArray, squares: FloatArray, products: FloatArray
) -> tuple[FloatArray, FloatArray]:
    pooled = ratio(np.sum(squares - total, axis=-1), np.sum(total * total - total, axis=-1))
    possible = np.sum(total * (total.sum(axis=-1, keepdims=True) - total), axis=-1)
    modified = ratio(products, pooled * possible)
    return modified, _association(modified, units * pooled)


def _association(modified: FloatArray, pooled_morisita: FloatArray) -> FloatArray:
    """The overlap beyond that of independent series, scaled to reach −1 where they never meet."""
    expected = independent_overlap(np.where(pooled_morisita > 0, pooled_morisita, np.nan))
    excess = modified - expected
    return np.where(excess >= 0, excess, excess / expected)

"""The sparse factorisation A = LDL′ of A = I − ρ₁B₁ − ρ₂B₂.

The pattern of L depends on the map alone, so it is found once. The factorisation is written out
here because it carries derivatives along: every number is a jet of six, the value with its first
derivatives in ρ₁ and ρ₂ and its second derivatives (11, 12, 22). So log|A| comes with an exact
gradient and Hessian however near A is to singular, where differences would be useless.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import kernel

Indices = NDArray[np.uint32]
Jet = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class Factor:
    """L and D at one ρ. Vectors stand in columns, with a row for each square."""

    #: The squares in the order of elimination.
    order: IntArray
    #: L′ without its unit diagonal. Row k belongs to the square `order[k]`; columns are squares.
    upper: sparse.csr_array
    #: √D, in the order of elimination.
    roots: FloatArray

    def colour(self, noise: FloatArray, scale: float) -> None:
        """Turn uncorrelated columns of variance 1, in place, into ones of covariance scale²·A⁻¹."""
        upper = self.upper
        _solve(self.order, upper.indptr, upper.indices, upper.data, scale / self.roots, noise)

    def whiten(self, errors: FloatArray) -> FloatArray:
        """√D·L′ times the columns, which undoes `colour`."""
        white = np.empty_like(errors)
        white[self.order] = self.roots[:, None] * (errors[self.order] + self.upper @ errors)
        return white


class Precision:
    """The matrix A on one set of squares, for any ρ."""

    def __init__(self, neighbours: IntArray) -> None:
        size = len(neighbours)
        self._order = _fill_reducing_order(neighbours)
        rank = np.r_[np.argsort(self._order), -1]
        self._neighbours = np.ascontiguousarray(rank[neighbours[self._order]])
        starts, columns = _pattern(self._neighbours)
        by_row = sparse.csr_array((np.ones(len(columns), np.int8), columns, starts), (size, size))
        by_row.sort_indices()
        by_column = by_row.tocsc()
        # Unsigned indices spare the kernels a test for negative ones at every step.
        self._pattern = (
            starts.astype(np.uint32),
            by_row.indices.astype(np.uint32),
            by_column.indptr.astype(np.uint32),
            by_column.indices.astype(np.uint32),
        )

    def log_determinant(self, rho: FloatArray) -> FloatArray:
        """The jet of log|A| for each row of `rho`; NaN where A is not positive definite."""
        jets = np.empty((len(rho), 6))
        below, diagonal = self._room()
        for jet, at in zip(jets, rho, strict=True):
            jet[:] = _factorise(self._neighbours, *self._pattern, at.copy(), below, diagonal)
        return jets

    def factor(self, rho: FloatArray) -> Factor:
        """The factor at a ρ for which A is positive definite."""
        below, diagonal = self._room()
        _factorise(self._neighbours, *self._pattern, rho.copy(), below, diagonal)
        starts, rows = self._pattern[2:]
        size = len(self._order)
        upper = sparse.csr_array((below[:, 0].copy(), self._order[rows], starts), (size, size))
        return Factor(self._order, upper, np.sqrt(diagonal[:, 0]))

    def _room(self) -> tuple[FloatArray, FloatArray]:
        return np.empty((len(self._pattern[1]), 6)), np.empty((len(self._order), 6))


def _fill_reducing_order(neighbours: IntArray) -> IntArray:
    """SuperLU's minimum degree ordering, which SciPy gives only with a factorisation."""
    size = len(neighbours)
    present = neighbours >= 0
    if not present.any():
        return np.arange(size)
    pairs = (np.nonzero(present)[0], neighbours[present])
    links = sparse.csc_array((np.ones(len(pairs[0])), pairs), (size, size))
    factor = splu(
        links + (2 * neighbours.shape[2] + 1) * sparse.eye_array(size, format="csc"),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factor.perm_c)


@kernel
def _pattern(neighbours: IntArray) -> tuple[IntArray, IntArray]:
    """The columns that each row of L fills: paths up the elimination tree from its neighbours."""
    size = len(neighbours)
    parent, seen_by = np.full(size, -1), np.full(size, -1)
    starts = np.zeros(size + 1, np.int64)
    columns = []
    for row in range(size):
        for column in neighbours[row].ravel():
            while 0 <= column < row and seen_by[column] != row:
                seen_by[column] = row
                columns.append(column)
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]
        starts[row + 1] = len(columns)
    return starts, np.array(columns, np.int64)


@kernel
def _get(jets: FloatArray, at: int) -> Jet:
    return jets[at, 0], jets[at, 1], jets[at, 2], jets[at, 3], jets[at, 4], jets[at, 5]


@kernel
def _put(jets: FloatArray, at: int, a: Jet) -> None:
    jets[at, 0], jets[at, 1], jets[at, 2], jets[at, 3], jets[at, 4], jets[at, 5] = a


@kernel
def _minus(a: Jet, b: Jet) -> Jet:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3], a[4] - b[4], a[5] - b[5]


@kernel
def _times(a: Jet, b: Jet) -> Jet:
    return (
        a[0] * b[0],
        a[1] * b[0] + a[0] * b[1],
        a[2] * b[0] + a[0] * b[2],
        a[3] * b[0] + 2 * a[1] * b[1] + a[0] * b[3],
        a[4] * b[0] + a[1] * b[2] + a[2] * b[1] + a[0] * b[4],
        a[5] * b[0] + 2 * a[2] * b[2] + a[0] * b[5],
    )


@kernel
def _function_of(a: Jet, value: float, slope: float, bend: float) -> Jet:
    """The chain rule, given a function's value and two derivatives at a[0]."""
    return (
        value,
        slope * a[1],
        slope * a[2],
        slope * a[3] + bend * a[1] * a[1],
        slope * a[4] + bend * a[1] * a[2],
        slope * a[5] + bend * a[2] * a[2],
    )


@kernel
def _factorise(
    neighbours: IntArray,
    row_starts: Indices,
    columns: Indices,
    column_starts: Indices,
    rows: Indices,
    rho: FloatArray,
    below: FloatArray,
    diagonal: FloatArray,
) -> Jet:
    """Fill `below` (L, column by column) and `diagonal` a row at a time, and give log|A|.

    Squares are numbered in the order of elimination. `work` holds the row being solved for.
    """
    size = len(neighbours)
    zero = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    work, total = np.zeros((size, 6)), zero
    filled = column_starts.copy()
    for row in range(size):
        for order in range(len(rho)):
            for side in range(neighbours.shape[2]):
                other = neighbours[row, order, side]
                if 0 <= other < row:
                    work[other, 0], work[other, 1 + order] = -rho[order], -1.0
        pivot = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        for entry in range(row_starts[row], row_starts[row + 1]):
            column = columns[entry]
            solved = _get(work, column)
            _put(work, column, zero)
            for at in range(column_starts[column], filled[column]):
                _put(work, rows[at], _minus(_get(work, rows[at]), _times(_get(below, at), solved)))
            r = 1 / diagonal[column, 0]
            ratio = _times(solved, _function_of(_get(diagonal, column), r, -r * r, 2 * r * r * r))
            pivot = _minus(pivot, _times(ratio, solved))
            _put(below, filled[column], ratio)
            filled[column] += 1
        if not pivot[0] > 0:
            return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
        _put(diagonal, row, pivot)
        r = 1 / pivot[0]
        total = _minus(total, _function_of(pivot, -np.log(pivot[0]), -r, r * r))
    return total


@kernel
def _solve(
    order: IntArray,
    starts: IntArray,
    squares: IntArray,
    entries: FloatArray,
    scales: FloatArray,
    vectors: FloatArray,
) -> None:
    """Back substitution. The inner loops run along a row of `vectors`, so they vectorise."""
    count = vectors.shape[1]
    total = np.empty(count)
    for step in range(len(order) - 1, -1, -1):
        own, scale = vectors[order[step]], scales[step]
        for vector in range(count):
            total[vector] = scale * own[vector]
        for at in range(starts[step], starts[step + 1]):
            other, entry = vectors[squares[at]], entries[at]
            for vector in range(count):
                total[vector] -= entry * other[vector]
        for vector in range(count):
            own[vector] = total[vector]

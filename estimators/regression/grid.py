"""The column and row of each square, and which squares touch."""

import numpy as np
from scipy.spatial import KDTree

from estimators.arrays import BoolArray, FloatArray, IntArray

#: Steps in column and row to the four edge neighbours, then to the four corner neighbours.
_STEPS = ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
#: How far, in steps, a gap may be from a whole number of them. Coordinates come rounded.
_SLACK = 0.15
#: Squares further apart than this are in separate regions, whose alignment does not matter.
_APART = 4


def coordinate_noise(points: FloatArray) -> float:
    """A difference too small to part two lines of the grid, judged by how close points come."""
    if len(points) < 2:
        return 0.0
    return 0.02 * float(np.quantile(KDTree(points).query(points, [2], p=np.inf)[0], 0.1))


def grid_indices(coordinates: FloatArray, noise: float = 0) -> tuple[IntArray, float, BoolArray]:
    """Evenly spaced coordinates as indices from 0, with the step and those that are off the grid.

    Values within `noise` of each other are on one line. The step is the gap that is common between
    well-filled lines, not the smallest gap: one stray value would otherwise halve it and part
    every square from its neighbours.
    """
    values, position = np.unique(coordinates, return_inverse=True)
    starts = np.r_[True, np.diff(values) > max(noise, 1e-11 * np.abs(values).max())]
    lines, line = values[starts], (np.cumsum(starts) - 1)[position]
    stray = np.zeros(len(lines), dtype=bool)
    if len(lines) == 1:
        return line, 1.0, coordinates - lines[0] > 10 * noise + 1e-9 * abs(lines[0])

    gaps, filled = np.diff(lines), np.bincount(line)
    weights = np.minimum(filled[:-1], filled[1:])
    common = np.quantile(gaps, 0.25, weights=weights, method="inverted_cdf")
    step = float(gaps[np.abs(gaps / common - 1) < 2 * _SLACK].mean())
    steps = np.rint(gaps / step)
    uneven = np.flatnonzero((steps == 0) | (steps <= _APART) & (abs(gaps / step - steps) > _SLACK))
    stray[uneven + (filled[uneven + 1] <= filled[uneven])] = True
    # The cap keeps a wild coordinate from overflowing the indices.
    indices = np.r_[0, np.cumsum(np.minimum(steps, 1e4))].astype(np.int64)
    return indices[line], step, stray[line] | (coordinates - lines[line] > _SLACK * step)


def smallest_gap(along: FloatArray, across: FloatArray) -> float:
    """The fewest steps along one axis between two squares in line; NaN if no two are in line."""
    order = np.lexsort((along, across))
    gaps = np.diff(along[order])[np.diff(across[order]) == 0]
    return float(gaps.min()) if gaps.size else np.nan


def mesh_indices(
    codes: IntArray, digits: int, tenths: bool = False
) -> tuple[IntArray, IntArray, BoolArray]:
    """Column and row of Japan's grid squares (JIS X 0410), and which codes are impossible.

    Eight digits name a 1 km square: two each for the row and column of an 80 km square, one each
    for its 8 × 8 parts, and one each for their 10 × 10 parts. A ninth and a tenth digit each name
    a quarter: 1 south-west, 2 south-east, 3 north-west, 4 north-east. With `tenths` they are
    instead the row and column of a 100 m square, from 0 to 9.
    """
    digit = codes // 10 ** np.arange(digits - 1, -1, -1)[:, None] % 10
    row = (digit[0] * 10 + digit[1]) * 80 + digit[4] * 10 + digit[6]
    column = (digit[2] * 10 + digit[3]) * 80 + digit[5] * 10 + digit[7]
    impossible = (digit[4] > 7) | (digit[5] > 7)
    if tenths:
        return 10 * column + digit[9], 10 * row + digit[8], impossible
    for quarter in digit[8:] - 1:
        impossible |= (quarter < 0) | (quarter > 3)
        row, column = 2 * row + quarter // 2, 2 * column + quarter % 2
    return column, row, impossible


def neighbour_table(column: IntArray, row: IntArray) -> IntArray:
    """For each square, the positions of its 4 edge and 4 corner neighbours; -1 where absent."""
    width = column.max() - column.min() + 2
    keys = (row - row.min()) * width + column - column.min()
    order = np.argsort(keys)
    wanted = keys[:, None] + [across + up * width for across, up in _STEPS]
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)

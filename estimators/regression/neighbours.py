"""Who neighbours whom, on a map of any shape.

Links have a row for each pair of neighbours: the smaller position, the larger one, and the order,
which is 0 for an edge and 1 for a corner. A neighbour table is unit × order × side, and holds the
position of each neighbour, or -1. It has 4 sides on a grid, and a multiple of 4 on other maps.
"""

import numpy as np
from scipy import sparse

from estimators.arrays import FloatArray, IntArray
from estimators.errors import InputError

#: Units times sides. A table of this size takes 800 MB.
_MOST_SIDES = 50_000_000


def as_links(pairs: IntArray, orders: IntArray | int = 0) -> IntArray:
    """Sorted links, from pairs that may be in either direction or in both."""
    rows = np.column_stack([np.sort(pairs, axis=1), np.broadcast_to(orders, len(pairs))])
    rows = rows[np.lexsort(rows.T[::-1])].astype(np.int64)
    return rows[np.diff(rows, axis=0, prepend=-1).any(axis=1)]


def links_among(links: IntArray, kept: IntArray, size: int) -> IntArray:
    """The links between the `kept` of `size` units, numbered in the order of `kept`."""
    position = np.full(size, -1)
    position[kept] = np.arange(len(kept))
    pairs = position[links[:, :2]]
    both = (pairs >= 0).all(axis=1)
    return as_links(pairs[both], links[both, 2])


def table_of(links: IntArray, size: int) -> IntArray:
    """The neighbour table, with each unit's neighbours on its first sides."""
    own, other, order = np.concatenate([links, links[:, [1, 0, 2]]]).T
    group = 2 * own + order
    by_group = np.lexsort((other, group))
    counts = np.bincount(group, minlength=2 * size)
    side = np.arange(len(group)) - (np.cumsum(counts) - counts)[group[by_group]]
    if size * counts.max(initial=0) > _MOST_SIDES:
        raise InputError(
            f"one unit has {counts.max():,} neighbours, and on a map of {size:,} units the limit "
            f"is {_MOST_SIDES // size:,}. Leave out any unit that surrounds the rest, such as a "
            "sea."
        )
    table = np.full((2 * size, 4 * -(-counts.max(initial=1) // 4)), -1)
    table[group[by_group], side] = other[by_group]
    return table.reshape(size, 2, -1)


def matrix_of(sides: IntArray) -> sparse.csr_array:
    """The matrix B, from unit × side of a neighbour table."""
    present = sides >= 0
    pairs = np.nonzero(present)[0], sides[present]
    return sparse.csr_array((np.ones(present.sum()), pairs), (len(sides), len(sides)))


def neighbour_sums(sides: IntArray, values: FloatArray) -> FloatArray:
    """For unit × side of a neighbour table, the sum of the neighbours' rows of `values`."""
    padded = np.concatenate([values, np.zeros_like(values[:1])])
    total = padded[sides[:, 0]]
    for side in sides.T[1:]:
        total += padded[side]
    return total

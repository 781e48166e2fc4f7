"""An outline as a tree of boxes, in which a long run of edges can be dealt with at once.

Layout. The rings are joined into one closed `path` by bridges, each walked there and back so that
it encloses nothing. The tree is a binary heap over runs of `LEAF` steps of that path: node 1 is all
of it, node k has the halves 2k and 2k + 1, and the leaves start at half the number of nodes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.patterns.outline import Outline

LEAF = 4


class EdgeTree(NamedTuple):
    #: (steps + 1, 2). It ends by standing still, until the leaves are full.
    path: FloatArray
    #: For each step, whether it is an edge of the outline.
    real: BoolArray
    #: For each node: its box as (x, y, half its width, half its height), then its first and its
    #: last point, and then the `fan` of its steps about the middle of the box, with a step back
    #: from its last point to its first.
    nodes: FloatArray


@lru_cache(maxsize=4)
def tree_of(outline: Outline) -> EdgeTree:
    path, real = _joined(outline)
    leaves = 1 << max(1, ((len(real) - 1) // LEAF).bit_length())
    spare = leaves * LEAF - len(real)
    path, real = np.pad(path, [(0, spare), (0, 0)], "edge"), np.pad(real, (0, spare))
    nodes = np.zeros((2 * leaves, 11))
    for count in 1 << np.arange(leaves.bit_length()):
        start, end = path[:-1].reshape(count, -1, 2), path[1:].reshape(count, -1, 2)
        low = np.minimum(start.min(axis=1), end[:, -1])
        high = np.maximum(start.max(axis=1), end[:, -1])
        middle = (low + high) / 2
        a, b = start - middle[:, None], end - middle[:, None]
        closed = _fan(a, b).sum(axis=1) + _fan(b[:, -1], a[:, 0])
        nodes[count : 2 * count] = np.hstack(
            [middle, high - middle, start[:, 0], end[:, -1], closed]
        )
    return EdgeTree(path, real, nodes)


def _fan(a: FloatArray, b: FloatArray) -> FloatArray:
    """For each triangle (origin, a, b): twice its signed area, and six times its two moments."""
    twice = (a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])[..., None]
    return np.concatenate([twice, twice * (a + b)], axis=-1)


def _joined(outline: Outline) -> tuple[FloatArray, BoolArray]:
    rings, firsts = outline.rings, outline.vertices[outline.starts[:-1]]
    # Visiting the rings to and fro in bands keeps the bridges short.
    band = ((firsts[:, 1] / outline.box[1, 1]) * len(rings) ** 0.5).astype(int)
    order = np.lexsort((np.where(band % 2, -firsts[:, 0], firsts[:, 0]), band))
    path = np.concatenate([*(rings[k] for k in order), firsts[order[-2::-1]]])
    real = np.concatenate([np.arange(len(rings[k])) > 0 for k in order])[1:]
    return path, np.pad(real, (0, len(rings) - 1))

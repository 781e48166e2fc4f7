"""Simulated distances, brought to the scale of the data and counted into their classes."""

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import kernel


def scaled_counts(distances: FloatArray, mean: float, edges: FloatArray) -> NDArray[np.int32]:
    """Counts by class of each row of `distances`, once the row is scaled to the given mean.

    There is one class more than `edges`. A distance on an edge belongs to the class below.
    """
    counts = np.zeros((len(distances), len(edges) + 1), dtype=np.int32)
    fences = np.concatenate([[-np.inf], edges, [np.inf]])
    means = distances.mean(axis=1)
    _count(distances, mean / np.where(means > 0, means, np.inf), fences, counts)
    return counts


@kernel
def _count(
    distances: FloatArray, scales: FloatArray, fences: FloatArray, counts: NDArray[np.int32]
) -> None:
    # Class k is (fences[k], fences[k + 1]]. A guess that takes the classes to be equally wide is
    # nearly always right, so the two loops that correct it cost far less than a binary search.
    last = len(fences) - 2
    per_length = (last - 1) / (fences[last] - fences[1]) if last > 1 else 0.0
    offset = 1 - fences[1] * per_length
    for row in range(len(distances)):
        scale = scales[row]
        for point in range(distances.shape[1]):
            distance = distances[row, point] * scale
            k = np.uint32(min(float(last), max(0.0, distance * per_length + offset)))
            while distance <= fences[k]:
                k = np.uint32(k - 1)
            while distance > fences[np.uint32(k + 1)]:
                k = np.uint32(k + 1)
            counts[row, k] += 1

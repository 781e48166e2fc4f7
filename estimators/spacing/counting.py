"""Simulated distances, brought to the scale of the data and counted into their classes."""

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import kernel
from estimators.spacing.classes import class_edges


def scaled_counts(distances: FloatArray, mean: float, edges: FloatArray) -> NDArray[np.int32]:
    """Counts by class of each row of `distances`, once the row is scaled to the given mean.

    There is one class more than `edges`. A distance on an edge belongs to the class below.
    """
    counts = np.zeros((len(distances), len(edges) + 1), dtype=np.int32)
    fences = np.concatenate([[-np.inf], edges, [np.inf]])
    means = distances.mean(axis=1)
    _count(distances, mean / np.where(means > 0, means, np.inf), fences, counts)
    return counts


def counts_within(distances: FloatArray, limits: FloatArray) -> NDArray[np.int64]:
    """How many in each row of `distances` are at most each of the rising `limits`."""
    counts = np.zeros((len(distances), len(limits) + 1), dtype=np.int32)
    fences = np.concatenate([[-np.inf], limits, [np.inf]])
    _count(distances, np.ones(len(distances)), fences, counts)
    return counts[:, :-1].cumsum(axis=1)


def matched_counts(distances: FloatArray, mean: float, classes: FloatArray) -> NDArray[np.int32]:
    """Counts by class of each row, once it is scaled so that its class values have the given mean.

    That mean rises with the scale one nest at a time, so it is found by bisection.
    """
    counts = np.zeros((len(distances), len(classes)), dtype=np.int32)
    _match(np.sort(distances), mean * distances.shape[1], classes, class_edges(classes), counts)
    return counts


@kernel
def _match(
    ordered: FloatArray,
    total: float,
    classes: FloatArray,
    edges: FloatArray,
    counts: NDArray[np.int32],
) -> None:
    points = ordered.shape[1]
    for row in range(len(ordered)):
        usual = max(ordered[row].sum() / total, 1e-100)
        # Bounds on the pattern's length for one unit of the data. A shorter one gives a larger sum.
        short, long = usual / 1000, usual * 1000
        for turn in range(41):
            unit = short if turn == 40 else np.sqrt(short * long)
            below, found = 0, 0.0
            for k in range(len(classes)):
                upto = points
                if k < len(edges):
                    upto = int(np.searchsorted(ordered[row], edges[k] * unit, side="right"))
                counts[row, k] = upto - below
                found, below = found + classes[k] * (upto - below), upto
            if abs(found - total) <= 1e-12 * total:
                break
            short, long = (unit, long) if found > total else (short, unit)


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

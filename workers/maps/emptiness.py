"""How much of a map's ground lies far from every point."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import BoolArray, FloatArray

_PROBES = 1000
_MOST_DARTS = 2_000_000


def empty_share(
    points: FloatArray,
    box: FloatArray,
    inside: Callable[[FloatArray], BoolArray] | None = None,
) -> float:
    """The share of the ground that is empty, if it is more than chance explains, and otherwise 0.

    Ground is empty where it is further from the points than 99% of it is from as many random ones.
    The ground is the `box` (its two corners), or the part of it that is `inside`.
    """
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    # A fixed order makes the answer the same however the rows were sorted.
    points = np.unique(points, axis=0)
    points = points[rng.permutation(len(points))[:_PROBES]]
    places, thrown = np.empty((0, 2)), 0
    while len(places) < 2 * _PROBES:
        if thrown > _MOST_DARTS:
            return 0.0
        darts = rng.uniform(box[0], box[1], (max(4 * _PROBES, thrown), 2))
        places = np.concatenate([places, darts[inside(darts)] if inside else darts])
        thrown += len(darts)
    probes, random = places[:_PROBES], places[_PROBES : 2 * _PROBES]
    count = min(_PROBES // len(points), 5)
    patterns = random[: count * len(points)].reshape(count, -1, 2)
    far = np.quantile([KDTree(pattern).query(probes)[0] for pattern in patterns], 0.99)
    share = float(np.mean(KDTree(points).query(probes)[0] > far))
    return share if share > 0.1 + 6 / len(points) else 0.0

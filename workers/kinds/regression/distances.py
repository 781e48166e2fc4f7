"""Which points lie within a given distance of each other."""

import logging
import math

import numpy as np
from scipy.spatial import KDTree

from estimators.arrays import FloatArray, IntArray
from estimators.regression.neighbours import as_links
from workers.kind import DataError
from workers.maps.systems import System, is_degrees

#: The matrix is sparse while a unit has on average at most this many neighbours, and they are at
#: most half of the other units.
MOST_NEIGHBOURS = 100

_log = logging.getLogger("mcstudy")


def within_distance(name: str, points: FloatArray, system: System, within: float) -> IntArray:
    """The links between `points`, some of which may be NaN. In degrees, `within` is in metres."""
    known = np.flatnonzero(~np.isnan(points).any(axis=1))
    tree = KDTree(_in_space(points[known], system))
    # Rounding must not part two points that are exactly `within` apart.
    reach = within * (1 + 1e-9) + 1e-15 * np.abs(tree.data).max(initial=0)
    average = tree.count_neighbors(tree, reach) / max(len(known), 1) - 1
    if average > (most := min(MOST_NEIGHBOURS, (len(known) - 1) / 2)):
        raise DataError(
            f"{name}: within = {within:g} gives a unit {average:,.1f} neighbours on average, so "
            f"the matrix of neighbours is not sparse. The limit is {MOST_NEIGHBOURS}, or half of "
            f"the other units: here {most:g}. Give a smaller distance. {_least(points, system)}"
        )
    pairs = known[tree.query_pairs(reach, output_type="ndarray")]
    pairs = pairs[_distances(points[pairs[:, 0]], points[pairs[:, 1]], system) <= reach]
    if not len(pairs):
        raise DataError(
            f"{name}: no two units are within {within:g} of each other. Give a larger distance. "
            + _least(points, system)
        )
    alone = len(known) - len(np.unique(pairs))
    _log.info(
        f"{name}: neighbours are at most {within:g} {_unit(system)} apart, and a unit has "
        f"{2 * len(pairs) / len(known):.1f} of them on average. "
        f"{_least(points, system) if alone else ''}".strip()
    )
    return as_links(pairs)


def advice_on_within(points: FloatArray, system: System) -> str:
    """For coordinates that were taken for a grid."""
    least = least_distance(points, system)
    return (
        f"For scattered points, give --within {least:.12g} (within = {least:.12g} in a study), "
        f"which is the least distance, in {_unit(system)}, that leaves no point alone."
    )


def least_distance(points: FloatArray, system: System) -> float:
    """The largest distance from a point to its nearest neighbour, rounded up to three digits."""
    points = points[~np.isnan(points).any(axis=1)]
    if len(points) < 2:
        return 0.0
    space = _in_space(points, system)
    nearest = KDTree(space).query(space, 2)[1][:, 1]
    if not (largest := _distances(points, points[nearest], system).max()):
        return 0.0
    step = 10.0 ** (math.floor(math.log10(largest)) - 2)
    return float(f"{math.ceil(largest / step - 1e-8) * step:.3g}")


def _least(points: FloatArray, system: System) -> str:
    least = least_distance(points, system)
    return f"The least distance that leaves no unit alone is {least:.12g} {_unit(system)}."


def _unit(system: System) -> str:
    return "metres" if is_degrees(system) else "map units"


def _in_space(points: FloatArray, system: System) -> FloatArray:
    """Degrees as places in three dimensions, where no distance is longer than over the ground."""
    if not is_degrees(system):
        return points
    earth, (longitude, latitude) = system.get_geod(), np.radians(points).T
    radius = earth.a / np.sqrt(1 - earth.es * np.sin(latitude) ** 2)
    level, height = radius * np.cos(latitude), radius * (1 - earth.es) * np.sin(latitude)
    return np.column_stack([level * np.cos(longitude), level * np.sin(longitude), height])


def _distances(first: FloatArray, second: FloatArray, system: System) -> FloatArray:
    if is_degrees(system):
        return np.array(system.get_geod().inv(*first.T.tolist(), *second.T.tolist())[2])
    return np.hypot(*(first - second).T)

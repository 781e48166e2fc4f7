"""A plotless survey (50 sample points, 4 sectors, order 3) of 10,000 random individuals, indexing
included, against the same distances from SciPy's periodic `cKDTree` with its quickest settings.
Then the search alone, per sample point, among 1,000,000 individuals against 10,000.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.measuring import Figure, best_time, duration
from estimators.arrays import FloatArray
from estimators.density.populations import poisson_population
from estimators.density.search import index_stand, sector_distances

ORDER, SECTORS = 3, 4
MANY_POINTS = 100_000


def by_grid(individuals: FloatArray, points: FloatArray, rotations: FloatArray) -> FloatArray:
    side = math.sqrt(len(individuals))
    return sector_distances(index_stand(individuals, side, side), points, rotations, ORDER, SECTORS)


def by_tree(individuals: FloatArray, points: FloatArray, rotations: FloatArray) -> FloatArray:
    """Ask for twice as many neighbours, at the points that need them, until every sector fills."""
    side = math.sqrt(len(individuals))
    tree = cKDTree(individuals, 64, boxsize=side, balanced_tree=False, compact_nodes=False)
    found = np.empty((len(points), SECTORS))
    pending, asked = np.arange(len(points)), 3 * ORDER * SECTORS
    while len(pending):
        distances, neighbours = tree.query(points[pending], asked)
        offsets = (individuals[neighbours] - points[pending, None] + side / 2) % side - side / 2
        angles = np.arctan2(offsets[..., 1], offsets[..., 0]) - rotations[pending, None]
        sector = np.floor(angles * SECTORS / (2 * np.pi)) % SECTORS
        filled = np.cumsum(sector[:, None] == np.arange(SECTORS)[:, None], axis=-1) >= ORDER
        found[pending] = np.take_along_axis(distances, filled.argmax(axis=-1), axis=-1)
        pending, asked = pending[~filled[..., -1].all(axis=-1)], 2 * asked
    return found


def _survey(
    rng: np.random.Generator, individuals: int, points: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    sample_points = rng.random((points, 2)) * math.sqrt(individuals)
    return poisson_population(rng, individuals), sample_points, rng.uniform(0, 2 * np.pi, points)


def _search(rng: np.random.Generator, size: int) -> Callable[[], FloatArray]:
    individuals, points, rotations = _survey(rng, size, MANY_POINTS)
    stand = index_stand(individuals, math.sqrt(size), math.sqrt(size))
    return lambda: sector_distances(stand, points, rotations, ORDER, SECTORS)


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(1957)
    surveys = [_survey(rng, 10_000, 50) for _ in range(100)]
    for survey in surveys:
        np.testing.assert_allclose(by_grid(*survey), by_tree(*survey), rtol=1e-9)
    ours = best_time(lambda: [by_grid(*survey) for survey in surveys]) / len(surveys)
    theirs = best_time(lambda: [by_tree(*survey) for survey in surveys]) / len(surveys)
    yield Figure(
        "Plotless survey, 10,000 individuals",
        theirs / ours,
        "times as fast as cKDTree",
        f"{duration(ours)} against {duration(theirs)}",
        at_least=10,
    )
    searches = _search(rng, 10_000), _search(rng, 1_000_000)
    timings = [[best_time(search, repeats=2) for search in searches] for _ in range(10)]
    small, large = (min(each) / MANY_POINTS for each in zip(*timings, strict=True))
    # The work is the same. The allowance is for a population that outgrows the processor's cache.
    yield Figure(
        "A sample point, 100 times the individuals",
        large / small,
        "times the time",
        f"{duration(large)} against {duration(small)}",
        at_most=1.5,
    )

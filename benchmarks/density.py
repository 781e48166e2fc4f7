"""A plotless survey has 50 sample points, 4 sectors and order 3, among 10,000 random individuals.
Its time includes building the index. The peer finds the same distances with SciPy's periodic
`cKDTree`, at its quickest settings. The second row times the search alone, for each sample point,
among 1,000,000 individuals against 10,000. There are nine rounds.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.measuring import Figure, Side, alternate, cost_ratio, speed_ratio, timer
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


def _search(rng: np.random.Generator, size: int) -> Side:
    individuals, points, rotations = _survey(rng, size, MANY_POINTS)
    stand = index_stand(individuals, math.sqrt(size), math.sqrt(size))
    return timer(lambda: sector_distances(stand, points, rotations, ORDER, SECTORS), MANY_POINTS)


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(1957)
    surveys = [_survey(rng, 10_000, 50) for _ in range(100)]
    for survey in surveys:
        np.testing.assert_allclose(by_grid(*survey), by_tree(*survey), rtol=1e-9)
    ours, theirs = alternate(
        timer(lambda: [by_grid(*survey) for survey in surveys * 10], 10 * len(surveys)),
        timer(lambda: [by_tree(*survey) for survey in surveys], len(surveys)),
        rounds=9,
    )
    work = "Plotless survey, 10,000 individuals"
    yield speed_ratio(work, ours, theirs, "times as fast as cKDTree", at_least=10)
    small, large = alternate(_search(rng, 10_000), _search(rng, 1_000_000), rounds=9)
    # The work is the same. The allowance is for a population that outgrows the processor's cache.
    work = "A sample point, 100 times the individuals"
    yield cost_ratio(work, large, small, "times the time", at_most=1.5)

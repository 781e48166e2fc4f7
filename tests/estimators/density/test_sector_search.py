import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.density.populations import clustered_population, lattice_population
from estimators.density.search import index_stand, sector_distances


def brute_force(individuals, width, height, point, rotation, order, sectors):
    """Lay out more copies of the window until they reach beyond every sector's answer."""
    radius = max(width, height)
    while True:
        across, up = (np.arange(-n, n + 1) for n in (radius // width + 2, radius // height + 2))
        shifts = np.stack(np.meshgrid(across * width, up * height), axis=-1).reshape(-1, 1, 2)
        dx, dy = (individuals + shifts - point).reshape(-1, 2).T
        sector = np.floor((np.arctan2(dy, dx) - rotation) / (2 * np.pi) * sectors) % sectors
        lists = [np.sort(np.hypot(dx, dy)[sector == each]) for each in range(sectors)]
        if all(len(each) >= order and each[order - 1] <= radius for each in lists):
            return [each[order - 1] for each in lists]
        radius *= 2


def population(rng, shape, count, aspect):
    if shape in ("hexagonal", "square"):
        return lattice_population(count, shape == "hexagonal")
    if shape == "clusters":
        return clustered_population(rng, count, 20, 0.2), count**0.5, count**0.5
    size = np.array([aspect, 1 / aspect]) * 7
    spread = {"random": (1, 1), "one_clump": (0.01, 0.01), "line": (1, 0), "heap": (0, 0)}[shape]
    return (rng.random((count, 2)) * spread + rng.random(2)) % 1 * size, *size


@settings(max_examples=200)
@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from(
        ["random", "clusters", "hexagonal", "square", "one_clump", "line", "heap"]
    ),
    count=st.integers(1, 400),
    aspect=st.sampled_from([0.3, 1.0, 2.0]),
    order=st.integers(1, 8),
    sectors=st.integers(1, 12),
)
def test_search_matches_brute_force(seed, shape, count, aspect, order, sectors):
    rng = np.random.default_rng(seed)
    individuals, width, height = population(rng, shape, count, aspect)
    points, rotations = rng.random((3, 2)) * [width, height], rng.uniform(0, 2 * np.pi, 3)
    stand = index_stand(individuals, width, height)
    got = sector_distances(stand, points, rotations, order, sectors)
    for found, point, rotation in zip(got, points, rotations, strict=True):
        want = brute_force(individuals, width, height, point, rotation, order, sectors)
        np.testing.assert_allclose(found, want, rtol=1e-9)


def search(individuals, side, point, order, sectors=4):
    stand = index_stand(np.array(individuals, dtype=float), side, side)
    return sector_distances(stand, np.array([point], dtype=float), np.zeros(1), order, sectors)[0]


def test_an_individual_on_a_boundary_belongs_to_the_sector_that_starts_there():
    compass = [(1, 0), (2, 2), (0, 3), (-4, 4), (-5, 0), (-6, -6), (0, -7), (8, -8)]
    got = search(np.add(compass, 50), 100, (50, 50), order=1, sectors=8)
    np.testing.assert_allclose(got, np.hypot(*np.transpose(compass)))


@pytest.mark.parametrize(("order", "first", "others"), [(1, 0, 1), (2, 1, 2), (4, 4, 5), (5, 5, 5)])
def test_ties_and_boundaries_in_a_lattice_count_each_individual_once(order, first, others):
    # Seen from a node, a quarter holds squared distances 1, 2, 4, 5, 5; the first has 0 as well.
    lattice, side, _ = lattice_population(36, hexagonal=False)
    np.testing.assert_allclose(search(lattice, side, (0, 0), order) ** 2, [first, *[others] * 3])


def test_a_sector_runs_on_through_copies_of_the_window():
    got = search([(6, 7)], 10, (5, 5), order=2) ** 2
    np.testing.assert_allclose(got, [11**2 + 2**2, 9**2 + 12**2, 9**2 + 18**2, 11**2 + 8**2])


def test_the_far_edge_of_the_window_is_the_near_edge():
    at_corner = search([(10, 10), (3, 4)], 10, (1, 2), order=3)
    np.testing.assert_allclose(at_corner, search([(0, 0), (3, 4)], 10, (1, 2), order=3))


def test_a_stand_large_enough_to_be_prefetched_gives_the_same_distances():
    rng = np.random.default_rng(1)
    small, side, _ = lattice_population(4, hexagonal=False)
    large, wide, _ = lattice_population(40_000, hexagonal=False)
    points, rotations = rng.random((2000, 2)) * wide, rng.uniform(0, 2 * np.pi, 2000)
    np.testing.assert_allclose(
        sector_distances(index_stand(large, wide, wide), points, rotations, 3, 4),
        sector_distances(index_stand(small, side, side), points % side, rotations, 3, 4),
    )

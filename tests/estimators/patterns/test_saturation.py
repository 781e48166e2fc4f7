import numpy as np
import pytest
from scipy import stats
from scipy.spatial import Voronoi, cKDTree

from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.saturation import saturated_points, territory_points
from estimators.patterns.window import JAMMING_COVERAGE, Window


def widest_gap(centres, window, with_images):
    """How far a place in the window can be from every centre. That place is a Voronoi vertex."""
    images = with_images(centres, window)
    vertices = Voronoi(images).vertices
    inside = (vertices > -1e-9) & (vertices < np.array([window.width, window.height]) + 1e-9)
    return cKDTree(images).query(vertices[inside.all(axis=1)])[0].max()


@pytest.mark.parametrize(("width", "height"), [(17, 13), (40, 0.7), (2, 2), (1.2, 3.9), (0.3, 0.3)])
def test_qhull_finds_no_gap_and_no_overlap(width, height, periodic, with_images, all_distances):
    window = Window(width, height, periodic)
    for centres in saturated_points(np.random.default_rng(1), 8, window):
        assert widest_gap(centres, window, with_images) < 1
        assert all_distances(centres, window).min() >= 1
        if len(centres) > 1:
            assert widest_gap(centres[:-1], window, with_images) >= 1


def test_coverage_matches_the_published_value():
    window = Window(40, 40)
    counts = [len(centres) for centres in saturated_points(np.random.default_rng(2), 200, window)]
    coverage = np.array(counts) * np.pi / 4 / window.area
    assert abs(coverage.mean() - JAMMING_COVERAGE) < 4 * stats.sem(coverage)


def test_a_pattern_large_enough_to_be_renumbered_is_whole_and_in_order_of_landing():
    window = Window(400, 400)
    (centres,) = saturated_points(np.random.default_rng(7), 1, window)
    assert cKDTree(centres, boxsize=400).query(centres, k=2)[0][:, 1].min() >= 1
    # The number of discs varies far less than a Poisson count: its variance is 0.06 of its mean.
    expected = JAMMING_COVERAGE * window.area * 4 / np.pi
    assert abs(len(centres) - expected) < 4 * (0.06 * expected) ** 0.5
    assert stats.kstest(centres[:1000, 1] / 400, "uniform").pvalue > 1e-3


def test_a_thin_ring_fills_to_renyis_parking_constant():
    window = Window(2000, 1e-6)
    counts = [len(centres) for centres in saturated_points(np.random.default_rng(3), 60, window)]
    assert abs(np.mean(counts) - 0.7475979 * 2000) < 4 * stats.sem(counts)


def test_nests_match_uniform_points_sorted_by_nearest_centre(periodic, offsets):
    rng, window = np.random.default_rng(4), Window(12, 9, periodic)
    ours, plain = [], []
    for nests, centres in territory_points(rng, 60, window):
        tree = cKDTree(centres, boxsize=[12, 9] if periodic else None)
        assert np.all((nests >= 0) & (nests < [12, 9]))
        np.testing.assert_array_equal(tree.query(nests)[1], np.arange(len(centres)))
        darts = rng.random((4000, 2)) * [12, 9]
        _, first = np.unique(tree.query(darts)[1], return_index=True)
        ours.append(offsets(centres, nests, window))
        plain.append(offsets(centres, darts[first], window))
    ours, plain = np.vstack(ours), np.vstack(plain)
    for statistic in (np.hypot, np.arctan2):
        assert stats.ks_2samp(statistic(*ours.T), statistic(*plain.T)).pvalue > 1e-3


def test_territory_distances_match_an_independent_implementation():
    expected = [2.1, 7.5, 15.7, 26.7, 39.1, 51.6, 62.5, 67.2, 66.8, 57.6, 43.6, 27.8, 15.2, 6.6]
    window, counts = Window(41.4, 41.4), []
    for nests, _ in territory_points(np.random.default_rng(5), 100, window):
        distances = nearest_distances(nests, window)
        edges = [0, *np.arange(1.5, 15)]
        counts.append(
            np.histogram(distances * 8.069 / distances.mean(), edges)[0] * 493 / len(nests)
        )
    error = np.hypot(stats.sem(counts), 0.5)
    assert np.all(np.abs(np.mean(counts, axis=0) - expected) < 4 * error)


def test_a_territory_does_not_depend_on_later_ones():
    few, many = (territory_points(np.random.default_rng(6), n, Window(6, 6)) for n in (2, 5))
    np.testing.assert_array_equal(few[1], many[1])

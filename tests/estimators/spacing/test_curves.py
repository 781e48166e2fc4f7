"""The curves of a map, against spatstat and against slow, obvious versions."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist
from scipy.stats import norm

from estimators.patterns.habitat import SmoothHabitat
from estimators.patterns.outline import Outline
from estimators.patterns.pairs import pair_counts
from estimators.spacing.classes import equal_classes, without_strays
from estimators.spacing.comparison import curve_distance
from estimators.spacing.counting import counts_within

RECORDED = Path(__file__).parent / "spatstat"
PLOT = Outline.of_rectangle([500, 600, 200, 280])


def test_pair_counts_match_spatstats_uncorrected_kest():
    points = pl.read_csv(RECORDED / "points-synthetic.csv").to_numpy()
    k, n = pl.read_csv(RECORDED / "kest.csv"), len(points)
    expected = k["k"] * n * (n - 1) / 2 / k["area"]
    assert pair_counts(points[None], 22.5, 25)[0] == pytest.approx(expected.to_numpy(), abs=1e-6)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(2, 400), st.floats(1e-3, 1e3), st.floats(1e-3, 3), st.integers(0, 99), st.booleans()
)
def test_pair_counts_match_all_pairs(points, aspect, reach, seed, weighted):
    rng = np.random.default_rng(seed)
    # Cubes crowd the points into one corner.
    patterns = rng.random((2, points, 2)) ** 3 * [aspect, 1] - 40
    weights = rng.random((2, points)) if weighted else None
    found = pair_counts(patterns, reach, 7, weights)
    for k, pattern in enumerate(patterns):
        own = weights[k] if weighted else np.ones(points)
        within = pdist(pattern) < reach * np.arange(1, 8)[:, None] / 7
        assert found[k] == pytest.approx(within @ np.outer(own, own)[np.triu_indices(points, 1)])


def test_nearest_counts_include_a_distance_on_the_limit():
    distances, limits = np.array([[0, 1, 1, 2.5, 9], [3, 3, 3, 3, 0.2]]), np.array([0.5, 1, 3])
    assert counts_within(distances, limits).tolist() == [[1, 3, 4], [1, 1, 5]]


def test_weights_match_an_exact_kernel_that_leaves_the_point_out():
    rng = np.random.default_rng(1)
    points = rng.random((300, 2)) ** [1.5, 1] * [100, 80] + [500, 200]
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / 200)
    inside = (norm.cdf([600, 280], points, 10) - norm.cdf([500, 200], points, 10)).prod(axis=1)
    exact = inside / (kernel.sum(axis=1) - 1)
    (found,) = SmoothHabitat(PLOT, points, 10.0).weights(points[None])
    errors = found / (exact / exact.mean()) - 1
    assert np.abs(errors).max() < 0.12 and errors.std() < 0.03


def test_a_smooth_habitat_spreads_each_point_by_its_bandwidth():
    habitat = SmoothHabitat(PLOT, np.tile([550.0, 200.0], (100, 1)), 5.0)
    x, y = habitat.draw(np.random.default_rng(1), 100).reshape(-1, 2).T
    assert abs(x.std() - 5) < 4 * 5 / (2 * len(x)) ** 0.5
    # On the edge, the offset is half-normal.
    assert y.min() >= 200 and abs(y.mean() - 200 - 5 * (2 / np.pi) ** 0.5) < 4 * y.std() / 100


def test_the_curve_distance_has_the_error_that_it_shows_across_seeds():
    rng, means = np.random.default_rng(1), np.arange(1, 26) * 4.0
    observed = rng.poisson(1.2 * means).cumsum()
    found = np.array(
        [curve_distance([observed], [rng.poisson(means, (200, 25)).cumsum(1)]) for _ in range(300)]
    )
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=4 / 600**0.5)


@pytest.mark.parametrize("strays", [[400.0], [60.0, 900.0]])
def test_stray_distances_do_not_collapse_the_classes(strays):
    distances = np.random.default_rng(1).rayleigh(2, 190)
    assert len(without_strays(distances)) == 190
    mixed = np.append(distances, strays)
    classes, counts = equal_classes(mixed, without_strays(mixed))
    clean_classes, clean_counts = equal_classes(distances)
    assert classes.tolist() == clean_classes.tolist()
    assert (counts - clean_counts).tolist() == [0] * 13 + [len(strays)]

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial import cKDTree

from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.poisson import poisson_points
from estimators.patterns.window import Window


def tree_distances(points, window):
    box = [window.width, window.height] if window.periodic else None
    return cKDTree(points, boxsize=box).query(points, k=2)[0][:, 1]


def test_awkward_patterns_match_scipy(awkward):
    np.testing.assert_allclose(nearest_distances(*awkward), tree_distances(*awkward), rtol=1e-11)


@pytest.mark.parametrize(("width", "height"), [(50, 50), (400, 3), (3, 400)])
def test_patterns_of_many_strips_match_scipy(width, height, periodic):
    rng, window = np.random.default_rng(1), Window(width, height, periodic)
    patterns = poisson_points(rng, 3, 3000, window)
    # One is patchy, so that the strips are uneven and some neighbours are far away.
    patterns[0, 20:] *= 0.3
    for pattern, distances in zip(patterns, nearest_distances(patterns, window), strict=True):
        np.testing.assert_allclose(distances, tree_distances(pattern, window), rtol=1e-11)


@given(
    unit=arrays(float, st.tuples(st.integers(1, 80), st.just(2)), elements=st.floats(0, 1)),
    window=st.builds(Window, st.floats(0.01, 1000), st.floats(0.01, 1000), st.booleans()),
)
def test_any_pattern_matches_comparing_all_pairs(unit, window, all_distances):
    points = unit * [window.width, window.height]
    np.testing.assert_allclose(
        nearest_distances(points, window), all_distances(points, window).min(axis=1), atol=1e-12
    )


def test_leading_axes_are_kept_and_failed_patterns_give_nan():
    window = Window(4, 5)
    patterns = poisson_points(np.random.default_rng(2), 6, 20, window).reshape(2, 3, 20, 2)
    patterns[0, 1] = np.nan
    distances = nearest_distances(patterns, window)
    assert distances.shape == (2, 3, 20)
    assert np.isnan(distances[0, 1]).all()
    np.testing.assert_allclose(distances[1, 2], tree_distances(patterns[1, 2], window))


def test_lists_views_and_empty_patterns_are_accepted():
    window = Window(10, 10)
    assert nearest_distances([[1, 1], [8, 5]], window).tolist() == [5, 5]
    view = np.array([[1.0, 8.0], [1.0, 5.0]]).T
    view.flags.writeable = False
    assert nearest_distances(view, window).tolist() == [5, 5]
    assert nearest_distances(np.empty((3, 0, 2)), window).shape == (3, 0)
    assert nearest_distances(np.empty((0, 4, 2)), window).shape == (0, 4)

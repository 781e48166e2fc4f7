import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.errors import InputError
from estimators.patterns.adjustment import adjusted_points, adjustment_distances
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.poisson import poisson_points
from estimators.patterns.voronoi import voronoi_centroids
from estimators.patterns.window import Window


def assert_matches_fresh_cells(points, window, steps, smoothing, offsets):
    """Compares each step with the obvious way, which builds every cell afresh.

    Steps are compared one by one because some patterns, such as a row, magnify rounding errors.
    """
    tolerance = 1e-10 * window.area**0.5
    distances = adjustment_distances(points, window, steps, smoothing)
    expected = points
    for step in range(steps + 1):
        got = adjusted_points(points, window, step, smoothing)
        assert np.all((got >= 0) & (got < [window.width, window.height]))
        assert np.abs(offsets(got, expected, window)).max() < tolerance
        np.testing.assert_allclose(distances[step], nearest_distances(got, window), 0, tolerance)
        expected = got + offsets(got, voronoi_centroids(got, window), window) / smoothing


def test_awkward_patterns_match_fresh_cells(awkward, offsets):
    assert_matches_fresh_cells(*awkward, steps=6, smoothing=20, offsets=offsets)


@pytest.mark.parametrize("smoothing", [1, 3, 20])
def test_a_long_trajectory_matches_fresh_cells(smoothing, offsets):
    window = Window(30, 20)
    (points,) = poisson_points(np.random.default_rng(1), 1, 600, window)
    assert_matches_fresh_cells(points, window, 30, smoothing, offsets)


@given(
    seed=st.integers(0, 2**32),
    count=st.integers(1, 12),
    window=st.builds(Window, st.floats(1, 30), st.floats(1, 30)),
    smoothing=st.floats(1, 20),
)
def test_cells_that_border_their_own_images_match_fresh_cells(
    seed, count, window, smoothing, offsets
):
    (points,) = poisson_points(np.random.default_rng(seed), 1, count, window)
    assert_matches_fresh_cells(points, window, 8, smoothing, offsets)


def test_two_points_on_a_line_move_as_the_closed_form_says():
    # Their gap g becomes g + (5 − g)/20, since the centroids lie half the window apart.
    distances = adjustment_distances([[4, 1], [5, 1]], Window(10, 2, periodic=False), 12)
    np.testing.assert_allclose(distances[:, 0], 5 - 4 * 0.95 ** np.arange(13))


def test_indices_at_step_7_match_an_independent_implementation():
    window = Window(500**0.5, 500**0.5)
    points = poisson_points(np.random.default_rng(2), 400, 500, window)
    distances = adjustment_distances(points, window, 7)[:, 7]
    mean = distances.mean(axis=1)
    for index, expected in ((2 * mean, 1.1823), ((distances**2).mean(axis=1) / mean**2, 1.1491)):
        assert abs(index.mean() - expected) < 4 * np.hypot(index.std() / 20, 0.0005)


def test_a_step_does_not_depend_on_how_many_follow(periodic):
    window = Window(9, 9, periodic)
    points = poisson_points(np.random.default_rng(3), 2, 80, window)
    np.testing.assert_allclose(
        adjustment_distances(points, window, 4),
        adjustment_distances(points, window, 9)[:, :5],
        rtol=1e-12,
    )


def test_the_input_is_left_alone_and_failed_patterns_give_nan():
    window = Window(4, 5)
    points = poisson_points(np.random.default_rng(4), 2, 20, window)
    points[0] = np.nan
    before = points.copy()
    distances, final = adjustment_distances(points, window, 3), adjusted_points(points, window, 3)
    assert distances.shape == (2, 4, 20)
    assert np.isnan(distances[0]).all() and np.isnan(final[0]).all()
    assert np.isfinite(distances[1]).all() and np.isfinite(final[1]).all()
    np.testing.assert_array_equal(points, before)
    np.testing.assert_array_equal(adjusted_points(points, window, 0), before)


@pytest.mark.parametrize(("steps", "smoothing"), [(-1, 20), (2.5, 20), (3, 0.5), (3, np.nan)])
@pytest.mark.parametrize("function", [adjusted_points, adjustment_distances])
def test_nonsense_is_refused(function, steps, smoothing):
    with pytest.raises(InputError, match=r"steps|smoothing"):
        function([[1, 1], [2, 2]], Window(3, 3), steps, smoothing)

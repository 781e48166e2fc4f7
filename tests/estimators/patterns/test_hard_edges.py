import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

from estimators.patterns.adjustment import adjusted_points, adjustment_patterns, clipped_step
from estimators.patterns.hard_edges import follow_within
from estimators.patterns.insertion import triangulate_by_insertion
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.outline import Outline
from estimators.patterns.poisson import poisson_points
from estimators.patterns.window import Window
from workers.maps.polygons import as_outline


def archipelago(rng):
    """A jagged island with lakes, and islets that may hold no point."""
    angles = np.linspace(0, 2 * np.pi, rng.choice([5, 60, 3000]), endpoint=False)
    radii = 1 + 0.4 * np.sin(5 * angles) + 0.1 * rng.random(len(angles))
    ground = shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
    for _ in range(4):
        ground -= shapely.Point(rng.normal(0, 0.4, 2)).buffer(0.2 * rng.random())
        ground |= shapely.Point(rng.normal(0, 1.5, 2)).buffer(0.2 * rng.random())
    return Window.around(as_outline(ground), 10)


def followed(points, window, smoothing, steps):
    """The patterns and the distances before each step that one triangulation lasted for."""
    count, points = len(points), points.copy()
    distances, patterns = np.empty((steps, count)), np.empty((steps, count, 2))
    order = np.arange(count, dtype=np.uint32)
    taken = follow_within(window, points, smoothing, steps, distances, patterns, order)
    return np.concatenate([patterns[:taken], points[None]]), distances[:taken]


def assert_steps_match_fresh_cells(patterns, window, smoothing):
    expected = [clipped_step(pattern, window, smoothing) for pattern in patterns[:-1]]
    np.testing.assert_allclose(patterns[1:], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("count", [30, 400])
def test_insertion_gives_qhulls_triangulation(count, with_images):
    window = Window(16, 12)
    (points,) = poisson_points(np.random.default_rng(1), 1, count, window)
    mesh = triangulate_by_insertion(points, window.width, window.height)
    starts, others = Delaunay(with_images(points, window)).vertex_neighbor_vertices
    expected = [(i, j % count) for i in range(count) for j in others[starts[i] : starts[i + 1]]]
    reached = mesh.origin[np.arange(6 * count) ^ 1]
    assert sorted(zip(mesh.origin, reached, strict=True)) == sorted(expected)


def test_insertion_gives_up_on_points_at_one_place():
    assert triangulate_by_insertion(np.array([[1.0, 1], [2, 3], [2, 3]]), 8.0, 8.0) is None


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2, 3, 10, 300])
@pytest.mark.parametrize("seed", range(8))
def test_one_triangulation_lasts_a_trajectory_and_matches_fresh_cells(seed, count):
    rng = np.random.default_rng(seed)
    window = archipelago(rng) if seed % 2 else Window(*rng.uniform(3, 30, 2), periodic=False)
    (points,) = poisson_points(rng, 1, count, window)
    patterns, distances = followed(points, window, 20.0, 30)
    assert len(distances) == 30
    assert_steps_match_fresh_cells(patterns, window, 20.0)
    np.testing.assert_allclose(distances, nearest_distances(patterns[:-1], window), rtol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_steps_that_turn_triangles_over_match_fresh_cells(seed):
    rng = np.random.default_rng(seed)
    window = archipelago(rng)
    (points,) = poisson_points(rng, 1, 400, window)
    patterns = adjustment_patterns(points, window, 10, smoothing=1)
    assert_steps_match_fresh_cells(patterns, window, 1.0)
    np.testing.assert_array_equal(patterns[-1], adjusted_points(points, window, 10, smoothing=1))


@pytest.mark.parametrize(
    "points",
    [
        [[2, 1], [1, 2]],
        [[1, 2], [3, 2], [2, 1], [2, 3.5]],
        [[1, 1], [3, 1], [1, 3], [3, 3]],
        [[1, 1.5], [3, 1.5], [5, 1], [1, 5], [3, 3.5], [5, 3]],
        [[1, 1], [1, 1], [3, 2]],
    ],
)
def test_a_side_of_a_cell_may_run_along_the_outline_or_through_its_corners(points):
    corners = np.array([[0, 0], [6, 0], [6, 4], [2, 4], [2, 6], [0, 6], [0, 0]], np.float64)
    window = Window(8, 8, periodic=False, outline=Outline(corners + 1, np.array([0, 7])))
    patterns = adjustment_patterns(np.add(points, 1), window, 4, smoothing=2)
    assert_steps_match_fresh_cells(patterns, window, 2.0)


def test_the_patterns_along_the_way_are_those_of_fewer_steps(awkward):
    points, window = awkward
    patterns = adjustment_patterns([points, points * np.nan], window, 1)
    np.testing.assert_array_equal(patterns[0], [points, adjusted_points(points, window, 1)])
    assert np.isnan(patterns[1]).all()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial import ConvexHull, HalfspaceIntersection

from estimators.errors import InputError
from estimators.patterns.poisson import poisson_points
from estimators.patterns.voronoi import voronoi_cells, voronoi_centroids
from estimators.patterns.window import Window


def area_and_centroid(polygon):
    start = polygon - polygon[0]
    end = np.roll(start, -1, axis=0)
    cross = start[:, 0] * end[:, 1] - start[:, 1] * end[:, 0]
    return cross.sum() / 2, polygon[0] + cross @ (start + end) / (3 * cross.sum())


def qhull_cell(point, images, window):
    """The definition of a cell, as an intersection of half-planes."""
    scale = window.area**0.5
    others = (images - point) / scale
    others = others[others.any(axis=1)]
    planes = np.column_stack([others, -(others**2).sum(axis=1) / 2])
    if not window.periodic:
        low, high = -point / scale, ([window.width, window.height] - point) / scale
        walls = [[-1, 0, low[0]], [0, -1, low[1]], [1, 0, -high[0]], [0, 1, -high[1]]]
        planes = np.vstack([planes, walls])
    # Qhull needs a place strictly inside, and the point may lie on a wall.
    inwards = ([window.width / 2, window.height / 2] - point) / scale
    vertices = HalfspaceIntersection(planes, 1e-4 * inwards * (not point.all())).intersections
    return point + scale * vertices[ConvexHull(vertices).vertices]


def test_awkward_patterns_match_qhull(awkward, with_images, offsets):
    points, window = awkward
    images = with_images(points, window) if window.periodic else points
    cells, centroids = voronoi_cells(points, window), voronoi_centroids(points, window)
    for point, cell, centroid in list(zip(points, cells, centroids, strict=True))[:70]:
        area, expected = area_and_centroid(qhull_cell(point, images, window))
        assert area_and_centroid(cell)[0] == pytest.approx(area, rel=1e-8, abs=0)
        assert np.abs(offsets(centroid, expected, window)).max() < 1e-9 * window.area**0.5
    assert np.all((centroids >= 0) & (centroids < [window.width, window.height]))


# Coarse coordinates make points collinear, cocircular and coincident, and put them on the edges.
@given(
    unit=arrays(
        float,
        st.tuples(st.integers(1, 40), st.just(2)),
        elements=st.integers(0, 12).map(lambda k: k / 12) | st.floats(0.001, 0.999, width=64),
    ),
    window=st.builds(Window, st.floats(0.1, 100), st.floats(0.1, 100), st.booleans()),
)
def test_cells_of_any_pattern_tile_the_window(unit, window):
    sides = np.array([window.width, window.height])
    points = unit * sides
    _, distinct = np.unique(points % sides if window.periodic else points, True, axis=0)
    cells = voronoi_cells(points, window)
    total = sum(area_and_centroid(cells[i])[0] for i in distinct)
    assert total == pytest.approx(window.area, rel=1e-9)


def test_poisson_cells_have_the_known_moments():
    window = Window(30, 30)
    patterns = poisson_points(np.random.default_rng(3), 20, 900, window)
    moments = []
    for pattern in patterns:
        cells = voronoi_cells(pattern, window)
        sides = [len(cell) for cell in cells]
        assert sum(sides) == 6 * 900
        moments.append([np.var([area_and_centroid(cell)[0] for cell in cells]), np.var(sides)])
    mcse = np.std(moments, axis=0, ddof=1) / np.sqrt(len(moments))
    assert np.all(np.abs(np.mean(moments, axis=0) - [0.280, 1.781]) < 4 * mcse)


def test_cells_of_a_square_lattice_have_four_sides(periodic):
    points = 0.1 * (np.indices((7, 7)).reshape(2, -1).T + 0.5)
    assert {len(cell) for cell in voronoi_cells(points, Window(0.7, 0.7, periodic))} == {4}


def test_points_a_rounding_error_apart_keep_their_centroids_in_their_strips():
    x = 0.5 + np.spacing(0.5) * np.arange(5)
    centroids = voronoi_centroids(np.column_stack([x, np.full(5, 0.3)]), Window(1, 1, False))
    np.testing.assert_allclose(centroids[:, 0], [0.25, 0.5, 0.5, 0.5, 0.75])
    assert np.all((centroids[:, 1] > 0) & (centroids[:, 1] < 1))


def test_cells_too_small_to_compute_take_no_area_from_others(periodic):
    window = Window(3, 2, periodic)
    for points in 10 ** np.random.default_rng(5).uniform(-40, 0, (20, 30, 2)):
        polygons = [cell.T for cell in voronoi_cells(points, window)]
        total = sum(x @ np.roll(y, -1) - y @ np.roll(x, -1) for x, y in polygons) / 2
        assert total == pytest.approx(window.area, rel=1e-12)


def test_a_batch_keeps_its_shape_and_its_failed_patterns():
    window = Window(4, 5)
    patterns = poisson_points(np.random.default_rng(4), 2, 20, window)
    patterns[0] = np.nan
    centroids = voronoi_centroids(patterns, window)
    assert np.isnan(centroids[0]).all()
    np.testing.assert_array_equal(centroids[1], voronoi_centroids(patterns[1], window))
    for refused in (patterns, patterns[0]):
        with pytest.raises(InputError, match="one pattern"):
            voronoi_cells(refused, window)

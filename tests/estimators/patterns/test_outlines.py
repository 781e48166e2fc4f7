"""The kernels for outlines, against shapely."""

import numpy as np
import pytest
import shapely
import shapely.affinity
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import KDTree

from estimators.patterns.adjustment import adjusted_points
from estimators.patterns.mixed_packing import mixed_packed_points
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.outline_raster import are_inside, raster_of
from estimators.patterns.packing import packed_points
from estimators.patterns.poisson import poisson_points
from estimators.patterns.saturation import saturated_points, territory_points
from estimators.patterns.voronoi import voronoi_centroids
from estimators.patterns.window import Window
from workers.maps.polygons import as_outline, as_polygons


def star(seed, vertices, roughness=0.6):
    rng = np.random.default_rng(seed)
    angles = (np.arange(vertices) + rng.random(vertices) * 0.4) * 2 * np.pi / vertices
    radii = 10 * (1 - roughness * rng.random(vertices))
    return shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))


SHAPES = {
    "rectangle": shapely.box(0, 0, 16, 8),
    "strip": shapely.affinity.rotate(shapely.box(0, 0, 80, 1.5), 45),
    "L with a hole": shapely.box(0, 0, 16, 16)
    - shapely.box(8, 8, 16, 16)
    - shapely.box(2, 2, 5, 6),
    "islands": shapely.union_all(
        [shapely.Point(x, y).buffer(r) for x, y, r in [(0, 0, 5), (300, 90, 4), (7, 0, 0.1)]]
        + [shapely.Point(20, 20).buffer(6) - shapely.Point(20, 20).buffer(4)]
        + [shapely.Point(20, 20).buffer(1)]
    ),
    "jagged": star(1, 3000, 0.05) - shapely.Point(1, 1).buffer(0.2),
}
each_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


def placed(shape):
    window = Window.around(as_outline(shape))
    return window, as_polygons(window.outline)


def cut_cells(points, ground):
    box = ground.envelope.buffer(10)
    cells = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=box, ordered=True)
    return shapely.intersection(shapely.get_parts(cells), ground)


def check_geometry(shape, count):
    window, ground = placed(shape)
    assert (window.area, window.outline.perimeter) == pytest.approx((shape.area, shape.length))
    rng = np.random.default_rng(count)
    anywhere = rng.uniform(-0.1, 1.1, (2000, 2)) * [window.width, window.height]
    vertices = window.outline.vertices[:1000]
    probes = np.concatenate([anywhere, vertices + rng.normal(0, 1e-6, vertices.shape)])
    found = are_inside(raster_of(window.outline), probes)
    assert (found == shapely.contains_xy(ground, probes)).all()
    (points,) = poisson_points(rng, 1, count, window)
    expected = shapely.get_coordinates(shapely.centroid(cut_cells(points, ground)))
    assert voronoi_centroids(points, window) == pytest.approx(expected, abs=1e-6)
    nearest = KDTree(points).query(points, k=2)[0][:, 1]
    assert nearest_distances(points, window) == pytest.approx(nearest)


@each_shape
@pytest.mark.parametrize("count", [2, 150])
def test_insides_and_cut_cells_match_shapely(shape, count):
    check_geometry(shape, count)


@given(st.integers(0, 10**6), st.integers(4, 80), st.integers(2, 40))
def test_any_star_with_a_hole_matches_shapely(seed, vertices, count):
    hole = shapely.affinity.scale(star(seed + 1, 5), 0.3, 0.3)
    check_geometry(star(seed, vertices) - hole, count)


def test_cells_whose_sides_lie_on_the_outline_are_cut_rightly():
    window, ground = placed(SHAPES["L with a hole"])
    lattice = np.indices((16, 16)).reshape(2, -1).T + 0.5 + window.outline.vertices.min(axis=0)
    points = lattice[shapely.contains_xy(ground, lattice)]
    assert voronoi_centroids(points, window) == pytest.approx(points, abs=1e-9)


@each_shape
def test_poisson_points_are_uniform(shape):
    window, ground = placed(shape)
    rng = np.random.default_rng(1)
    cells = cut_cells(poisson_points(rng, 1, 20, window)[0], ground)
    points = poisson_points(rng, 1, 20_000, window)[0]
    counts = np.array([shapely.contains_xy(cell, points).sum() for cell in cells])
    assert counts.sum() == len(points)
    assert stats.chisquare(counts, shapely.area(cells) / ground.area * len(points)).pvalue > 1e-3


@each_shape
def test_a_saturated_outline_has_room_for_no_more(shape):
    window, ground = placed(shape)
    for nests, centres in territory_points(np.random.default_rng(2), 2, window):
        assert shapely.contains_xy(ground, centres).all()
        assert shapely.contains_xy(ground, nests).all()
        assert nearest_distances(centres, window).min() >= 1
        corners, owners = shapely.get_coordinates(cut_cells(centres, ground), return_index=True)
        assert np.hypot(*(corners - centres[owners]).T).max() <= 1
        assert (KDTree(centres).query(nests)[1] == np.arange(len(nests))).all()


def test_a_turned_rectangle_agrees_with_its_window():
    turned, _ = placed(shapely.affinity.rotate(shapely.box(0, 0, 24, 4), 31))

    def figures(window, rng):
        drawn = [
            packed_points(rng, 300, 55, window),
            mixed_packed_points(rng, 300, 30, window, [0.3, 0.7], [1, 1])[0],
            adjusted_points(poisson_points(rng, 300, 40, window), window, 2, 1),
        ]
        means = [nearest_distances(patterns, window).mean(axis=1) for patterns in drawn]
        means.append([len(pattern) for pattern in saturated_points(rng, 300, window)])
        nests = [nests for nests, _ in territory_points(rng, 300, window)]
        return [*means, [nearest_distances(pattern, window).mean() for pattern in nests]]

    rng = np.random.default_rng(3)
    pairs = zip(figures(turned, rng), figures(Window(24, 4, False), rng), strict=True)
    for ours, plain in pairs:
        assert abs(stats.ttest_ind(ours, plain, nan_policy="omit").statistic) < 4


def test_a_step_that_would_leave_the_outline_is_not_taken():
    window, ground = placed(shapely.Point(0, 0).buffer(5) - shapely.Point(0, 0).buffer(4))
    points = poisson_points(np.random.default_rng(4), 30, 4, window)
    centroids = voronoi_centroids(points, window)
    stays = ~shapely.contains_xy(ground, centroids[..., 0], centroids[..., 1])
    assert 0.1 < stays.mean() < 0.9
    expected = np.where(stays[..., None], points, centroids)
    assert adjusted_points(points, window, 1, smoothing=1) == pytest.approx(expected)

import numpy as np
from scipy.spatial import Delaunay

from estimators.patterns.clipping import clipped_cells
from estimators.patterns.poisson import poisson_points
from estimators.patterns.triangulation import follow, triangulate
from estimators.patterns.window import Window

WINDOW = Window(20, 15)


def started():
    (points,) = poisson_points(np.random.default_rng(1), 1, 300, WINDOW)
    return points, triangulate(clipped_cells(points, WINDOW), WINDOW)


def steps_taken(mesh, points, steps):
    return follow(mesh, points, 20.0, steps, np.empty((0, 300)), np.arange(300, dtype=np.uint32))


def edges(mesh):
    return {frozenset(ends) for ends in mesh.origin.reshape(-1, 2).tolist()}


def test_one_triangulation_lasts_a_trajectory_and_ends_as_qhulls(with_images):
    points, mesh = started()
    at_first = edges(mesh)
    assert steps_taken(mesh, points, 30) == 30
    images = with_images(points, WINDOW)
    assert steps_taken(mesh, points, 1) == 1
    starts, neighbours = Delaunay(images).vertex_neighbor_vertices
    expected = {
        frozenset((i, j % 300)) for i in range(300) for j in neighbours[starts[i] : starts[i + 1]]
    }
    assert edges(mesh) == expected != at_first


def test_a_triangle_that_has_turned_over_is_noticed():
    points, mesh = started()
    ends = mesh.origin[np.flatnonzero(~mesh.shift.any(axis=1))[0] + np.arange(2)]
    points[ends] = points[ends[::-1]]
    assert steps_taken(mesh, points, 1) == 0

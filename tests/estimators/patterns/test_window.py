import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from estimators.errors import InputError
from estimators.patterns.adjustment import adjusted_points, adjustment_distances
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.packing import packed_points
from estimators.patterns.poisson import poisson_points
from estimators.patterns.voronoi import voronoi_cells, voronoi_centroids
from estimators.patterns.window import Window


@pytest.mark.parametrize("side", [0, -1, np.nan, np.inf, 1e200, "3", None])
def test_a_side_must_be_a_positive_number(side):
    with pytest.raises(InputError, match="height must be a positive number"):
        Window(1, side)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[1, 1], [1, 2.5]], r"points\[1\] = \[1.0, 2.5\] lies outside"),
        ([[[1, 1]], [[-1e-9, 1]]], r"points\[1, 0\]"),
        ([[1, 1], [np.nan, 1]], r"points\[1\]"),
        ([[np.nan, np.nan], [1, 1]], r"points\[0\]"),
        ([[np.inf, 1]], "outside"),
        ([1, 1], "shape"),
        ([[1, 1, 1]], "shape"),
    ],
)
def test_points_that_a_kernel_could_not_take_are_refused(points, message):
    for function in (nearest_distances, voronoi_centroids, voronoi_cells):
        with pytest.raises(InputError, match=message):
            function(points, Window(3, 2))
    for function in (adjusted_points, adjustment_distances):
        with pytest.raises(InputError, match=message):
            function(points, Window(3, 2), 1)


@pytest.mark.parametrize(("replicates", "points"), [(-1, 5), (1, -5), (1, 2.5)])
@pytest.mark.parametrize("simulate", [poisson_points, packed_points])
def test_counts_must_be_whole_numbers(simulate, replicates, points):
    with pytest.raises(InputError, match="whole number"):
        simulate(np.random.default_rng(1), replicates, points, Window(9, 9))


@pytest.mark.parametrize("simulate", [poisson_points, packed_points])
def test_nothing_asked_for_gives_an_empty_array(simulate):
    rng = np.random.default_rng(2)
    assert simulate(rng, 0, 5, Window(9, 9)).shape == (0, 5, 2)
    assert simulate(rng, 3, 0, Window(9, 9)).shape == (3, 0, 2)


def test_poisson_points_fill_the_window_evenly():
    x, y = poisson_points(np.random.default_rng(3), 4, 1000, Window(7, 2)).reshape(-1, 2).T
    counts = np.histogram2d(x, y, 5, [[0, 7], [0, 2]])[0]
    assert counts.sum() == 4000
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def test_a_point_just_below_zero_wraps_to_below_the_far_edge():
    x, y = Window(3, 2).bring_inside(np.array([-1e-20, 4.5]))
    assert 2.999 < x < 3 and y == 0.5


def test_a_window_can_be_had_without_numba():
    script = "import sys, estimators.patterns.window; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

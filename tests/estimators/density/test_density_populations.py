import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import cKDTree

from estimators.density import populations
from estimators.density.layouts import equal_plots, lay_out


@given(st.integers(10, 2000), st.booleans())
def test_a_lattice_has_density_one_and_no_seam(individuals, hexagonal):
    points, width, height = populations.lattice_population(individuals, hexagonal)
    assert len(points) == pytest.approx(width * height)
    assert abs(len(points) - individuals) <= individuals**0.5
    shifts = [(i * width, j * height) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    tiled = np.concatenate([points + shift for shift in shifts])
    distances, _ = cKDTree(tiled).query(points, 7 if hexagonal else 5)
    np.testing.assert_allclose(distances[:, 1:], (4 / 3) ** 0.25 if hexagonal else 1)


def test_packed_discs_just_fail_to_overlap_at_their_coverage():
    points = populations.packed_population(np.random.default_rng(1), 2500, 0.4)
    closest = cKDTree(points, boxsize=50).query(points, 2)[0][:, 1].min()
    assert 0.4 <= np.pi / 4 * closest**2 < 0.401


def test_clusters_have_the_k_function_of_a_thomas_process():
    rng, radius, pairs = np.random.default_rng(2), 2.0, []
    for _ in range(40):
        tree = cKDTree(populations.clustered_population(rng, 2500, 20, 1.5), boxsize=50)
        pairs.append(tree.count_neighbors(tree, radius) / 2500 - 1)
    # With a fixed number of clusters, 1 pair in 125 is within one.
    want = np.pi * radius**2 * 124 / 125 + 20 * (1 - np.exp(-(radius**2) / (4 * 1.5**2)))
    assert abs(np.mean(pairs) - want) < 4 * stats.sem(pairs)


@pytest.mark.parametrize("coverage", [None, 0.4])
def test_patches_form_a_chessboard_of_the_relative_densities(coverage):
    assert populations.patch_board(10_000, 2, 25) == (4, 4, 25)
    shares = populations.patch_shares(np.array([1.0, 9.0]), 4, 4)
    points = populations.patchy_population(np.random.default_rng(3), 10_000, shares, 4, coverage)
    counts = np.histogram2d(*points.T, bins=4, range=[[0, 100]] * 2)[0]
    want = np.tile([[125, 1125], [1125, 125]], (2, 2))
    assert counts.sum() == 10_000
    assert np.all(np.abs(counts - want) <= (0 if coverage else 4 * np.sqrt(want)))


@given(st.integers(100, 10**6), st.integers(1, 5), st.floats(1, 50))
def test_every_patch_density_gets_the_same_area(individuals, levels, patch_side):
    columns, rows, side = populations.patch_board(individuals, levels, patch_side)
    assert columns * rows * side**2 == pytest.approx(individuals)
    shares = populations.patch_shares(np.arange(1.0, levels + 1), columns, rows)
    assert np.unique(shares, return_counts=True)[1].tolist() == [columns * rows / levels] * levels
    assert populations.patch_counts(individuals, shares).sum() == individuals


@given(st.integers(1, 200), st.floats(0.05, 20))
def test_plots_are_equal_and_fill_the_window(plots, aspect):
    corners, sides = equal_plots(plots, aspect)
    np.testing.assert_allclose(sides.prod(axis=1), np.full(plots, 1 / plots))
    probes = np.random.default_rng(0).random((200, 1, 2))
    assert np.all(((corners <= probes) & (probes < corners + sides)).all(axis=2).sum(axis=1) == 1)


@pytest.mark.parametrize("layout", ["random", "regular", "stratified"])
def test_layouts_cover_the_window_without_bias(layout):
    points = lay_out(np.random.default_rng(4), 20_000, layout, 7, 30, 10)
    inside = ((points > [2, 1]) & (points < [8, 4])).all(axis=2).mean(axis=1)
    assert abs(inside.mean() - 18 / 300) < 4 * stats.sem(inside)


def test_regular_is_one_shifted_grid_and_stratified_has_a_point_in_each_plot():
    rng = np.random.default_rng(5)
    for layout, offsets in (("regular", 1), ("stratified", 12)):
        points = lay_out(rng, 1, layout, 12, 40, 30)[0]
        assert len(np.unique(points // 10, axis=0)) == 12
        assert len(np.unique((points % 10).round(6), axis=0)) == offsets

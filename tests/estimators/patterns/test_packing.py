import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.packing import packed_points
from estimators.patterns.window import Window


def square(points, density, periodic=True):
    return Window((points / density) ** 0.5, (points / density) ** 0.5, periodic)


@given(
    seed=st.integers(0, 2**32),
    window=st.builds(Window, st.floats(0.05, 15), st.floats(0.05, 15), st.booleans()),
    density=st.floats(0.001, 0.6),
)
def test_discs_lie_inside_and_never_overlap(seed, window, density, all_distances):
    points = 1 + int(density * window.area)
    patterns = packed_points(np.random.default_rng(seed), 3, points, window)
    for pattern in patterns[~np.isnan(patterns).all(axis=(1, 2))]:
        assert np.all((pattern >= 0) & (pattern < [window.width, window.height]))
        assert all_distances(pattern, window).min() >= 1


def test_dense_patterns_match_plain_rejection(periodic, plain_rejection):
    # The last discs of so dense a pattern often land through tiles that were split.
    window, points = Window(5.5, 4.5, periodic), 14 if periodic else 19
    rng = np.random.default_rng(1)
    ours = packed_points(rng, 4000, points, window)
    plain = plain_rejection(rng, np.full((500, points), 0.5), window)
    failed = [np.isnan(patterns[:, 0, 0]) for patterns in (ours, plain)]
    # Plain rejection also gives up on gaps that are merely small, so failures must be rare.
    assert failed[0].mean() < 0.03 and failed[1].mean() < 0.03
    ours, plain = ours[~failed[0]], plain[~failed[1]]
    for statistic in (
        lambda patterns: nearest_distances(patterns, window)[:, -1],
        lambda patterns: nearest_distances(patterns, window).mean(axis=1),
        lambda patterns: patterns[:, -1, 0],
        lambda patterns: patterns[:, -1, 1] - patterns[:, -2, 1],
    ):
        assert stats.ks_2samp(statistic(ours), statistic(plain)).pvalue > 1e-3


def test_the_order_of_landing_is_unrelated_to_position():
    (pattern,) = packed_points(np.random.default_rng(2), 1, 20_000, square(20_000, 0.68))
    for coordinate in pattern[10_000:].T:
        assert abs(np.corrcoef(coordinate[1:], coordinate[:-1])[0, 1]) < 4 / 10_000**0.5


def test_the_chance_of_jamming_on_a_ring_matches_the_closed_form():
    # On a ring of length L between 3 and 4 the second disc lands uniformly from 1 to L − 1, and
    # leaves no room for a third if it lands between L − 2 and 2.
    length, replicates = 3.4, 10_000
    patterns = packed_points(np.random.default_rng(3), replicates, 3, Window(length, 1e-7))
    jammed, chance = np.isnan(patterns).all(axis=(1, 2)), (4 - length) / (length - 2)
    assert abs(jammed.mean() - chance) < 4 * (chance * (1 - chance) / replicates) ** 0.5
    assert np.isfinite(patterns[~jammed]).all()


def test_a_gap_too_small_for_plain_rejection_is_found():
    patterns = packed_points(np.random.default_rng(4), 20, 2, Window(2 + 1e-11, 1e-9))
    assert np.isfinite(patterns).all()


@pytest.mark.parametrize(
    ("points", "window"),
    [
        (500, square(500, 0.9)),
        (2, Window(1.414213, 1.414213)),
        (2, Window(0.5, 0.5, periodic=False)),
    ],
)
def test_a_pattern_with_no_room_is_nan(points, window):
    assert np.isnan(packed_points(np.random.default_rng(5), 3, points, window)).all()


def test_indices_match_an_independent_implementation():
    window = square(500, 0.08)
    distances = nearest_distances(
        packed_points(np.random.default_rng(6), 2500, 500, window), window
    )
    mean = distances.mean(axis=1)
    clark_evans, eberhardt = 2 * mean * 0.08**0.5, (distances**2).mean(axis=1) / mean**2
    for index, expected in ((clark_evans, 1.1362), (eberhardt, 1.1318)):
        assert abs(index.mean() - expected) < 4 * np.hypot(index.std() / 50, 0.0002)


@pytest.mark.parametrize("density", [0.08, 0.69])
def test_a_pattern_does_not_depend_on_later_ones(density):
    few, many = (
        packed_points(np.random.default_rng(7), replicates, 100, square(100, density))
        for replicates in (4, 9)
    )
    np.testing.assert_array_equal(few, many[:4])


@pytest.mark.parametrize("window", [square(1000, 1e-12), Window(1e12, 1e-3)])
def test_memory_does_not_grow_with_the_window(window):
    rng = np.random.default_rng(8)
    packed_points(rng, 1, 1, window)
    tracemalloc.start()
    patterns = packed_points(rng, 1, 1000, window)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(patterns).all()
    assert peak < 200 * 1000

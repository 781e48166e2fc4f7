import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.errors import InputError
from estimators.patterns.mixed_packing import mixed_packed_points
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.packing import packed_points
from estimators.patterns.window import Window

BARTLETT = [1, 2, 3, 4], [0.1, 0.1, 0.1, 0.7]


@given(
    seed=st.integers(0, 2**32),
    window=st.builds(Window, st.floats(1, 60), st.floats(1, 60), st.booleans()),
    radii=st.lists(st.floats(0.001, 5), min_size=1, max_size=5),
    points=st.integers(1, 60),
)
def test_discs_never_overlap_and_failures_are_whole(seed, window, radii, points, all_distances):
    rng = np.random.default_rng(seed)
    packed = mixed_packed_points(rng, 3, points, window, radii, np.ones(len(radii)))
    for centres, drawn in zip(*packed, strict=True):
        if np.isnan(drawn).any():
            assert np.isnan(drawn).all() and np.isnan(centres).all()
        else:
            assert np.all(all_distances(centres, window) >= drawn + drawn[:, None])


def test_crowded_patterns_match_plain_rejection(periodic, plain_rejection):
    rng, window, points = np.random.default_rng(1), Window(36, 30, periodic), 10 if periodic else 15
    ours, drawn = mixed_packed_points(rng, 4000, points, window, *BARTLETT)
    radii = rng.choice(BARTLETT[0], (500, points), p=BARTLETT[1])
    plain = plain_rejection(rng, radii, window)
    failed = [np.isnan(patterns[:, 0, 0]) for patterns in (ours, plain)]
    # Plain rejection also gives up on gaps that are merely small, so failures must be rare.
    assert failed[0].mean() < 0.03 and failed[1].mean() < 0.03
    ours, drawn = nearest_distances(ours[~failed[0]], window), drawn[~failed[0]]
    plain, radii = nearest_distances(plain[~failed[1]], window), radii[~failed[1]]
    assert stats.ks_2samp(ours.mean(axis=1), plain.mean(axis=1)).pvalue > 1e-3
    assert stats.ks_2samp(ours[:, -1] / drawn[:, -1], plain[:, -1] / radii[:, -1]).pvalue > 1e-3


def test_a_disc_keeps_its_radius_until_it_lands():
    # Drawing again after a miss would favour the small radii.
    rng = np.random.default_rng(2)
    _, drawn = mixed_packed_points(rng, 40, 500, Window(220, 220), [1, 2, 3, 4], [1, 1, 1, 7])
    counts = [np.sum(drawn == radius) for radius in BARTLETT[0]]
    assert stats.chisquare(counts, drawn.size * np.array(BARTLETT[1])).pvalue > 1e-3


def test_a_large_disc_with_no_place_fails_though_small_ones_would_fit():
    # Any two discs fit but two large ones, which a quarter of the replicates draw.
    rng = np.random.default_rng(3)
    _, drawn = mixed_packed_points(rng, 2000, 2, Window(4, 4), [0.01, 1.5], [1, 1])
    assert stats.binomtest(int(np.isnan(drawn[:, 0]).sum()), 2000, 0.25).pvalue > 1e-3


def test_one_radius_with_all_the_weight_is_plain_packing():
    window = Window(9, 9)
    centres, _ = mixed_packed_points(np.random.default_rng(4), 3, 40, window, [0.5, 99], [2, 0])
    np.testing.assert_array_equal(centres, packed_points(np.random.default_rng(4), 3, 40, window))


@pytest.mark.parametrize(
    ("radii", "weights"),
    [([], []), ([1, 2], [1]), ([0], [1]), ([np.inf], [1]), ([1, 2], [2, -1]), ([1], [0]), (1, 1)],
)
def test_nonsense_is_refused(radii, weights):
    with pytest.raises(InputError, match=r"radii|weights"):
        mixed_packed_points(np.random.default_rng(5), 1, 5, Window(9, 9), radii, weights)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.spacing.classes import (
    class_edges,
    default_pool,
    equal_classes,
    pooled,
    pooled_starts,
    rounding_unit,
)
from estimators.spacing.counting import scaled_counts

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 30), st.booleans())
def test_scaled_counts_match_a_binary_search(seed, edge_count, even):
    rng = np.random.default_rng(seed)
    distances = rng.rayleigh(size=(3, 200))
    edges = np.linspace(1, 9, edge_count) if even else np.sort(rng.lognormal(1, 1, edge_count))
    for row, counts in zip(distances, scaled_counts(distances, 5.0, edges), strict=True):
        classes = np.searchsorted(edges, row * (5.0 / row.mean()))
        assert counts.tolist() == np.bincount(classes, minlength=edge_count + 1).tolist()


def test_a_distance_on_an_edge_belongs_to_the_class_below():
    counts = scaled_counts(np.array([[0.0, 1, 2, 3, 4]]), 2.0, np.array([1.0, 2, 3]))
    assert counts.tolist() == [[2, 1, 1, 1]]


def test_a_pattern_of_coincident_points_falls_in_the_first_class():
    assert scaled_counts(np.zeros((1, 4)), 2.0, np.array([1.0, 2])).tolist() == [[4, 0, 0]]


@given(SEEDS, st.integers(2, 2000))
def test_raw_distances_get_about_root_n_equal_classes(seed, size):
    distances = np.random.default_rng(seed).rayleigh(size=size)
    classes, counts = equal_classes(distances)
    assert counts.tolist() == np.histogram(distances, round(size**0.5))[0].tolist()
    assert np.allclose(np.diff(classes), np.ptp(distances) / len(classes))


@given(st.sampled_from([0.01, 0.05, 0.1, 0.3048, 1, 5]), st.integers(2, 200), st.integers(1, 40))
def test_rounded_distances_fill_every_class_alike(unit, values, copies):
    distances = np.repeat(np.round(np.arange(3, 3 + values) * unit, 6), copies)
    classes, counts = equal_classes(distances)
    assert rounding_unit(distances) == pytest.approx(unit)
    assert len(set(counts[:-1])) <= 1
    assert counts.sum() == len(distances)
    assert np.allclose(class_edges(classes) / unit % 1, 0.5)


def test_ends_are_pooled_until_each_holds_five():
    classes, counts = np.arange(1.0, 9), np.array([1, 3, 1, 9, 0, 2, 2, 2])
    assert default_pool(classes, counts) == (3, 6)
    assert pooled(counts, pooled_starts(classes, 3, 6)).tolist() == [5, 9, 0, 6]


@pytest.mark.parametrize(
    ("low", "high", "starts"),
    [
        (0, 9, [0, 1, 2, 3, 4]),
        (0.3, 0.4, [0, 3]),
        (0.25, 0.35, [0, 2, 3]),
        (0.3, 0.3, [0]),
        (4, 17, [0]),
    ],
)
def test_pooling_means_or_less_and_or_more(low, high, starts):
    assert pooled_starts(np.arange(1, 6) * 0.1, low, high).tolist() == starts

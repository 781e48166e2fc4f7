import numpy as np
import pytest

from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.packing import packed_points
from estimators.patterns.window import Window
from estimators.spacing.classes import class_edges, default_pool, equal_classes, pooled_starts
from estimators.spacing.counting import scaled_counts
from estimators.spacing.goodness_of_fit import FIGURES, GoodnessOfFit


def packed_distances(replicates, window):
    return nearest_distances(
        packed_points(np.random.default_rng(1), replicates, 100, window), window
    )


def figures(observed, counts, starts):
    fit = GoodnessOfFit(observed.astype(float), counts.mean(axis=1), starts, counts.shape[1])
    fit.add(counts.astype(float))
    return fit.figures()


def p_value(data, distances):
    classes, observed = equal_classes(data)
    counts = scaled_counts(distances, data.mean(), class_edges(classes))
    starts = pooled_starts(classes, *default_pool(classes, observed))
    return figures(observed, counts[None], starts)["p_value"].item()


@pytest.mark.parametrize("window", [Window(25, 25), Window(45, 9, periodic=False)])
def test_p_values_are_uniform_under_the_model(window):
    distances, rng = packed_distances(3000, window), np.random.default_rng(2)
    p_values = np.array(
        [p_value(data, distances[rng.integers(500, 3000, 99)]) for data in distances[:500]]
    )
    for size in (0.05, 0.25, 0.5, 0.75):
        assert abs(np.mean(p_values <= size) - size) < 4 * np.sqrt(size * (1 - size) / 500)


def test_p_values_reject_another_model():
    poisson = np.random.default_rng(3).rayleigh(size=100)
    assert p_value(poisson, packed_distances(99, Window(16, 16))) == 0.01


@pytest.mark.parametrize("varying_size", [False, True])
def test_each_mcse_matches_the_spread_across_seeds(varying_size):
    rng = np.random.default_rng(4)
    edges = np.array([0.7, 0.85, 1.0, 1.2, 1.4, 1.7])
    population = scaled_counts(packed_distances(5000, Window(25, 25)), 1.0, edges)
    if varying_size:
        population = rng.poisson(population)
    observed = np.array([10, 33, 15, 18, 11, 9, 4])
    # Steps are independent of each other, so here they stand for seeds.
    found = figures(observed, population[rng.integers(5000, size=(1000, 400))], np.arange(6))
    assert 0.1 < found["p_value"].mean() < 0.9
    for name in FIGURES:
        typical = np.sqrt(np.mean(found[f"{name}_mcse"] ** 2))
        assert typical / found[name].std() == pytest.approx(1, abs=0.1), name


def test_the_mcse_of_ks_distance_allows_for_two_gaps_that_are_as_wide():
    counts = np.random.default_rng(5).multinomial(100, [0.45, 0.1, 0.45], size=(1000, 200))
    found = figures(np.array([40, 20, 40]), counts, np.arange(3))
    one_gap = np.sqrt(0.45 * 0.55 / 100 / 200)
    assert found["ks_distance"].std() < 0.7 * one_gap
    assert found["ks_distance_mcse"].mean() < 0.85 * one_gap


def test_a_replicate_with_the_datas_counts_is_as_far_as_the_data():
    counts = np.array([[[7, 3], [5, 5], [5, 5], [4, 6]]])
    assert figures(np.array([7, 3]), counts, np.arange(2))["p_value"] == 2 / 5


@pytest.mark.parametrize(("size", "defined"), [(97, False), (98, True), (102, True), (103, False)])
def test_the_p_value_needs_patterns_within_two_per_cent_of_the_datas_size(size, defined):
    counts = np.random.default_rng(6).multinomial(size, [0.5, 0.5], size=(1, 20))
    found = figures(np.array([55, 45]), counts, np.arange(2))
    assert np.isfinite(found["p_value"]) == np.isfinite(found["p_value_mcse"]) == defined


def test_the_smallest_p_value_does_not_look_exact():
    counts = np.random.default_rng(7).multinomial(100, [0.5, 0.5], size=(1, 999))
    found = figures(np.array([95, 5]), counts, np.arange(2))
    assert (found["p_value"], found["p_value_mcse"]) == pytest.approx((0.001, 0.001), rel=0.01)

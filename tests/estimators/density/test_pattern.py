"""The test of whether a stand is clumped, random or regular."""

import numpy as np
import pytest
from scipy import stats

from estimators.density import populations
from estimators.density.pattern import pattern_test
from estimators.density.search import index_stand, sector_distances


@pytest.mark.parametrize("order", [1, 3])
def test_the_statistic_matches_scipys_bartlett(order):
    samples = np.random.default_rng(order).normal(size=(40, 2 * order + 1))
    expected = stats.bartlett(*samples)
    found = pattern_test(samples.std(axis=1).reshape(10, 4), order)
    assert found.index * 39 == pytest.approx(expected.statistic)
    assert found.p_value == pytest.approx(2 * min(expected.pvalue, 1 - expected.pvalue))


@pytest.mark.parametrize(
    ("draw", "shape", "verdict"),
    [
        (populations.poisson_population, (), "random"),
        (populations.packed_population, (0.4,), "regular"),
        (populations.clustered_population, (20, 1.5), "clumped"),
    ],
)
def test_stands_are_told_apart(draw, shape, verdict):
    rng = np.random.default_rng(1)
    stand = index_stand(draw(rng, 10_000, *shape), 100, 100)
    distances = sector_distances(stand, rng.uniform(0, 100, (1200, 2)), np.zeros(1200), 3, 4)
    verdicts = [pattern_test(survey, 3).verdict(0.95) for survey in distances.reshape(40, 30, 4)]
    assert verdicts.count(verdict) >= 34


def test_edges_are_left_out_and_a_vacant_sector_rules_the_test_out():
    assert pattern_test(np.array([[1, 2, np.nan, 0]]), 1) == pattern_test(
        np.array([[1, 2, 0.0]]), 1
    )
    assert pattern_test(np.array([[1, 2, np.inf, 3]]), 1) is None

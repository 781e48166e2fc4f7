from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.sampling import identities
from estimators.sampling.allocation import allocate
from estimators.sampling.designs import METHODS, design, sample_indices
from estimators.sampling.inversion import SLOTS, Inversion
from estimators.sampling.populations import Census, CountModel
from estimators.sampling.strata import between_strata

MEANS = np.array([1.0, 2, 4, 8, 16, 3])
EQUAL, UNEQUAL = np.full(6, 1 / 6), np.array([0.3, 0.02, 0.18, 0.25, 0.1, 0.15])
REFERENCE = CountModel(MEANS, EQUAL, "negative_binomial", 2)
SIZES = np.array([14, 13, 30, 22, 15, 40])
FIELD = np.random.default_rng(0).negative_binomial(2, 2 / (2 + np.repeat(MEANS, SIZES))) * 1.0
POPULATIONS = {
    **{
        f"{name}-{shape}": CountModel(MEANS, weights, name, k)
        for name, k in (("poisson", np.nan), ("negative_binomial", 2), ("binomial", 20))
        for shape, weights in (("equal", EQUAL), ("unequal", UNEQUAL))
    },
    "empty stratum": CountModel(MEANS - 1, UNEQUAL, "negative_binomial", 0.7),
    "huge poisson": CountModel(MEANS + 1e11, EQUAL, "poisson", np.nan),
    "large negative_binomial": CountModel(MEANS * 1000, UNEQUAL, "negative_binomial", 2),
    "large binomial": CountModel(MEANS * 1000, UNEQUAL, "binomial", 20_000),
    "census": Census(FIELD, SIZES),
}


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * stats.sem(values)


def test_reference_values():
    assert between_strata(MEANS, EQUAL) == pytest.approx(1.81661, abs=5e-6)
    assert REFERENCE.index == pytest.approx(2.72491, abs=5e-6)
    variance = {method: design(method, REFERENCE, 48, 3).variance for method in METHODS}
    errors = [variance[method] ** 0.5 for method in ("simple", "stratified", "two_stage")]
    assert errors == pytest.approx([1.12783, 0.85188, 2.44339], abs=5e-6)
    assert variance["simple"] / variance["stratified"] == pytest.approx(1.75279, abs=5e-6)


def test_variances_match_morisitas_formulas_for_equal_strata():
    index, between = REFERENCE.index, between_strata(MEANS, EQUAL)
    totals = {
        "simple": identities.between_samples(index, 48),
        "stratified": identities.between_stratified_samples(index, between, 48),
        "two_stage": identities.between_two_stage_samples(1.5, between, 48, 6, 3),
    }
    for method, total_index in totals.items():
        expected = identities.variance_of_mean(total_index, REFERENCE.mean, 48)
        assert design(method, REFERENCE, 48, 3).variance == pytest.approx(expected)
    for method in ("simple", "stratified"):
        expected = totals[method], index / totals[method], index
        assert sample_indices(method, REFERENCE, 48) == pytest.approx(expected)


@pytest.mark.parametrize("units", [48, 50])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", POPULATIONS)
@pytest.mark.slow
def test_designs_are_unbiased_and_have_their_theoretical_variance(name, method, units):
    population = POPULATIONS[name]
    plan = design(method, population, units, 4)
    samples = plan.sample(np.random.default_rng(units), 8000)
    assert samples.counts.shape == (8000, units)
    errors = samples.mean - population.mean
    assert_mean(errors, 0)
    assert_mean(errors**2, plan.variance)
    assert_mean(samples.se**2, plan.variance)


def test_finite_variances_match_every_possible_sample():
    strata = [[0, 1, 5], [2, 2, 3, 9], [0, 4, 4, 7, 20]]
    field = np.concatenate(strata).astype(float)
    census = Census(field, np.array([3, 4, 5]))

    def shares(stratum, units):
        return [len(stratum) / 12 * np.mean(each) for each in combinations(stratum, units)]

    simple = np.array(list(combinations(field, 7)))
    assert design("simple", census, 7).variance == pytest.approx(simple.mean(axis=1).var())
    total = simple.sum(axis=1)
    within = 7 * np.sum(simple * (simple - 1)) / np.sum(total * (total - 1))
    assert sample_indices("simple", census, 7)[1:] == pytest.approx((within, census.index))
    stratified = [sum(each) for each in product(*map(shares, strata, [2, 2, 3]))]
    assert design("stratified", census, 7).variance == pytest.approx(np.var(stratified))
    two_stage = [
        np.mean([(1.5 * (a + b) - field.mean()) ** 2 for a in shares(x, 3) for b in shares(y, 2)])
        for x, y in product(strata, strata)
        if x is not y
    ]
    assert design("two_stage", census, 5, 2).variance == pytest.approx(np.mean(two_stage))


@pytest.mark.parametrize("method", ["simple", "stratified", "optimal"])
def test_a_full_census_holds_every_unit_once(method):
    plan = design(method, POPULATIONS["census"], len(FIELD))
    samples = plan.sample(np.random.default_rng(1), 3)
    np.testing.assert_array_equal(np.sort(samples.counts), np.tile(np.sort(FIELD), (3, 1)))
    assert plan.variance == 0
    assert not samples.se.any()


def test_successive_samples_of_a_census_are_independent():
    census = Census(np.arange(5.0), np.array([5]))
    samples = census.draw(np.random.default_rng(1), 40_000, 2).astype(int)
    table = stats.contingency.crosstab(*(samples @ [5, 1]).reshape(-1, 2).T).count
    assert table.shape == (20, 20)
    assert stats.chisquare(table.ravel()).pvalue > 0.001


@pytest.mark.parametrize(
    ("name", "k", "mean", "law"),
    [
        ("poisson", np.nan, 0.05, stats.poisson(0.05)),
        ("poisson", np.nan, 900, stats.poisson(900)),
        ("negative_binomial", 0.3, 6, stats.nbinom(0.3, 0.3 / 6.3)),
        ("negative_binomial", 0.3, 600, stats.nbinom(0.3, 0.3 / 600.3)),
        ("negative_binomial", 1e15, 6, stats.poisson(6)),
        ("binomial", 7, 6, stats.binom(7, 6 / 7)),
        ("binomial", 1e15, 6, stats.poisson(6)),
    ],
)
def test_counts_follow_scipys_distribution(name, k, mean, law):
    model = CountModel(np.array([mean], dtype=float), np.ones(1), name, k)
    counts = model.draw(np.random.default_rng(1), 4000, 100).ravel()
    edges = np.unique(law.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 30), 0.999, 0.9999]))
    edges = edges[law.sf(edges) > 1e-5]
    observed = np.bincount(np.searchsorted(edges, counts), minlength=len(edges) + 1)
    expected = np.diff([0, *law.cdf(edges), 1]) * len(counts)
    assert stats.chisquare(observed, expected).pvalue > 0.001


def test_inversion_finds_chances_smaller_than_a_slot():
    rare = 0.25 / SLOTS
    inversion = Inversion(np.array([[0, 0, 1], [rare, 1 - rare, 1], [1, 1, 1]]))
    counts = inversion.draw(np.random.default_rng(1), np.arange(3), (1_000_000, 3))
    assert np.all(counts[:, 0] == 2)
    assert np.all(counts[:, 2] == 0)
    assert_mean(counts[:, 1] == 0, rare)
    assert_mean(counts[:, 1] == 2, rare)


@pytest.mark.parametrize(
    ("units", "shares", "sizes", "expected"),
    [
        (20, [0.47, 0.29, 0.24], [np.inf] * 3, [9, 6, 5]),
        (11, [1, 1, 1], [np.inf] * 3, [4, 4, 3]),
        (20, [0.01, 0.66, 0.33], [np.inf] * 3, [2, 12, 6]),
        (20, [0, 1, 8], [50, 50, 5], [2, 13, 5]),
        (20, [0, 0, 1], [50, 50, 4], [8, 8, 4]),
        (6, [5, 1, 1], [np.inf] * 3, [2, 2, 2]),
    ],
)
def test_allocation_by_hand(units, shares, sizes, expected):
    assert allocate(units, np.array(shares, float), np.array(sizes, float)).tolist() == expected


@given(st.lists(st.tuples(st.floats(0, 100), st.integers(2, 60)), min_size=1), st.data())
def test_allocation_uses_every_unit_within_the_bounds(strata, data):
    shares, sizes = np.array(strata).T
    units = data.draw(st.integers(2 * len(strata), int(sizes.sum())))
    allocation = allocate(units, shares, sizes)
    assert allocation.sum() == units
    assert np.all((allocation >= 2) & (allocation <= sizes))


def test_optimal_allocation_follows_weight_times_standard_deviation():
    model = CountModel(np.array([1.0, 4, 25]), np.array([0.5, 0.25, 0.25]), "poisson", np.nan)
    assert design("optimal", model, 45).allocation.tolist() == [10, 10, 25]

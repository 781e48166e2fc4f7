"""Each identity against a simulation of the process that it describes.

Simulations have a leading axis of batches, whose spread gives the Monte Carlo error. Parameters
are small and unlike each other, so that every term of a formula matters.
"""

import numpy as np
import pytest

from estimators.sampling import identities as theory
from estimators.sampling.dispersion import morisita, morisita_se, repeated_index
from estimators.sampling.overlap import many_way_overlap
from estimators.sampling.strata import between_strata, within_strata

BATCHES = 40
MEAN, K, INDEX = 3.0, 0.8, 2.25
MEANS = np.array([0.5, 1.0, 2.0, 3.0, 11.0])
BETWEEN = np.mean(MEANS**2) / np.mean(MEANS) ** 2


@pytest.fixture
def rng():
    return np.random.default_rng(1971)


def clumped(rng, shape, mean=MEAN, k=K):
    return rng.negative_binomial(k, k / (k + mean), (BATCHES, *shape)).astype(float)


def average(values):
    return values.reshape(BATCHES, -1).mean(axis=1)


def index_of(counts):
    return average(counts * (counts - 1)) / average(counts) ** 2


def crowding_of(counts):
    return average(counts * (counts - 1)) / average(counts)


def delta_of(samples):
    totals = samples.sum(axis=-1)
    return average(np.sum(samples * (samples - 1), axis=-1)) / average(totals * (totals - 1))


def sum_of_first(values, how_many):
    """Only the first `how_many` values along the last axis are kept."""
    return values * (np.arange(values.shape[-1]) < how_many[..., None])


def assert_agrees(batches, expected):
    mcse = batches.std(ddof=1) / BATCHES**0.5
    assert mcse < 0.01 * expected, "too rough a simulation to tell a wrong factor"
    assert abs(batches.mean() - expected) < 4 * mcse


@pytest.mark.parametrize("pooled", [False, True])
def test_repeated_samples_estimate_the_population_index(rng, pooled):
    assert_agrees(repeated_index(clumped(rng, (2000, 4)), pooled=pooled), INDEX)


def test_repeated_samples_by_hand():
    samples = [[3, 1, 0], [0, 2, 4]]
    assert repeated_index(samples) == pytest.approx(2 * 20 / (12 + 30 - 20))
    assert repeated_index(samples, pooled=True) == pytest.approx(5 * 20 / (90 - 20))


def test_between_and_within_samples(rng):
    samples = clumped(rng, (2000, 4))
    assert_agrees(index_of(samples.sum(axis=-1)), theory.between_samples(INDEX, 4))
    assert_agrees(4 * delta_of(samples), theory.within_samples(INDEX, 4))


def test_variance_of_mean(rng):
    means = clumped(rng, (4000, 4)).mean(axis=-1)
    expected = theory.variance_of_mean(theory.between_samples(INDEX, 4), MEAN, 4)
    assert_agrees(means.var(axis=1, ddof=1), expected)


def test_within_finite_samples(rng):
    field = np.array([0.0, 0, 1, 2, 3, 14])
    samples = rng.permuted(np.tile(field, (BATCHES, 2000, 1)), axis=-1)[..., :3]
    assert_agrees(3 * delta_of(samples), theory.within_finite_samples(morisita(field), 3, 6))


def test_within_pooled_samples(rng):
    pooled = clumped(rng, (2000, 6))
    expected = theory.within_pooled_samples(theory.within_samples(INDEX, 2), 2, 3)
    assert_agrees(6 * delta_of(pooled), expected)


def test_varying_samples(rng):
    units = rng.binomial(5, 0.6, (BATCHES, 3000))
    samples = sum_of_first(clumped(rng, (3000, 5)), units)
    assert_agrees(index_of(samples.sum(axis=-1)), theory.between_varying_samples(INDEX, 3, 0.8))
    assert_agrees(3 * delta_of(samples), theory.within_varying_samples(INDEX, 3, 0.8))


def test_compound_counts(rng):
    colonies = rng.binomial(4, 0.6, (BATCHES, 3000))
    counts = sum_of_first(clumped(rng, (3000, 4)), colonies).sum(axis=-1)
    assert_agrees(index_of(counts), theory.compound_index(INDEX, 2.4, 0.75))
    assert_agrees(crowding_of(counts), theory.compound_crowding(2.4 * MEAN, MEAN, INDEX, 0.75))


def test_index_is_between_times_within_strata(rng):
    weights = np.array([0.1, 0.3, 0.2, 0.15, 0.25])
    strata = rng.choice(5, (BATCHES, 8000), p=weights)
    between = between_strata(MEANS, weights)
    within = within_strata(MEANS, MEANS + MEANS**2 / 2, weights)
    assert_agrees(index_of(rng.poisson(MEANS[strata])), between)
    assert_agrees(index_of(clumped(rng, (8000,), MEANS[strata], k=2)), between * within)


def test_sums_over_strata(rng):
    counts = clumped(rng, (1500, 3, 5), MEANS)
    index = INDEX * BETWEEN
    assert_agrees(index_of(counts.sum(axis=2)), theory.stratum_sums_index(index, BETWEEN, 3))
    expected = theory.between_stratified_samples(index, BETWEEN, 15)
    assert_agrees(index_of(counts.sum(axis=(2, 3))), expected)


def test_two_stage_samples(rng):
    drawn = rng.permuted(np.tile(MEANS, (BATCHES, 2000, 1, 1)), axis=-1)[..., :2]
    totals = clumped(rng, (2000, 3, 2), drawn).sum(axis=(2, 3))
    assert_agrees(index_of(totals), theory.between_two_stage_samples(INDEX, BETWEEN, 6, 5, 2))


def test_morisitas_index_among_the_sums_of_strata(rng):
    sums = clumped(rng, (4000, 3, 5), MEANS).sum(axis=2)
    assert_agrees(5 * delta_of(sums), theory.within_stratum_sums(INDEX, BETWEEN, 5, 3))


def test_crowding_of_the_eggs_of_several_females(rng):
    eggs = clumped(rng, (3000, 3, 5), MEANS).sum(axis=2)
    expected = theory.females_crowding(3 * MEANS.mean(), MEANS.mean(), INDEX * BETWEEN, BETWEEN)
    assert_agrees(crowding_of(eggs), expected)


def test_samples_of_one_community(rng):
    # Each species is clumped in its own degree, and I_z is their average by (58).
    k = np.array([0.3, 4.0, 0.5, 1.0, 2.0])
    within = np.average(1 + 1 / k, weights=MEANS**2)
    community = within, theory.community_concentration(MEANS)
    samples = clumped(rng, (3000, 3, 5), MEANS, k)
    assert_agrees(index_of(samples.sum(axis=-1)), theory.between_community_samples(*community))
    modified, _ = many_way_overlap(samples.reshape(BATCHES, -1, 5))
    assert_agrees(modified, theory.community_overlap(*community))
    assert_agrees(delta_of(samples), theory.sample_concentration(*community))
    assert_agrees(delta_of(samples.sum(axis=2)), theory.pooled_concentration(*community, 3))


def test_repeated_visits(rng):
    plants, females, periods, rate, clutch = 4000, 2, 3, 0.7, 4.0
    liking = rng.choice([0.4, 1.6], (BATCHES, plants, 1, 1))
    habit = rng.choice([0.2, 1.8], (BATCHES, plants, females, 1))
    visits = clumped(rng, (plants, females, periods), rate * liking * habit, k=1.25)
    # Clutches are negative binomial with k = 2, so n of them add up to one with k = 2n.
    eggs = rng.poisson(rng.gamma(2 * visits.sum(axis=(2, 3)), clutch / 2))
    process = {
        "clutch_index": 1.5,
        "rate": rate,
        "females": females,
        "periods": periods,
        "between_plants": 1 + 0.6**2,
        "between_females": 1 + 0.8**2,
        "between_periods": 1 + 1 / 1.25,
    }
    assert_agrees(index_of(eggs), theory.visits_index(**process))
    assert_agrees(crowding_of(eggs), theory.visits_crowding(mean_clutch=clutch, **process))


def test_unequal_strata(rng):
    shape = (BATCHES, 3000, 3)
    means, units = rng.choice([1.0, 7.0], shape), rng.choice([1, 4], shape)
    totals = sum_of_first(clumped(rng, (3000, 3, 4), means[..., None]), units).sum(axis=-1)
    process = (INDEX, 25 / 4**2, 2.5, 6 / 2.5**2)
    assert_agrees(index_of(totals), theory.unequal_stratum_index(*process))
    assert_agrees(index_of(totals.sum(axis=-1)), theory.between_unequal_samples(*process, 3))


def test_overlap_of_independent_species(rng):
    modified, association = many_way_overlap(clumped(rng, (3, 2000)))
    assert_agrees(modified, theory.independent_overlap(INDEX))
    assert_agrees(association + 1, 1)


def test_overlap_of_repeated_samples(rng):
    modified, _ = many_way_overlap(clumped(rng, (2000, 5), MEANS))
    assert_agrees(modified, theory.repeated_overlap(INDEX, BETWEEN, 5))


@pytest.mark.parametrize("large_total", [False, True])
def test_standard_error_matches_the_multinomial_spread(rng, large_total):
    counts = rng.multinomial(2000, [0.55, 0.25, 0.15, 0.05], (BATCHES, 1000))
    estimated = np.mean(morisita_se(counts, large_total=large_total) ** 2, axis=1)
    assert_agrees(morisita(counts).var(axis=1, ddof=1) / estimated, 1)

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.sampling import dispersion
from estimators.sampling.iwao import iwao_line
from estimators.sampling.overlap import many_way_overlap, pairwise_overlap
from estimators.sampling.planning import units_needed
from estimators.sampling.strata import split_index

# Synthetic counts, one for each piece of the standardised index. Answers are from vegan 2.6-4.
SERIES = np.array(
    [
        [0, 0, 1, 0, 14, 9, 0, 2],
        [1, 3, 0, 2, 5, 1, 2, 4],
        [2, 3, 1, 2, 4, 1, 2, 3],
        [9, 10, 10, 11, 10, 9, 10, 10],
    ]
)
spread_counts = st.lists(st.integers(0, 10**6), min_size=2, max_size=30).filter(
    lambda counts: np.count_nonzero(counts) > 1
)


def test_dispersion_matches_vegan():
    index = [3.1507692307692, 1.0980392156863, 0.7843137254902, 0.9139889646219]
    scaled = [0.63481900068705, 0.09246145887551, -0.34525200898293, -0.50962121651846]
    p_value = [1.059691760221e-10, 0.2774819660642, 0.8525505003538, 0.9999096188218]
    np.testing.assert_allclose(dispersion.morisita(SERIES), index, rtol=1e-11)
    np.testing.assert_allclose(dispersion.standardised_morisita(SERIES), scaled, rtol=1e-11)
    np.testing.assert_allclose(dispersion.poisson_test(SERIES)[1], p_value, rtol=1e-11)


def test_overlap_matches_vegan():
    overlap, pairs = pairwise_overlap(SERIES), np.triu_indices(4, 1)
    horn = [0.61724577042, 0.54429152937, 0.45040908237, 26 / 27, 0.81496198372, 0.92013881358]
    np.testing.assert_allclose(overlap.horn[pairs], horn, rtol=1e-10)
    morisita = [0.7000454390549, 0.6255366122900, 0.4810149223222]
    np.testing.assert_allclose(overlap.morisita[0, 1:], morisita, rtol=1e-11)
    # vegan cuts this one off at 1.
    assert overlap.morisita[1, 2] == pytest.approx(2 * 52 / ((42 + 30) / 306 * 18 * 18))


@given(spread_counts)
def test_population_index_matches_equation_9(counts):
    units, mean = len(counts), Fraction(sum(counts), len(counts))
    variance = sum((count - mean) ** 2 for count in counts) / (units - 1)
    inverse_k = (variance - mean) / (mean**2 - variance / units)
    assert dispersion.inverse_k(counts) == pytest.approx(float(inverse_k))
    assert dispersion.mean_crowding(counts) == pytest.approx(float(mean * (inverse_k + 1)))
    assert dispersion.variance_to_mean(counts) == pytest.approx(float(variance / mean))


@given(spread_counts)
def test_standardised_index_lies_between_minus_one_and_one(counts):
    assert -1 <= dispersion.standardised_morisita(counts) <= 1


def test_standard_error_matches_equations_2_and_3():
    total = 26
    squares = Fraction(14 * 13 + 9 * 8 + 2, 26 * 25)
    cubes = Fraction(14 * 13 * 12 + 9 * 8 * 7, 26 * 25 * 24)
    both = total * (total - 1)
    exact = (
        4 * both * (total - 2) * cubes
        + 2 * both * squares
        - 2 * both * (2 * total - 3) * squares**2
    ) / both**2
    assert dispersion.morisita_se(SERIES[0]) == pytest.approx(8 * exact**0.5)
    large = 4 * (cubes - squares**2) / total
    assert dispersion.morisita_se(SERIES[0], large_total=True) == pytest.approx(8 * large**0.5)


@pytest.mark.filterwarnings("error")
def test_undefined_indices_are_nan_without_warnings():
    counts = [[0, 0, 0], [0, 1, 0], [0, 7, 0], [0, 10**15 + 1, 0], [1, 1, 0]]
    nan = np.nan
    np.testing.assert_array_equal(dispersion.morisita(counts), [nan, nan, 3, 3, 0])
    np.testing.assert_array_equal(dispersion.population_index(counts), [nan, nan, nan, nan, 0])
    assert np.isnan(dispersion.standardised_morisita(counts)[:2]).all()
    assert np.isnan(dispersion.morisita_se([5, 5, 5]))


def test_large_counts_do_not_overflow():
    counts = np.array([[3, 1, 0, 4], [1, 1, 0, 2]]) * 10**12
    assert dispersion.morisita(counts[0]) == pytest.approx(4 * 26 / 64)
    assert dispersion.morisita_se(counts[0]) > 0
    assert pairwise_overlap(counts).morisita[0, 1] == pytest.approx(24 / ((26 / 64 + 6 / 16) * 32))


@given(spread_counts, spread_counts)
def test_split_multiplies_to_the_population_index(first, second):
    between, within = split_index(first + second, np.array([len(first), len(second)]))
    assert between * within == pytest.approx(dispersion.population_index(first + second))


def test_split_recovers_the_parts_of_a_model():
    allocation, means = np.array([1000, 3000]), np.array([10.0, 2.0])
    chance = np.repeat(2 / (2 + means), allocation)
    counts = np.random.default_rng(1).negative_binomial(2, chance, (40, 4000))
    for estimates, truth in zip(split_index(counts, allocation), (28 / 16, 1.5), strict=True):
        assert abs(estimates.mean() - truth) < 4 * stats.sem(estimates)


def test_modified_overlap_and_association_match_slow_sums():
    def slow(series):
        totals = [sum(each) for each in series]
        pooled = sum(x * (x - 1) for each in series for x in each) / sum(
            total * (total - 1) for total in totals
        )
        shared = sum(a @ b for a, b in combinations(series, 2))
        modified = shared / sum(a * b for a, b in combinations(totals, 2)) / pooled
        chance = 1 / (8 * pooled)
        return modified, (modified - chance) / (1 if modified > chance else chance)

    series = np.vstack([SERIES, [5, 6, 0, 7, 0, 0, 4, 0]])
    overlap = pairwise_overlap(series)
    for pair in combinations(range(5), 2):
        got = overlap.modified[pair], overlap.association[pair]
        assert got == pytest.approx(slow(series[list(pair)]))
    assert overlap.association[0, 4] == -1
    assert many_way_overlap(series) == pytest.approx(slow(series))


def test_overlap_takes_a_replicate_axis_and_skips_missing_units():
    gappy = SERIES.astype(float)
    gappy[0, 4] = np.nan
    overlap = pairwise_overlap([SERIES, gappy])
    whole, short = pairwise_overlap(SERIES), pairwise_overlap(np.delete(SERIES, 4, axis=1))
    for name in ("units", "morisita", "modified", "horn", "association"):
        got = getattr(overlap, name)
        np.testing.assert_allclose(got[0], getattr(whole, name))
        np.testing.assert_allclose(got[1, 0], getattr(short, name)[0])
        np.testing.assert_allclose(got[1, 1:, 1:], getattr(whole, name)[1:, 1:])


@pytest.mark.parametrize(("between", "strata"), [(1, 1), (1.8, 6)])
@pytest.mark.parametrize("precision", [0.05, 0.3, 0.9])
def test_units_needed_is_the_first_size_that_suffices(precision, between, strata):
    units = np.arange(2 * strata, 5000)
    errors = stats.t.ppf(0.95, units - strata) * np.sqrt((2.7 - between) / units + 1 / (4 * units))
    assert units_needed(4, 2.7, precision, 0.9, between, strata) == units[errors <= precision][0]


def test_iwao_line_matches_scipy():
    means, variances = SERIES.mean(axis=1), SERIES.var(axis=1, ddof=1)
    line, fit = iwao_line(means, variances), stats.linregress(means, means + variances / means - 1)
    assert line.estimate == pytest.approx((fit.intercept, fit.slope))
    assert line.ols_se == pytest.approx((fit.intercept_stderr, fit.stderr))
    assert line.r_squared == pytest.approx(fit.rvalue**2)

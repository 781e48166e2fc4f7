from collections import Counter
from fractions import Fraction
from math import comb, factorial, perm, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.sampling import exact
from estimators.sampling.dispersion import standardised_morisita


def partitions(total, largest, parts):
    if total == 0:
        yield ()
    elif parts:
        for first in range(min(total, largest), 0, -1):
            yield from ((first, *rest) for rest in partitions(total - first, first, parts - 1))


def enumerated(units, total):
    """The chance of each number of pairs, from every way to split the individuals."""
    chances = Counter()
    for counts in partitions(total, total, units):
        ties = prod(map(factorial, [*counts, *Counter(counts).values()]))
        ways = perm(units, len(counts)) * factorial(total) // ties
        chances[sum(comb(count, 2) for count in counts)] += Fraction(ways, units**total)
    return chances


@given(st.sampled_from([2, 3, 5, 12, 40, 1000, 10**9, 10**15]), st.integers(1, 24))
def test_the_tail_matches_enumeration(units, total):
    tail, chances = Fraction(1), enumerated(units, total)
    for pairs in sorted(chances):
        expected = max(float(tail), exact.SMALLEST)
        assert exact.exact_p_value(units, total, pairs) == pytest.approx(expected, abs=1e-12)
        tail -= chances[pairs]


@pytest.mark.parametrize(("units", "total"), [(10, 100), (30, 170), (400, 600), (5000, 300)])
def test_larger_tails_match_multinomial_samples(units, total):
    draws = 2_000_000 // units
    counts = np.random.default_rng(1).multinomial(total, np.full(units, 1 / units), draws)
    pairs = np.sum(counts * (counts - 1) // 2, axis=1)
    for least in np.quantile(pairs, [0.1, 0.5, 0.95], method="lower"):
        p = exact.exact_p_value(units, total, least)
        assert abs(np.mean(pairs >= least) - p) < 4 * np.sqrt(p * (1 - p) / draws)
    size = exact.two_sided_size(units, total)
    beyond = np.mean(abs(standardised_morisita(counts)) >= 0.5)
    assert abs(beyond - size) < 4 * np.sqrt(size * (1 - size) / draws)


@pytest.mark.parametrize("units", [3, 10, 100, 10**4, 10**9])
def test_chi_square_holds_its_level_where_it_takes_over(units):
    total = int((1000 * units) ** 0.5)
    while exact.is_sparse(units, total):
        total += 1
    least = ((stats.chi2.isf(0.05, units - 1) + total) * total / units - total) / 2
    assert 0.04 < exact.exact_p_value(units, total, np.ceil(least)) < 0.06

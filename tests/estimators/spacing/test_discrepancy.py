from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import orchestrator
from estimators.spacing import discrepancy
from estimators.spacing.classes import pooled, pooled_starts

GULLS = Path(orchestrator.__file__).parent / "examples" / "gulls" / "gulls.csv"
PAIRS = st.lists(st.tuples(st.integers(0, 99), st.floats(0.5, 99)), min_size=2, max_size=20).filter(
    lambda pairs: any(x for x, _ in pairs)
)


@given(PAIRS)
def test_statistics_match_scipys_contingency_tests(pairs):
    table = np.array(pairs).T
    for statistic, power in ((discrepancy.chi_square, 1), (discrepancy.likelihood_ratio, 0)):
        expected = stats.chi2_contingency(table, correction=False, lambda_=power).statistic
        assert statistic(*table) == pytest.approx(expected, abs=1e-9)


@given(PAIRS, st.sampled_from(["chi_square", "likelihood_ratio"]))
def test_gradients_match_finite_differences(pairs, name):
    observed, simulated = np.array(pairs).T
    statistic, nudges = getattr(discrepancy, name), 1e-5 * np.eye(len(pairs))
    slopes = (
        statistic(observed, simulated + nudges) - statistic(observed, simulated - nudges)
    ) / 2e-5
    gradient = getattr(discrepancy, f"{name}_gradient")(observed, simulated)
    assert gradient == pytest.approx(slopes, abs=1e-5)


def test_a_class_that_is_empty_on_both_sides_adds_nothing():
    observed, simulated = np.array([4.0, 0, 9, 3]), np.array([6.0, 0, 8, 0])
    for statistic in (discrepancy.chi_square, discrepancy.likelihood_ratio):
        assert statistic(observed, simulated) == statistic(
            observed[[0, 2, 3]], simulated[[0, 2, 3]]
        )


def test_bartletts_model_against_fuscus_matches_table_7():
    fuscus = pl.read_csv(GULLS, infer_schema_length=None).filter(sample="fuscus")
    table_6 = [2.0, 8.9, 19.7, 48.3, 65.1, 66.1, 44.4, 33.5, 47.3, 34.5, 32.5, 21.7, 19.7, 25.6]
    table_6 += [12.8, 6.9, 3.0, 1.0, 0, 0, 0, 0]
    observed, simulated = fuscus["count"].to_numpy().astype(float), np.array(table_6) * 500 / 493
    starts = pooled_starts(fuscus["distance"].to_numpy(), 3, 15)
    chi_square = discrepancy.chi_square(pooled(observed, starts), pooled(simulated, starts))
    assert chi_square == pytest.approx(58.13, abs=0.005)
    assert discrepancy.ks_distance(observed, simulated) == pytest.approx(0.1136, abs=0.00005)


def test_ks_distance_of_raw_distances_matches_scipy():
    distances = np.random.default_rng(1).gamma(4, size=80)
    expected = stats.kstest(distances, stats.rayleigh(scale=(2 * np.pi * 0.02) ** -0.5).cdf)
    assert discrepancy.poisson_ks_distance(distances, 0.02) == pytest.approx(expected.statistic)

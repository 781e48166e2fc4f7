"""The extreme rank length test, against a slow and obvious version."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata

from estimators.spacing.rank_envelope import rank_envelope, rank_p_value


def slow_p_values(curves):
    ranks = np.minimum(rankdata(curves, axis=0), rankdata(-curves, axis=0))
    words = [sorted(row) for row in ranks.tolist()]
    return np.array([np.mean([other <= word for other in words]) for word in words])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.integers(1, 60),
    st.integers(1, 8),
    st.sampled_from([0.1, 1, 1000]),
    st.sampled_from([0.05, 0.1, 0.25]),
    st.integers(0, 999),
)
def test_the_p_value_and_envelope_match_a_slow_version(replicates, distances, mean, size, seed):
    rng = np.random.default_rng(seed)
    curves = rng.poisson(mean, (replicates + 1, distances)).cumsum(axis=1).astype(float)
    curves[0] += rng.integers(3) * np.rint(mean**0.5)
    found, p_values = rank_envelope(curves[0], curves[1:], size), slow_p_values(curves)
    assert found.p_value == rank_p_value(curves[0], curves[1:]) == pytest.approx(p_values[0])
    leaves = ((curves[0] < found.lower) | (curves[0] > found.upper)).any()
    assert leaves == (p_values[0] <= size)
    if p_values[0] > size:
        assert found.lower.tolist() == curves[p_values > size].min(axis=0).tolist()
        assert found.upper.tolist() == curves[p_values > size].max(axis=0).tolist()


def test_a_size_that_is_rounded_down_still_rejects():
    found = rank_envelope(
        np.array([9.0, 9.0]), np.array([[k, (k + 4) % 9] for k in range(9)]), 1 - 0.9
    )
    assert found.p_value == 0.1 and (found.upper < 9).all()


def test_the_p_value_has_about_the_error_that_it_shows_across_seeds():
    rng, errors, spreads = np.random.default_rng(1), [], []
    for observed in rng.normal(size=(6, 12)).cumsum(axis=1) * 1.3:
        curves = rng.normal(size=(40, 399, 12)).cumsum(axis=2)
        found = [rank_envelope(observed, simulated, 0.05) for simulated in curves]
        errors.append(np.mean([each.p_value_mcse for each in found]))
        spreads.append(np.std([each.p_value for each in found], ddof=1))
    assert np.sum(errors) == pytest.approx(np.sum(spreads), rel=0.25)

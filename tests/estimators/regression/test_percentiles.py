import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.regression import percentiles
from estimators.regression.percentiles import stream_percentiles

LIMITS = (0.025, 0.975)


@given(
    st.integers(1, 400), st.integers(1, 5), st.integers(1, 30), st.integers(0, 999), st.booleans()
)
def test_limits_match_numpy_however_the_stream_is_cut(count, batches, pivots, room, ascending):
    rng = np.random.default_rng(count)
    values = np.array([rng.standard_cauchy(count), rng.poisson(2, count), np.zeros(count)])
    values = np.sort(values) if ascending else values
    cut = [(0, batch) for batch in np.array_split(values, batches, axis=1)] + [(2, values[:1, :3])]
    (whole,) = stream_percentiles(lambda: [(0, values)], [3], LIMITS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(percentiles, "PIVOTS", pivots)
        patch.setattr(percentiles, "ROOM", room)
        found, empty, short = stream_percentiles(lambda: cut, [3, 2, 1], LIMITS)
    np.testing.assert_allclose(found.value, np.quantile(values, LIMITS, axis=1).T, 1e-12, 1e-12)
    np.testing.assert_array_equal(found.mcse, whole.mcse)
    np.testing.assert_allclose(short.value[0], np.quantile(values[0, :3], LIMITS))
    assert (found.count, empty.count) == (count, 0)
    assert np.isnan(empty.value).all()
    assert np.isnan(found.mcse).all() == (count < 40)


@pytest.mark.parametrize("count", [200, 1000])
def test_mcse_matches_the_spread_across_seeds(count):
    values = np.random.default_rng(0).gamma(5, size=(1500, count))
    (found,) = stream_percentiles(lambda: [(0, values)], [1500], LIMITS)
    ratio = found.mcse.mean(axis=0) / found.value.std(axis=0)
    np.testing.assert_allclose(ratio, 1, atol=0.15 if count == 200 else 0.08)

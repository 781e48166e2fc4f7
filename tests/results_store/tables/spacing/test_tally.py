import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from results_store.tables.spacing.tally import summarise


def summary(values, width, batches=1):
    """`values` has a row for each group."""
    rows = pl.DataFrame(
        {"group": np.repeat(np.arange(len(values)), values.shape[1]), "value": values.ravel()}
    ).with_columns(weight=1, width=width)
    return summarise(
        (rows.gather_every(batches, offset).lazy() for offset in range(batches)),
        pl.DataFrame({"group": np.arange(len(values))}),
    )


@given(st.integers(0, 2**32), st.integers(2, 300), st.integers(1, 4), st.booleans())
def test_figures_match_numpy_however_the_batches_fall(seed, size, batches, whole):
    rng = np.random.default_rng(seed)
    values = rng.poisson(8.0, (2, size)).astype(float) if whole else rng.gamma(3, size=(2, size))
    found = summary(values, 0.25 if whole else 1e-7, batches)
    assert found["replicates"].to_list() == [size, size]
    assert found["mean"].to_numpy() == pytest.approx(values.mean(axis=1))
    assert found["mean_mcse"].to_numpy() == pytest.approx(values.std(axis=1, ddof=1) / size**0.5)
    limits = np.quantile(values, [0.025, 0.975], axis=1).T
    assert found.select("lower", "upper").to_numpy() == pytest.approx(limits)


def test_crowded_bins_keep_the_mean_exact_and_the_range_well_within_its_error():
    values = np.random.default_rng(1).normal(1, 0.001, (1, 200_000))
    found = summary(values, 0.001 / 256, batches=3).row(0, named=True)
    assert found["mean"] == pytest.approx(values.mean(), rel=1e-12)
    assert found["mean_mcse"] == pytest.approx(values.std(ddof=1) / 200_000**0.5, rel=1e-9)
    assert abs(found["lower"] - np.quantile(values, 0.025)) < found["lower_mcse"] / 4


@pytest.mark.parametrize("whole", [False, True])
def test_the_mcse_of_a_limit_matches_its_spread_across_seeds(whole):
    values = np.random.default_rng(2).gamma(20, 3, (400, 1000))
    found = summary(values.round() if whole else values, 0.01)
    for limit in ("lower", "upper"):
        typical = (found[f"{limit}_mcse"] ** 2).mean() ** 0.5
        assert typical / found[limit].std() == pytest.approx(1, abs=0.15)


def test_what_too_few_values_leave_undefined_is_null():
    batch = pl.LazyFrame({"group": [1], "value": [2.5], "weight": [1], "width": [1.0]})
    groups = pl.DataFrame({"group": [2, 1]})
    assert summarise([batch], groups).rows() == [
        (2, 0, *[None] * 6),
        (1, 1, 2.5, None, 2.5, None, 2.5, None),
    ]
    assert summarise([], groups)["replicates"].to_list() == [0, 0]

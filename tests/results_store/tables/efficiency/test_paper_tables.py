"""The tables that rest on `efficiency`, against closed forms and slow, obvious arithmetic."""

import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from results_store.tables import tables_of
from results_store.tables.efficiency import jackknife, order_statistics
from results_store.tables.source import Source, SourceCell

Z = stats.norm.ppf(0.975)
TABLES = tables_of("python")


def rows(method, cell="c", estimand="value", **columns):
    """Each array has an axis of replicates, and perhaps one of estimands before it."""
    arrays = np.broadcast_arrays(*(np.atleast_2d(each) for each in columns.values()))
    which, replicate = np.indices(arrays[0].shape).reshape(2, -1)
    flat = {name: array.ravel() for name, array in zip(columns, arrays, strict=True)}
    return pl.DataFrame(flat, nan_to_null=True).with_columns(
        cell=pl.lit(cell),
        method=pl.lit(method),
        estimand=pl.Series(which).cast(pl.String) if which.max() else pl.lit(estimand),
        replicate=replicate,
    )


def source(*frames, batches=2, reference=None, **asked):
    frame = pl.concat(frames, how="diagonal_relaxed")
    found = frame.group_by("cell", maintain_order=True).agg(
        pl.col("method").unique(maintain_order=True), pl.col("replicate").max() + 1
    )
    cells = [SourceCell(id, {"name": id, "n": 4}, tuple(m), count) for id, m, count in found.rows()]
    parts = [frame.filter(pl.col("replicate") % batches == at).lazy() for at in range(batches)]
    return Source(cells, lambda: iter(parts), None, None, None, 0.95, "general", reference, asked)


def figure(table, column, **keys):
    return (table.filter(**keys) if keys else table)[column, f"{column}_mcse"].row(0)


def near(found, value):
    return abs(found[0] - value) < 4 * found[1]


def test_the_medians_excess_mse_is_the_variance_of_its_difference_from_the_mean():
    data = np.random.default_rng(1).normal(size=(40_000, 9))
    mean, median = data.mean(axis=1), np.median(data, axis=1)
    given = source(
        rows("mean", estimate=mean, truth=0.0), rows("median", estimate=median, truth=0.0)
    )
    found = figure(TABLES["comparisons"].build(given), "difference", measure="rmse")
    assert near(found, math.sqrt(1 / 9 + np.var(median - mean)) - 1 / 3)


def test_failures_above_one_give_the_truncated_normals_figures():
    x = np.random.default_rng(2).normal(size=100_000)
    shy = rows("shy", estimate=np.where(x > 1, np.nan, x), truth=0.0, se=1.0)
    table = TABLES["sensitivity"].build(source(shy, rows("sure", estimate=x, truth=0.0, se=1.0)))
    for column, measure, value in [
        ("failure_rate", "bias", 0.15866),
        ("own", "bias", -0.28760),
        ("own", "coverage", 0.97029),
        ("lowest", "coverage", 0.81634),
        ("highest", "coverage", 0.97500),
    ]:
        assert near(figure(table, column, method="shy", measure=measure), value)
    assert figure(table, "common", method="sure", measure="bias")[0] == pytest.approx(
        x[x <= 1].mean()
    )
    assert near(figure(table, "own", method="sure", measure="coverage"), 0.95)


def test_a_decisions_rate_has_bounds_too():
    table = TABLES["sensitivity"].build(source(rows("a", estimate=[1, 0, 1, np.nan, 0])))
    assert table.filter(measure="mean_estimate")["own", "lowest", "highest"].row(0) == (
        0.5,
        0.4,
        0.6,
    )


def test_an_inflated_z_test_has_the_adjusted_power_of_the_true_one():
    z = np.random.default_rng(3).normal(size=(2, 50_000))
    cells = [
        rows("z", cell, p_value=stats.norm.sf(1.5 * x))
        for cell, x in [("h0", z[0]), ("h1", z[1] + 2.487)]
    ]
    table = TABLES["tests"].build(
        source(*cells, tests={"null": {"name": "h0"}, "alpha": [0.05, 0.1]})
    )
    assert near(figure(table, "adjusted_power", cell="h1", alpha=0.05), 0.80)
    assert near(figure(table, "rejection_rate", cell="h0", alpha=0.1), stats.norm.sf(1.2816 / 1.5))
    exact = np.mean(z[1] + 2.487 >= np.sort(z[0])[-5000])
    assert figure(table, "adjusted_power", cell="h1", alpha=0.1)[0] == pytest.approx(exact)


@pytest.mark.parametrize("p_value", [0.05, 1 - 0.95, np.float32(0.05)])
def test_alpha_itself_rejects_however_it_was_computed(p_value):
    given = source(rows("a", p_value=[float(p_value), 0.0501]), tests={"alpha": [0.05, 0.0501]})
    assert TABLES["tests"].build(given)["rejection_rate"].to_list() == [0.5, 1]


def plain_figures(x, se, truth):
    """Each measure's value, and each replicate's influence on it."""
    e, s, rmse = x - truth, x.std(ddof=1), np.sqrt(np.mean((x - truth) ** 2))
    means = {
        "bias": e,
        "coverage": np.abs(e) <= Z * se,
        "interval_width": 2 * Z * se,
        "rejection_rate": np.abs(x) > Z * se,
    }
    return {name: (each.mean(), 1.0 * each) for name, each in means.items()} | {
        "rmse": (rmse, e**2 / (2 * rmse)),
        "empirical_se": (s, (x - x.mean()) ** 2 / (2 * s)),
    }


@settings(max_examples=5)
@given(st.integers(0, 99), st.integers(1, 3), st.sampled_from([1.0, 1e6]))
def test_comparisons_match_their_definitions_on_the_replicates_that_both_have(seed, batches, truth):
    rng = np.random.default_rng(seed)
    x = truth - 1 + rng.lognormal(0, 0.7, 200) + rng.normal(0, 0.4, (3, 200))
    x[rng.random(x.shape) < 0.2], se = np.nan, rng.uniform(0.2, 0.9, x.shape)
    frames = [rows(str(at), estimate=x[at], se=se[at], truth=truth) for at in range(3)]
    table = TABLES["comparisons"].build(source(*frames, batches=batches, reference="1"))
    assert set(table["method", "other"].rows()) == {("0", "1"), ("2", "1"), ("2", "0")}
    assert table.height == 18
    for row in table.to_dicts():
        pair = [int(row["method"]), int(row["other"])]
        both = ~np.isnan(x[pair]).any(axis=0)
        own, other = (plain_figures(x[m, both], se[m, both], truth)[row["measure"]] for m in pair)
        assert row["replicates"] == both.sum()
        assert row["difference"] == pytest.approx(own[0] - other[0], abs=1e-8)
        if mcse := stats.sem(own[1] - other[1]):
            assert row["difference_mcse"] == pytest.approx(mcse, rel=1e-6)


def test_beyond_ten_methods_each_is_compared_with_the_reference():
    frames = [rows(f"m{at}", estimate=at * np.arange(5.0)) for at in range(11)]
    table = TABLES["comparisons"].build(source(*frames, reference="m3"))
    assert (table.height, set(table["other"])) == (10, {"m3"})


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([1, 3, 1000, 10**9]), st.sampled_from([0, 4]))
def test_order_statistics_are_exact_with_little_memory_ties_and_bad_luck(seed, levels, margin):
    rng = np.random.default_rng(seed)
    groups = np.sort(rng.choice(4, 6000, p=[0.9, 0.099, 0.001, 0]))
    values = np.floor(rng.random(6000) * levels)
    values[rng.random(6000) < 0.05] = rng.choice([np.inf, -np.inf])
    counts = np.bincount(groups, minlength=4)
    ranks = np.rint(counts * rng.random(4))[:, None] + [0, 1, 9]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(order_statistics, "KEPT", 0)
        patch.setattr(order_statistics, "_MARGIN", margin)
        batches = [(groups[at::2], values[at::2]) for at in (0, 1)]
        found = order_statistics.order_statistics(lambda: batches, counts, ranks)
    for group in range(4):
        ordered = [np.nan, *np.sort(values[groups == group]), *[np.nan] * 9]
        np.testing.assert_array_equal(found[group], [ordered[int(rank)] for rank in ranks[group]])


def test_robust_measures_match_their_definitions():
    x = np.random.default_rng(4).standard_cauchy((2, 400))
    x[1, 0] = np.nan
    table = TABLES["robust"].build(source(rows("a", estimate=x, truth=0.5)))
    errors = x - 0.5
    assert table["median_bias"].to_list() == np.nanmedian(errors, axis=1).tolist()
    assert table["median_absolute_error"].to_list() == np.nanmedian(abs(errors), axis=1).tolist()
    np.testing.assert_allclose(table["mean_absolute_error"], np.nanmean(abs(errors), axis=1))
    ordered = np.sort(errors[0])
    assert table["median_bias_mcse"][0] == pytest.approx((ordered[219] - ordered[180]) / 3.92)


ENTRIES = {
    "tail": ("quantile_cont(abs(estimate - truth), 0.9)", lambda x: np.quantile(abs(x - 1), 0.9)),
    "step": (
        "quantile_disc(estimate, 0.25)",
        lambda x: np.quantile(x, 0.25, method="inverted_cdf"),
    ),
    "big": (
        "avg(CASE WHEN estimate > 2 THEN estimate END) / avg(n)",
        lambda x: x[x > 2].mean() / 4,
    ),
    "share": ("1.0 * count(*) FILTER (WHERE estimate > 2) / count(*)", lambda x: np.mean(x > 2)),
    "mad": ("median(abs(estimate - median(estimate)))", stats.median_abs_deviation),
    "sd": ("STDDEV (estimate)", lambda x: x.std(ddof=1)),
}


@pytest.mark.parametrize(
    "partition", [10**6, 3500, 2000], ids=["in memory", "partitions", "streamed"]
)
def test_entries_have_their_exact_values_and_the_jackknifes_errors(monkeypatch, partition):
    monkeypatch.setattr(jackknife, "PARTITION_VALUES", partition)
    x = np.random.default_rng(5).lognormal(size=(2, 600))
    texts = {name: text for name, (text, _) in ENTRIES.items()}
    given = source(rows("a", estimate=x, truth=1.0, size=2 * x, over=x > 1), measures=texts)
    table = TABLES["measures"].build(given)
    assert figure(table, "size") == pytest.approx((2 * x[0].mean(), 2 * stats.sem(x[0])))
    assert table["over"].to_list() == pytest.approx((x > 1).mean(axis=1))
    for name, (_, plainly) in ENTRIES.items():
        assert table[name].to_list() == pytest.approx([*map(plainly, x)]), name
        left_out = [plainly(x[0, np.arange(600) % 20 != group]) for group in range(20)]
        if partition > 2000:
            assert figure(table, name)[1] == pytest.approx(np.std(left_out) * 19**0.5), name


def test_an_entry_that_cannot_be_computed_says_so_and_spoils_no_other(tmp_path):
    (tmp_path / "secret.csv").write_text("a\n42")
    entries = {
        "fine": "max(estimate)",
        "misspelt": "avg(estimat)",
        "mistyped": "avg(sqrt(method) + estimand)",
        "prying": f"max(estimate) + (SELECT max(a) FROM read_csv('{tmp_path}/secret.csv'))",
    }
    given = source(rows("a", estimate=[1.0, 2.0]), measures=entries)
    assert TABLES["measures"].build(given)[list(entries)].row(0) == (2, None, None, None)
    assert len(given.notes) == 3 and "Did you mean 'estimate'?" in given.notes[0]


@pytest.mark.parametrize(
    "name", ["tests", "comparisons", "robust", "measures", "sensitivity", "joint"]
)
def test_a_table_copes_with_no_rows_and_with_a_method_that_never_answers(name):
    asked = {"tests": {"alpha": [0.1], "null": {"name": "c"}}, "measures": {"top": "max(estimate)"}}
    for attempted in (0, 3):
        cells = [SourceCell("c", {"name": "c"}, ("a", "b"), attempted)]
        empty = Source(cells, lambda: iter(()), None, None, None, 0.95, "general", None, asked)
        assert not TABLES[name].build(empty)["replicates"].sum()
    given = source(
        rows("a", estimate=[1.0, 2, 4], se=1.0), rows("b", estimate=[np.nan] * 3), **asked
    )
    assert set(TABLES[name].build(given)["failures"]) <= {0, 3}


def ratios(table, column, keys):
    """The root-mean-square MCSE over the figure's spread between estimands, which are seeds."""
    ratio = (pl.col(f"{column}_mcse") ** 2).mean().sqrt() / pl.col(column).std()
    found = table.drop_nulls(column).group_by(keys).agg(ratio).rows()
    return {(column, *key): value for *key, value in found if math.isfinite(value)}


@pytest.mark.slow
@pytest.mark.parametrize("skewed", [False, True], ids=["normal", "skewed with failures"])
def test_each_mcse_is_within_15_per_cent_of_the_spread_over_600_seeds(skewed):
    rng, frames = np.random.default_rng(6), []
    for cell, shift in (("h0", 0), ("h1", 0.6)):
        data = rng.normal(size=(600, 1000, 5))
        data = shift + (np.exp(0.6 * data) - math.exp(0.18) if skewed else data)
        se = data.std(axis=-1, ddof=1) / 5**0.5
        for method, x, own_se in (
            ("mean", data.mean(-1), se),
            ("median", np.median(data, -1), 1.2 * se),
        ):
            if skewed:
                x = np.where(data[..., int(method == "mean")] > shift + 0.8, np.nan, x)
            more = {"top": data.max(-1), "high": data[..., 2] > shift}
            frames.append(rows(method, cell, estimate=x, se=own_se, truth=shift, **more))
    entries = {
        "average": "avg(estimate)",
        "sd": "stddev(estimate)",
        "middle": "median(estimate)",
        "tail": "quantile_cont(abs(estimate - truth), 0.95)",
        "ratio": "avg(se) / avg(abs(estimate))",
    }
    given = source(*frames, tests={"alpha": [0.01, 0.05], "null": {"name": "h0"}}, measures=entries)
    found = {}
    for name, keys in [
        ("tests", ["alpha"]),
        ("comparisons", ["measure"]),
        ("robust", []),
        ("measures", []),
        ("sensitivity", ["measure"]),
    ]:
        table = TABLES[name].build(given)
        for column in TABLES[name].measures or ["top", "high", *entries]:
            found |= ratios(table, column, ["cell", "method", *keys])
    for column in dict.fromkeys(key[0] for key in found):
        own = [value for key, value in found.items() if key[0] == column]
        print(f"{column}: {min(own):.2f} to {max(own):.2f} in {len(own)}")
    assert len(found) > 100
    assert {key: value for key, value in found.items() if not 0.85 < value < 1.15} == {}


def tied_p_values(rng, shift, count):
    """A z test whose reference is too narrow, so that 14% of null p-values are the smallest."""
    z = np.abs(rng.normal(shift, size=count))
    return (1 + rng.binomial(199, 2 * stats.norm.sf(2 * z))) / 200


def adjusted(null, other):
    cells = [rows("m", "h0", p_value=null), rows("m", "h1", p_value=other)]
    table = TABLES["tests"].build(source(*cells, tests={"null": {"name": "h0"}}))
    return figure(table, "adjusted_power", cell="h1")


def test_ties_at_the_critical_value_are_shared_out():
    null = np.repeat([0.01, 0.02, 0.5], [3, 8, 89])
    assert adjusted(null, null)[0] == pytest.approx(0.05)
    # Two of the eight ties are needed for a size of 5%, so a tie counts as a quarter.
    assert adjusted(null, np.repeat([0.01, 0.02, 0.5], [10, 20, 20]))[0] == pytest.approx(0.3)
    assert adjusted(np.ones(100), np.ones(40))[0] == pytest.approx(0.05)


@pytest.mark.parametrize("shift", [0, 1.5])
def test_with_ties_the_mcse_of_adjusted_power_is_its_spread_over_seeds(shift):
    rng = np.random.default_rng(8)
    cells = [
        rows(f"seed {number}", cell, p_value=tied_p_values(rng, effect, 1000))
        for cell, effect in (("h0", 0), ("h1", shift))
        for number in range(200)
    ]
    table = TABLES["tests"].build(source(*cells, tests={"null": {"name": "h0"}}))
    powers, errors = table.filter(cell="h1")["adjusted_power", "adjusted_power_mcse"].to_numpy().T
    assert powers.std(ddof=1) / errors.mean() == pytest.approx(1, abs=3 / np.sqrt(2 * 199))
    assert shift or abs(powers.mean() - 0.05) < 4 * errors.mean() / np.sqrt(200)

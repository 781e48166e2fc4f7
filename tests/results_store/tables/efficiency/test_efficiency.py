import math
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri

from results_store.tables.efficiency import batches as batching
from results_store.tables.efficiency import efficiency, sums
from results_store.tables.source import Source, SourceCell

Z = ndtri(0.975)


def rows(method, estimate, cell="c", estimand="mean", replicate=None, **others):
    estimate = np.asarray(estimate, dtype=float)
    replicate = np.arange(len(estimate)) if replicate is None else replicate
    columns = {"replicate": replicate, "estimate": estimate} | others
    frame = pl.DataFrame(columns, nan_to_null=True)
    return frame.with_columns(cell=pl.lit(cell), method=pl.lit(method), estimand=pl.lit(estimand))


def build(
    *frames, batch_count=1, cells=None, mcse="general", reference=None, level=0.95, shuffle=False
):
    frame = pl.concat(frames, how="diagonal_relaxed")
    if cells is None:
        found = frame.group_by("cell", maintain_order=True).agg(
            pl.col("method").unique(maintain_order=True), pl.col("replicate").n_unique()
        )
        cells = [SourceCell(id, {}, tuple(methods), count) for id, methods, count in found.rows()]
    if shuffle:
        frame = frame.sample(fraction=1, shuffle=True, seed=1)

    def batches():
        for batch in range(batch_count):
            part = frame.filter(pl.col("replicate") % batch_count == batch)
            yield part.select(column for column in part if column.count()).lazy()

    return efficiency.build(Source(cells, batches, None, None, None, level, mcse, reference))


def plainly(x, truth, se, reference, lower=None, upper=None, p=None, normal=False):
    """The definitions, written out for complete data."""
    n, s = len(x), x.std(ddof=1)
    d, d_reference = (x - x.mean()) ** 2, (reference - reference.mean()) ** 2
    lower, upper = (x - Z * se, x + Z * se) if lower is None else (lower, upper)

    def mean(values):
        return values.mean(), values.std(ddof=1) / n**0.5

    def share(hits):
        p = hits.mean()
        return p, math.sqrt(p * (1 - p) / n)

    mse, mse_mcse = mean((x - truth) ** 2)
    model = np.sqrt(np.mean(se**2))
    gain = reference.var(ddof=1) / s**2
    if normal:
        s_mcse = s / math.sqrt(2 * (n - 1))
        ratio_mcse = math.sqrt(np.var(se**2, ddof=1) / (4 * n * model**4) + 1 / (2 * (n - 1)))
        gain_mcse = 2 * math.sqrt((1 - np.corrcoef(x, reference)[0, 1] ** 2) / (n - 1))
    else:
        s_mcse = mean(d)[1] / (2 * s)
        ratio_mcse = mean(se**2 / model**2 - d / s**2)[1] / 2
        gain_mcse = mean(d_reference / reference.var(ddof=1) - d / s**2)[1]
    return {
        "mean_estimate": mean(x),
        "bias": mean(x - truth),
        "relative_bias": mean((x - truth) / truth),
        "empirical_se": (s, s_mcse),
        "mse": (mse, mse_mcse),
        "rmse": (mse**0.5, mse_mcse / (2 * mse**0.5)),
        "model_se": (model, mean(se**2)[1] / (2 * model)),
        "relative_error_se": (model / s - 1, model / s * ratio_mcse),
        "coverage": share((lower <= truth) & (truth <= upper)),
        "bias_eliminated_coverage": share((lower <= x.mean()) & (x.mean() <= upper)),
        "interval_width": mean(upper - lower),
        "rejection_rate": share(np.abs(x) > Z * se if p is None else p < 0.05),
        "relative_efficiency": (gain, gain * gain_mcse),
    }


def figure(row, name):
    return row[name], row[f"{name}_mcse"]


def skewed(seed, n=300):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, 0.6, n)
    return x, 0.2 + 0.2 * x + rng.uniform(0, 0.3, n), x + rng.normal(0, 0.4, n)


@settings(max_examples=12)
@given(st.integers(0, 99), st.integers(1, 4), st.booleans(), st.booleans(), st.booleans())
def test_measures_match_their_definitions_however_rows_fall(
    seed, batch_count, shuffle, own, normal
):
    x, se, reference = skewed(seed)
    given = {"lower": x - se, "upper": x + 3 * se, "p": np.exp(-3 * x)} if own else {}
    table = build(
        rows("first", reference, truth=1.1),
        rows("second", x, truth=1.1, se=se, **given).rename({"p": "p_value"}, strict=False),
        rows("first", x * 7, estimand="other"),
        rows("first", x[::-1], cell="d", truth=0.0),
        batch_count=batch_count,
        shuffle=shuffle,
        mcse="normal" if normal else "general",
    )
    row = table.row(2, named=True)
    expected = plainly(x, 1.1, se, reference, normal=normal, **given)
    assert tuple(expected) == efficiency.MEASURES
    for name, wanted in expected.items():
        assert figure(row, name) == pytest.approx(wanted, rel=1e-9), name
    assert (row["truth"], row["replicates"], row["failures"]) == (1.1, 300, 0)
    assert table["partial_replicates"].to_list() == [0] * 4
    assert figure(table.row(0, named=True), "relative_efficiency") == (1, 0)
    assert table["relative_bias"].is_null().to_list() == [False, True, False, True]


@pytest.mark.parametrize(("shift", "passes"), [(0, 1), (50, 2)])
def test_intervals_are_read_again_only_if_one_batch_lies_apart(shift, passes):
    x, se, _ = skewed(2)
    x, se = x + shift * (np.arange(len(x)) % 5 == 0), se * (1 + shift / 2)
    frames = rows("a", x), rows("b", x, se=se), rows("c", x, lower=x - se, upper=x + 3 * se)
    frame, reads = pl.concat(frames, how="diagonal"), []

    def batches():
        reads.append(1)
        return (frame.lazy().filter(pl.col("replicate") % 5 == batch) for batch in range(5))

    cells = [SourceCell("c", {}, ("a", "b", "c"), len(x))]
    table = efficiency.build(Source(cells, batches, None, None, None, 0.95, "general", None))
    away = x.mean() - x
    expected = [None, np.mean(abs(away) <= Z * se), np.mean((-se <= away) & (away <= 3 * se))]
    assert table["bias_eliminated_coverage"].to_list() == pytest.approx(expected)
    assert len(reads) == passes


@pytest.mark.parametrize("shortest", [1, 1000])
def test_sums_survive_a_large_mean(monkeypatch, shortest):
    monkeypatch.setattr(batching, "_SHORTEST", shortest)
    monkeypatch.setattr(sums, "_WAITING_BATCHES", 2)
    x, se, reference = (np.round(values * 2**20) / 2**20 for values in skewed(1))
    frames = rows("a", reference + 1e9), rows("b", x + 1e9, se=se, truth=1e9 + 1)
    row = build(*frames, batch_count=5, shuffle=True).row(1, named=True)
    for name, wanted in plainly(x, 1.0, se, reference).items():
        if name not in ("mean_estimate", "relative_bias", "rejection_rate"):
            assert figure(row, name) == pytest.approx(wanted, rel=1e-9), name
    assert row["mean_estimate"] == float(sum(map(Fraction, x + 1e9)) / len(x))


def test_each_mcse_matches_the_spread_across_studies():
    """Means of five lognormal values, a third of them without an se, against their medians."""
    rng = np.random.default_rng(3)
    studies, n = 400, 1000
    data = rng.lognormal(0, 0.8, (studies * n, 5))
    se = data.std(axis=1, ddof=1) / 5**0.5
    shared = {"replicate": np.tile(np.arange(n), studies), "truth": math.exp(0.32)}
    frames = [
        rows(name, estimate, **shared, **more).with_columns(
            cell=(pl.int_range(pl.len()) // n).cast(pl.String)
        )
        for name, estimate, more in [
            ("median", np.median(data, axis=1), {}),
            ("mean", data.mean(axis=1), {"se": se}),
            ("gappy", data.mean(axis=1), {"se": np.where(rng.random(len(se)) < 1 / 3, np.nan, se)}),
        ]
    ]
    table = build(*frames)
    for method in ("mean", "gappy"):
        own = table.filter(method=method)
        for name in efficiency.MEASURES:
            typical = (own[f"{name}_mcse"] ** 2).mean() ** 0.5
            assert typical / own[name].std() == pytest.approx(1, abs=0.15), (method, name)


@pytest.mark.parametrize("step", [1, 10**9])
def test_failures_are_counted_and_pairs_are_those_that_both_have(step):
    x, _, reference = skewed(2)
    replicate = np.arange(300) * step
    x[:10], x[10] = np.nan, np.inf
    table = build(
        rows("a", x, replicate=replicate),
        rows("b", reference[:280], replicate=replicate[:280]),
        reference="b",
    )
    assert table.select("replicates", "failures").rows() == [(289, 11), (280, 20)]
    wanted = plainly(x[11:280], 1, x[11:280], reference[11:280])["relative_efficiency"]
    assert figure(table.row(0, named=True), "relative_efficiency") == pytest.approx(wanted)


def test_rows_follow_the_methods_and_none_is_lost_or_invented():
    cells = [
        SourceCell("c", {}, ("z", "broken", "a"), 3),
        SourceCell("d", {}, ("broken", "a"), 3),
        SourceCell("all failed", {}, ("a",), 5),
        SourceCell("waiting", {}, ("a",), 0),
    ]
    table = build(
        *(rows("a", [1, 2, 4], estimand=name) for name in ("b10", "b2")),
        rows("z", [np.nan] * 3, estimand="b2"),
        rows("a", [1, 2, 4], cell="d"),
        cells=cells,
    )
    assert table.select("cell", "method", "estimand", "replicates", "failures").rows() == [
        ("c", "z", "b2", 0, 3),
        ("c", "broken", None, 0, 3),
        ("c", "a", "b10", 3, 0),
        ("c", "a", "b2", 3, 0),
        ("d", "broken", "mean", 0, 3),
        ("d", "a", "mean", 3, 0),
        ("all failed", "a", None, 0, 5),
    ]
    assert table["relative_efficiency"].count() == 0
    empty = build(rows("a", []), cells=cells[3:], batch_count=0)
    assert (empty.height, empty.schema) == (0, table.schema)


def test_missing_inputs_are_left_out_and_counted():
    x, se, reference = skewed(4)
    gaps = np.where(np.arange(300) % 3 == 0, np.nan, 1)
    table = build(
        rows("se", x, truth=1.0, se=se * gaps),
        rows("interval", x, truth=1.0, se=se, lower=(x - se) * gaps, upper=x + se),
        rows("truth", x, truth=gaps, se=se),
        batch_count=3,
    )
    kept = gaps == 1
    x, se, reference = x[kept], se[kept], reference[kept]
    usual, own = plainly(x, 1, se, reference), plainly(x, 1, se, reference, x - se, x + se)
    assert table["partial_replicates"].to_list() == [100] * 3
    for row, wanted, names in [
        (0, usual, ["model_se", "coverage", "interval_width", "rejection_rate"]),
        (1, own, ["coverage", "interval_width"]),
        (2, usual, ["bias", "relative_bias", "mse", "coverage"]),
    ]:
        for name in names:
            assert figure(table.row(row, named=True), name) == pytest.approx(wanted[name])


@pytest.mark.parametrize("batch_count", [1, 2])
def test_varying_truth_keeps_only_the_measures_that_mean_something(batch_count):
    error, se, _ = skewed(5)
    # With two batches, the truth is the same throughout each.
    truth = np.tile([10.0, 20.0], 150)
    x = truth + error - 1
    row = build(rows("a", x, truth=truth, se=se), batch_count=batch_count).row(0, named=True)
    assert row["truth"] == 15
    for name, wanted in plainly(x, truth, se, x).items():
        if name in ("relative_error_se", "bias_eliminated_coverage", "relative_efficiency"):
            assert figure(row, name) == (None, None)
        elif name != "rejection_rate":
            assert figure(row, name) == pytest.approx(wanted), name


def test_proportion_at_its_bound_is_not_exact():
    row = build(rows("a", np.zeros(996), truth=0.0, se=1.0)).row(0, named=True)
    mcse = math.sqrt(0.002 * 0.998 / 1000)
    assert figure(row, "coverage") == pytest.approx((1, mcse))
    assert figure(row, "rejection_rate") == pytest.approx((0, mcse))
    assert figure(row, "empirical_se") == figure(row, "rmse") == (0, 0)


def test_edges_of_tests_and_intervals():
    frame = rows(
        "a", [1, 2, 3, 4], truth=2.0, p_value=[0.05, 0.049, 1, 0.5], lower=[2.0, 2, 2, 2.1]
    ).with_columns(upper=math.inf)
    row = build(frame).row(0, named=True)
    assert (row["rejection_rate"], row["coverage"]) == (0.5, 0.75)
    assert figure(row, "interval_width") == (math.inf, None)
    row = build(rows("a", [1.6, 1.7], se=1.0), level=0.9).row(0, named=True)
    assert (row["rejection_rate"], row["interval_width"]) == pytest.approx((0.5, 2 * ndtri(0.95)))


@settings(max_examples=20)
@given(
    st.lists(st.tuples(*[st.floats() | st.sampled_from([0.0, 1.0])] * 4), min_size=1, max_size=4)
)
@pytest.mark.slow
def test_undefined_is_null_and_no_mcse_is_negative(values):
    x, y, se, truth = np.array(values).T
    table = build(rows("a", x, se=se, truth=truth), rows("b", y, lower=se, upper=truth))
    for column in table.select(pl.col(pl.Float64)):
        assert not column.is_nan().any(), column.name
        if column.name.endswith("_mcse"):
            assert not (column < 0).any(), column.name
            assert table.filter(pl.col("replicates") < 2)[column.name].count() == 0 or (
                "coverage" in column.name or "rate" in column.name
            )


@pytest.mark.parametrize(
    ("n", "outlier", "heavy"), [(500, -4.1, True), (500, 3.9, False), (499, 50, False)]
)
def test_heavy_tailed_where_one_replicate_carries_the_fourth_moment(n, outlier, heavy):
    x = np.append(np.resize([-1.0, 1.0], n - 1), outlier)
    assert build(rows("a", x), batch_count=2)["heavy_tailed"].item() is heavy


def test_theory_se_and_warnings_are_carried_along():
    table = build(
        rows("a", [1, 2, np.nan], theory_se=0.7, warnings=[1, 0, 2]),
        rows("b", [1, 2, 3]),
        batch_count=2,
    )
    assert table.columns.index("theory_se") == table.columns.index("empirical_se_mcse") + 1
    assert table.select("theory_se", "warnings").rows() == [(0.7, 3), (None, 0)]
    assert not {"theory_se", "warnings"} & set(build(rows("b", [1, 2, 3])).columns)


@pytest.mark.parametrize(
    ("methods", "inputs", "shown"),
    [
        ("ab", {"truth": 1.0, "se": 1.0}, ["bias", "rmse", "coverage"]),
        ("ab", {"theory_se": 1.0}, ["empirical_se", "relative_efficiency"]),
        ("ab", {}, ["mean_estimate", "empirical_se", "relative_efficiency"]),
    ],
)
def test_headline_shows_three_measures_that_the_study_has(methods, inputs, shown):
    table = efficiency.headline(build(*(rows(name, [1, 2, 4], **inputs) for name in methods)))
    assert [name for name in table.columns if name in efficiency.MEASURES] == shown
    assert table.columns[:5] == ["cell", "method", "estimand", "replicates", "failures"]


@pytest.mark.parametrize("mcse", ["general", "normal"])
@pytest.mark.parametrize("batch_count", [1, 7])
def test_methods_that_differ_only_by_rounding_have_an_exact_relative_efficiency(mcse, batch_count):
    draws = np.random.default_rng(0).normal(3, 2, (30, 60))
    frames = [
        rows(method, x + shift, cell=f"c{at}")
        for at, x in enumerate(draws)
        for method, shift in (("a", 0), ("b", 0.1))
    ]
    table = build(*frames, batch_count=batch_count, mcse=mcse)
    assert table["relative_efficiency"].to_numpy() == pytest.approx(1)
    assert set(table["relative_efficiency_mcse"]) == {0}

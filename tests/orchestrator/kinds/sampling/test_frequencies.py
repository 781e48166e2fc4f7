"""Frequency tables, sheets without their empty units, and `--fit`."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats
from statsmodels.discrete.discrete_model import NegativeBinomial

from orchestrator.data_files import read_sheet
from workers.kinds.sampling.frequencies import CountOptions, CountTable


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])


def test_a_frequency_table_is_found_by_its_header(estimate, case):
    (row,) = estimate(case("frequencies"), "--count", "mites").rows
    assert (row["units"], round(row["mean"], 5), round(row["morisita"], 5)) == (
        120,
        2.00833,
        2.14523,
    )
    assert estimate(case("frequencies")).rows == [row]


def test_a_sheet_without_its_empty_units_warns_and_can_be_mended(estimate, case):
    assert "--total-units" in estimate(case("no-zeros")).stderr
    mended = estimate(case("no-zeros"), "--total-units", "120")
    assert (mended.rows, mended.stderr) == (estimate(case("frequencies")).rows, "")


def test_total_units_holds_for_each_group(estimate):
    rows = estimate("day,count\na,3\na,0\nb,5\n", "--by", "day", "--total-units", "4").rows
    assert [(row["units"], row["mean"]) for row in rows] == [(4, 0.75), (4, 1.25)]


@pytest.mark.parametrize(
    "options",
    ["", "--by day --stratum zone --precision 0.1", "--by day --iwao", "--by zone --fit"],
)
@pytest.mark.parametrize("header", ["Frequency", "No. of quadrats", "plants"])
@pytest.mark.slow
def test_a_frequency_table_gives_the_figures_of_its_rows(estimate, header, options):
    rng = np.random.default_rng(3)
    units = [
        (day, zone, rng.negative_binomial(2, 2 / (2 + mean)))
        for day, mean in zip("abc", (1, 3, 9), strict=True)
        for zone in "xy" * 30
    ]
    rows = estimate(table("day,zone,count", units), *options.split()).rows
    tallied = [(*key, times) for key, times in Counter(units).items()] + [("a", "x", 77, 0)]
    named = ["--frequency", header] if header == "plants" else []
    done = estimate(table(f"day,zone,count,{header}", tallied), *options.split(), *named)
    assert done.rows == rows and len(rows) > 0


def test_a_frequency_beside_repeated_counts_is_not_used_unasked(estimate):
    done = estimate("quadrat,count,frequency\nA,0,3\nB,2,1\nC,2,4\n")
    assert done.rows[0]["units"] == 3 and "--frequency" in done.stderr
    assert estimate("site,freq\nA,0\nB,2\nC,2\n").rows[0]["total"] == 4


def test_a_thousand_million_units_are_never_expanded(estimate):
    (row,) = estimate("count,freq\n0,500000000\n1,250000000\n3,250000000\n").rows
    assert (row["units"], row["mean"]) == (10**9, 1)
    assert row["morisita"] == pytest.approx(1.5)
    # So sparse that the pairs are all but Poisson, with a mean of 5.
    (row,) = estimate("count,freq\n0,999900008\n1,99984\n2,8\n").rows
    assert (row["units"], row["test"]) == (10**9, "exact")
    assert row["p_value"] == pytest.approx(stats.poisson.sf(7, 5), rel=1e-3)
    rows = [(k, n, round(1e9 * stats.geom.pmf(n + 1, 1 / k))) for k in (2, 3, 5) for n in range(99)]
    (row,) = estimate(table("day,count,freq", rows), "--by", "day", "--iwao").rows
    assert row["beta_lower"] < 2 < row["beta_upper"] < row["beta_lower"] + 0.01


@pytest.mark.parametrize(
    ("observed", "poisson"),
    [
        ([1939, 1520, 41], [2214, 1014, 232, 39]),
        ([33, 281, 389, 146, 25, 1], [140, 257, 235, 143, 66, 24, 10]),
    ],
)
def test_fit_matches_table_2_of_morisita_1957(estimate, observed, poisson):
    rows = estimate(table("count,freq", enumerate(observed)), "--fit").rows
    assert [row["observed"] for row in rows] == [*observed, 0]
    assert [row["poisson"] for row in rows] == pytest.approx(poisson, abs=1)
    assert {(row["negative_binomial"], row["k"]) for row in rows} == {(None, None)}


@pytest.mark.parametrize("mean", [3, 900])
def test_fit_matches_statsmodels_and_scipy(estimate, mean):
    counts = np.random.default_rng(5).negative_binomial(0.8, 0.8 / (0.8 + mean), 300)
    rows = estimate(table("count", counts[:, None]), "--fit").rows
    k = 1 / NegativeBinomial(counts, np.ones(300)).fit(method="newton", disp=0).params[1]
    assert rows[0]["k"] == pytest.approx(k, rel=1e-6) and len(rows) <= 201
    edges = [row["count"] - 0.5 for row in rows] + [np.inf]
    assert [row["up_to"] for row in rows] == [*(edge - 0.5 for edge in edges[1:-1]), None]
    assert [row["observed"] for row in rows] == np.histogram(counts, edges)[0].tolist()
    for name, fitted in {
        "poisson": stats.poisson(counts.mean()),
        "negative_binomial": stats.nbinom(k, k / (k + counts.mean())),
    }.items():
        expected = 300 * np.diff(fitted.cdf(edges))
        assert [row[name] for row in rows] == pytest.approx(expected, rel=1e-4, abs=1e-9)


@pytest.mark.slow
def test_clean_skewed_samples_seldom_draw_a_warning(tmp_path, caplog):
    rng, warned = np.random.default_rng(23), 0
    for _ in range(1000):
        size, mean, k = rng.integers(10, 200), *np.exp(rng.uniform([-1, -1.5], [5, 4]))
        counts = rng.negative_binomial(k, k / (k + mean), size)
        distances = rng.lognormal(rng.uniform(0, 4), 1, size).round(rng.integers(3))
        rows = zip(rng.choice(["a", "b"], size), counts, distances, strict=True)
        (tmp_path / "clean.csv").write_text(table("zone,count,distance", rows))
        caplog.clear()
        sheet = read_sheet(tmp_path / "clean.csv")
        CountTable(sheet, CountOptions(), ["zone"])
        sheet.numbers("distance")
        warned += any(record.levelname == "WARNING" for record in caplog.records)

    assert warned <= 10

"""The four tables of the kind `spacing`, built from synthetic replicates."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from results_store.tables.source import Source, SourceCell
from results_store.tables.spacing import best_fit, envelope, goodness_of_fit, indices
from results_store.tables.spacing import rows as spacing_rows

OBSERVED = np.array([3, 17, 40, 25, 15])
DATA = {"classes": np.arange(1.0, 6), "counts": OBSERVED, "mean": np.array([3.32])}
SHARED = {"observed": "nests.csv", "points": 100, "pool": [2.0, 5.0]}


def source(cells, batches=(), fits=None):
    return Source(
        cells=cells,
        batches=lambda: (batch.lazy() for batch in batches),
        data=lambda cell: DATA,
        prepared=lambda cell: {},
        table=lambda name: fits,
        level=0.95,
        mcse="general",
        reference=None,
    )


@pytest.fixture(scope="module")
def cells():
    return [
        SourceCell("moving", {"model": "adjustment", "steps": 1, **SHARED}, (), 200),
        SourceCell("failing", {"model": "saturated", **SHARED}, (), 203),
        SourceCell("waiting", {"model": "poisson", **SHARED}, (), 0),
        SourceCell("unobserved", {"model": "poisson", "points": 100}, (), 200),
    ]


@pytest.fixture(scope="module")
def replicates():
    rng = np.random.default_rng(1)

    def rows(cell, step, nests, shares):
        counts = rng.multinomial(nests, shares).tolist() if shares else [None] * 200
        columns = {"cell": cell, "replicate": range(200), "step": step, "nests": nests}
        columns |= {name: rng.normal(1.2, 0.02, 200) for name in ("clark_evans", "eberhardt")}
        return pl.DataFrame(columns).with_columns(counts=pl.Series(counts, dtype=pl.List(pl.Int32)))

    full = np.full(200, 100)
    return pl.concat(
        [
            rows("moving", 0, full, [0.1, 0.2, 0.3, 0.2, 0.2]),
            rows("moving", 1, full, [0.05, 0.2, 0.35, 0.25, 0.15]),
            rows("failing", 0, rng.integers(97, 104, 200), [0.1, 0.1, 0.4, 0.2, 0.2]),
            rows("unobserved", 0, full, None),
        ]
    )


@pytest.mark.parametrize(("cell", "step"), [("moving", 0), ("moving", 1), ("failing", 0)])
def test_tables_match_a_slow_obvious_version(cells, replicates, cell, step):
    own, given = replicates.filter(cell=cell, step=step), source(cells, [replicates])
    counts = np.array(own["counts"].to_list())

    def statistic(one, power=0):
        table = [[row[:2].sum(), *row[2:]] for row in (one, counts.mean(axis=0))]
        return stats.chi2_contingency(table, lambda_=power).statistic

    fit = goodness_of_fit.build(given).filter(cell=cell, step=step).row(0, named=True)
    ratio = statistic(OBSERVED)
    assert (fit["replicates"], fit["failures"]) == (200, 3 if cell == "failing" else 0)
    assert fit["likelihood_ratio"] == pytest.approx(ratio)
    assert fit["chi_square"] == pytest.approx(statistic(OBSERVED, 1))
    assert fit["p_value"] == (1 + sum(statistic(row) >= ratio for row in counts)) / 201
    gaps = OBSERVED.cumsum() / 100 - counts.sum(axis=0).cumsum() / counts.sum()
    assert fit["ks_distance"] == pytest.approx(np.abs(gaps).max())

    classes = envelope.build(given).filter(cell=cell, step=step)
    scaled = counts * 100 / counts.sum(axis=1, keepdims=True)
    assert classes["observed_count"].to_list() == OBSERVED.tolist()
    assert classes["mean"].to_numpy() == pytest.approx(scaled.mean(axis=0))
    limits = np.quantile(scaled, [0.025, 0.975], axis=0).T
    slack = 0.25 if cell == "failing" else 1e-9
    assert classes.select("lower", "upper").to_numpy() == pytest.approx(limits, abs=slack)

    index = indices.build(given).filter(cell=cell, step=step).row(0, named=True)
    assert index["eberhardt"] == pytest.approx(own["eberhardt"].mean())
    assert index["clark_evans_mcse"] == pytest.approx(stats.sem(own["clark_evans"]))
    assert index["eberhardt_upper"] == pytest.approx(np.quantile(own["eberhardt"], 0.975))


@pytest.mark.parametrize("table", [goodness_of_fit, envelope, indices])
def test_tables_do_not_depend_on_batches_or_passes(cells, replicates, table, monkeypatch):
    whole = table.build(source(cells, [replicates]))
    shuffled = replicates.sample(fraction=1, shuffle=True, seed=1)
    batches = [shuffled.filter(pl.col("replicate") % 3 == batch) for batch in range(3)]
    monkeypatch.setattr(spacing_rows, "_MOST_BINS", 1)
    assert_frame_equal(table.build(source(cells, batches)), whole, rel_tol=1e-9)


@pytest.mark.parametrize("table", [goodness_of_fit, envelope, indices])
def test_a_cell_without_replicates_has_null_figures(cells, replicates, table):
    before, after = table.build(source(cells[2:3])), table.build(source(cells, [replicates]))
    assert_frame_equal(before, after.filter(cell="waiting"))
    assert before["replicates"].sum() == 0
    assert before[:, -1].is_null().all()
    assert ("unobserved" in after["cell"]) == (table is indices)


def best(*grid):
    """`best_fit` of cells given as (parameters, likelihood ratio, KS distance, p-value)."""
    cells = [SourceCell(str(k), SHARED | row[0], (), 1000) for k, row in enumerate(grid)]
    fits = pl.DataFrame(
        {
            "cell": str(k),
            "step": own.get("steps", 0),
            "replicates": 0 if ratio is None else 1000,
            "failures": 0,
            "likelihood_ratio": ratio,
            "likelihood_ratio_mcse": 0.1,
            "ks_distance": gap,
            "p_value": p_value,
            "p_value_mcse": 0.007,
            "curve_distance": None,
        }
        for k, (own, ratio, gap, p_value) in enumerate(grid)
    )
    table = best_fit.build(source(cells, fits=fits))
    parameters = pl.DataFrame([{"cell": cell.id, **cell.parameters} for cell in cells])
    finished = parameters.join(table, "cell", maintain_order="right")
    return finished.with_columns(cell_state=pl.lit("complete"))


def packing(density, **others):
    return {"model": "packing", "density": density, **others}


def test_best_fit_says_what_the_grid_leaves_open():
    (row,) = best(
        (packing(0.1), 9.0, 0.03, 0.1),
        (packing(0.2), 5.0, 0.04, 0.5),
        (packing(0.3), 5.19, 0.05, 0.5),
        (packing(0.4), 5.21, 0.06, 0.5),
    ).rows(named=True)
    assert (row["density"], row["best_value"], row["likelihood_ratio"]) == (0.2, 0.2, 5)
    assert (row["close_values"], row["on_edge"], row["ks_value"]) == ([0.2, 0.3], False, 0.1)


def test_the_grids_edge_is_where_its_results_end():
    table = best((packing(0.1), 9.0, 1, 1), (packing(0.2), 5.0, 1, 1), (packing(0.69), *[None] * 3))
    assert table.select("best_value", "on_edge").rows() == [(0.2, True)]


def test_models_are_ranked_and_judged():
    table = best(
        ({"model": "poisson"}, 30.0, 1, 0.001),
        ({"model": "saturated"}, 14.0, 1, 0.055),
        ({"model": "territory"}, 5.1, 1, 0.4),
        (packing(0.1), 5.0, 1, 0.4),
        ({"model": "adjustment", "steps": 10}, 8.0, 1, 0.2),
    )
    assert table["rank"].to_list() == [1, 1, 3, 4, 5]
    assert best_fit.headline(table).select("model", "verdict").rows() == [
        ("packing, density 0.1", "best fit"),
        ("territory", "best fit"),
        ("adjustment, step 10", "fits"),
        ("saturated", "unclear"),
        ("poisson", "rejected"),
    ]


@pytest.mark.parametrize(
    "other", [{"points": 50}, {"pool": [1.0, 4.0]}, {"observed": "b.csv"}, {"columns": "count: b"}]
)
def test_cells_that_cannot_be_compared_each_have_their_own_winner(other):
    table = best((packing(0.1), 9.0, 1, 0.1), (packing(0.2, **other), 5.0, 1, None))
    assert table.select("rank", "verdict").rows() == [(1, "best fit"), (1, "closest")]
    assert best_fit.headline(table).columns[:2] == [*other, "model"]


def test_each_smoothing_is_a_model_of_its_own():
    table = best(
        ({"model": "adjustment", "steps": 9, "smoothing": 20.0}, 9.0, 1, 0.1),
        ({"model": "adjustment", "steps": 2, "smoothing": 5.0}, 5.0, 1, 0.4),
    )
    assert best_fit.headline(table).select("smoothing", "model").rows() == [
        (5, "adjustment, step 2"),
        (20, "adjustment, step 9"),
    ]

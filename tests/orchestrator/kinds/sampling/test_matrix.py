"""A synthetic matrix of counts, with a cell for each unit."""

import numpy as np
import polars as pl
import pytest

import orchestrator

COUNTS = np.random.default_rng(1).poisson(2, (6, 6))
MATRIX = pl.DataFrame(COUNTS, [f"V{k}" for k in range(1, 7)], orient="row")


def morisita(counts):
    return counts.size * np.sum(counts * (counts - 1)) / (counts.sum() * (counts.sum() - 1))


def test_the_refusal_names_the_option(estimate):
    assert "give --count all" in estimate(MATRIX.write_csv()).stderr


@pytest.mark.parametrize(
    "table",
    [
        MATRIX,
        MATRIX.with_row_index("row", 1),
        MATRIX.with_columns(line=pl.Series([*"ABCDEF"]), both=COUNTS.sum(axis=1)),
    ],
)
def test_every_cell_is_a_unit_but_labels_and_totals_are_not(estimate, table):
    (row,) = estimate(table.write_csv(), "--count", "all").rows
    assert (row["units"], row["morisita"]) == (36, pytest.approx(morisita(COUNTS)))


def test_a_matrix_may_have_no_headers(estimate):
    bare = MATRIX.write_csv(include_header=False)
    (row,) = estimate(bare, "--count", "all", "--header", "0").rows
    assert (row["units"], row["total"]) == (36, COUNTS.sum())


def test_columns_may_be_listed_and_rows_grouped(estimate):
    table = MATRIX.with_columns(bed=pl.Series([*"aaabbb"])).write_csv()
    rows = estimate(table, "--count", "V1,V2,V4", "--by", "bed").rows
    expected = [morisita(part[:, [0, 1, 3]]) for part in (COUNTS[:3], COUNTS[3:])]
    assert [row["morisita"] for row in rows] == pytest.approx(expected)


def test_an_empty_cell_is_left_out_and_a_column_of_positions_is_doubted(estimate):
    table = MATRIX.with_columns(pl.col("V1").shift(1), metres=np.arange(6) * 5)
    done = estimate(table.write_csv(), "--count", "all")
    assert "left out: 1 of 42" in done.stderr and "'metres' is taken as counts" in done.stderr


def test_a_column_called_all_keeps_its_meaning(estimate):
    assert (
        estimate(MATRIX.rename({"V2": "all"}).write_csv(), "--count", "all").rows[0]["units"] == 6
    )


def test_a_study_samples_the_same_units_as_from_a_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MATRIX.write_csv("matrix.csv")
    pl.DataFrame({"count": COUNTS.ravel()}).write_csv("list.csv")
    cells = [
        orchestrator.run(
            {"kind": "sampling", "seed": 1, "replicates": 2, "parameters": {"units": 5, **given}},
            out=given["counts"][:-4],
            serial=True,
        ).table("cells")["cell"][0]
        for given in ({"counts": "matrix.csv", "count": "all"}, {"counts": "list.csv"})
    ]
    assert cells[0] == cells[1]


@pytest.mark.parametrize("summary", [max, min, np.count_nonzero, sum, None])
def test_a_column_that_summarises_the_counts_is_named(mcstudy, tmp_path, summary):
    counts = np.random.default_rng(0).poisson(np.linspace(0.3, 6, 10)[:, None], (10, 5))
    counts[:, -1] = [summary(row[:-1]) for row in counts] if summary else counts[:, -1]
    np.savetxt(tmp_path / "q.csv", counts, "%d", ",", header="a,b,c,d,e", comments="")
    done = mcstudy("estimate", "dispersion", "q.csv", "--count", "all")
    assert ("the other columns" in done.stderr) == bool(summary)

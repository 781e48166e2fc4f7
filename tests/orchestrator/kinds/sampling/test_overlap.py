import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from estimators.sampling import overlap
from orchestrator.data_files import read_sheet
from orchestrator.kinds.sampling.overlap import estimate_overlap

# Synthetic counts of three species in four quadrats, in each layout.
WIDE = "quadrat,ant,bee,fly\n1,4,3,0\n2,0,1,5\n3,2,2,0\n4,0,0,2\n"
ROWS = "species,q1,q2,q3,q4\nant,4,0,2,0\nbee,3,1,2,0\nfly,0,5,0,2\n"
LONG = "quadrat,species,count\nA,ant,4\nC,ant,2\nA,bee,3\nB,bee,1\nC,bee,2\nB,fly,5\nD,fly,2\n"
BLANKS = "quadrat,ant,bee,fly\nA,4,3,\nB,,1,5\nC,2,2,\nD,,,2\n"


@pytest.fixture
def compare(mcstudy, tmp_path):
    def call(table, *options):
        path = table if isinstance(table, Path) else tmp_path / "field.csv"
        if path is not table:
            path.write_text(table)
        done = mcstudy("estimate", "overlap", path, *options, "--format", "json")
        return json.loads(done.stdout or "[]"), done

    return call


def test_arthropods_match_vegan(compare, reference_data):
    path = reference_data / "arthropods.csv"
    rows, _ = compare(path, "--count", "i", "--by", "t", "--unit", "x,y")
    assert rows == compare(path, "--count", "i", "--by", "t")[0]
    morisita = [0.9414303638549, 0.8229500526866, 0.8434911130128, 0.7622204884657, 0.8916615066895]
    horn = [0.8952989470709, 0.7820146079564, 0.8091447518014, 0.7285923801769, 0.8632522964394]
    assert [row["morisita"] for row in rows[:5]] == pytest.approx(morisita, rel=1e-11)
    assert [row["horn"] for row in rows[:5]] == pytest.approx(horn, rel=1e-11)
    assert len(rows) == 15 + 1


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (WIDE, []),
        (WIDE.replace("quadrat", "tray"), ["--unit", "tray"]),
        (ROWS, ["--by", "species"]),
        ("Plot no,ant,bee,fly,Total\n7,4,3,0,7\n9,0,1,5,6\n3,2,2,0,4\n5,0,0,2,2\n", []),
        (LONG, ["--by", "species"]),
        (LONG.replace("D,fly,2", "D,fly,1\nD,fly,1"), ["--by", "species", "--unit", "quadrat"]),
        (BLANKS, ["--missing", "zero"]),
    ],
)
def test_every_layout_gives_the_figures_worked_by_hand(compare, table, options):
    rows, _ = compare(table, *options)
    names = [(row["first"], row["second"]) for row in rows]
    assert names == [("ant", "bee"), ("ant", "fly"), ("bee", "fly"), ("all", None)]
    figures = [rows[0][name] for name in ("units", "morisita", "modified", "horn", "association")]
    modified = 16 / (22 / 60 * 36)
    assert figures == pytest.approx([4, modified, modified, 32 / 34, modified - 60 / (4 * 22)])
    assert (rows[1]["morisita"], rows[1]["association"]) == (0, -1)
    assert rows[3]["modified"] == pytest.approx((16 + 5) / (36 + 42 + 42) / (44 / 102))


def test_cover_gets_horns_index_alone(compare):
    rows, _ = compare("plot,moss,fern\nA,0.5,1.5\nB,0.25,0.75\nC,0,0\n")
    assert rows[0]["horn"] == pytest.approx(1)
    for row in rows:
        assert (row["morisita"], row["modified"], row["association"]) == (None, None, None)
        assert "not whole" in row["reason"]


def test_a_unit_not_counted_is_left_out_of_its_own_pairs(compare):
    rows, done = compare(WIDE.replace("4,0,0,2", "4,0,0,NA"))
    assert [row["units"] for row in rows] == [4, 3, 3, 3]
    assert rows[0] == compare(WIDE)[0][0]
    assert "--missing zero" in done.stderr


def test_whatever_is_undefined_has_a_reason(compare):
    rows, _ = compare("many,none,one,apart\n5,0,0,1\n2,0,1,1\n0,0,0,0\n")
    reasons = {(row["first"], row["second"]): row["reason"] for row in rows}
    assert reasons["many", "none"] == "one has no individuals"
    assert reasons["many", "one"] == "one has only one individual"
    assert reasons["one", "apart"] == "too few individuals share a unit"
    assert reasons["many", "apart"] is None


def test_a_column_that_numbers_the_rows_is_not_compared_in_silence(compare):
    assert "'tray'" in compare(WIDE.replace("quadrat", "tray"))[1].stderr


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (WIDE.replace("5", "-5"), [], ["field.csv", "line 3", "negative"]),
        (BLANKS, [], ["--missing zero", "--missing skip"]),
        (LONG, [], ["--by", "species"]),
        (LONG.replace("count", "seen"), [], ["--count"]),
        ("tag,species,count\nt1,ant,3\nt2,ant,1\nt3,bee,2\n", ["--by", "species"], ["--unit"]),
        ("quadrat,species,count\nA,ant,3\nB,ant,1\n", ["--by", "species"], ["gives 1"]),
        (LONG, ["--by", "species", "--unit", "species"], ["both"]),
    ],
)
def test_bad_input_is_refused_by_name(compare, table, options, words):
    _, done = compare(table, *options)
    assert done.returncode == 2
    assert [word for word in words if word not in done.stderr] == []


def test_a_subplot_is_not_a_species(compare, case):
    rows, _ = compare(case("subplots"))
    assert [(row["first"], row["second"]) for row in rows] == [
        ("Active", "Inactive"),
        ("all", None),
    ]


@pytest.mark.parametrize(
    "header", ["Sub-plot", "Replicate", "Block no.", "tree_id", "Latitude", "Depth (m)", "Month"]
)
def test_nor_are_other_labels(compare, header):
    assert compare(WIDE.replace("quadrat", header))[0] == compare(WIDE)[0]


@pytest.mark.parametrize("name", ["COL", "Trees", "aphid", "Pointed snail", "Orchid"])
def test_a_species_is_not_a_label(compare, name):
    assert compare(WIDE.replace("ant", name))[0][0]["first"] == name


def test_total_units_adds_the_empty_units(compare):
    assert (
        compare(LONG, "--by", "species", "--total-units", "6")[0]
        == (compare(WIDE + "5,0,0,0\n6,0,0,0\n")[0])
    )
    assert "4 units are listed" in compare(WIDE, "--total-units", "3")[1].stderr


@given(
    arrays(float, (4, 30), elements=st.sampled_from([0, 1, 2, 7, 0.1, np.nan]), fill=st.just(0)),
    st.integers(0, 3),
)
def test_sparse_tables_give_the_figures_of_dense_ones(counts, empty):
    table, dense = sparse.csr_array(counts), np.pad(counts, [(0, 0), (0, empty)])
    found, wanted = overlap.sparse_pairwise_overlap(table, empty), overlap.pairwise_overlap(dense)
    whole = not np.any(counts % 1 > 0)
    for name in vars(wanted) if whole else ("units", "horn"):
        np.testing.assert_allclose(getattr(found, name), getattr(wanted, name), atol=1e-10)
    complete = dense[:, ~np.isnan(dense).any(axis=0)]
    np.testing.assert_allclose(
        overlap.sparse_many_way_overlap(table, empty),
        [complete.shape[1], *overlap.many_way_overlap(complete)],
        atol=1e-10,
    )


@pytest.mark.slow
def test_memory_follows_the_rows_of_a_long_table_and_not_its_cells(tmp_path):
    rows = (f"q{row // 2},s{row % 300},{row % 5 + 1}" for row in range(40_000))
    (tmp_path / "long.csv").write_text("\n".join(["quadrat,species,count", *rows]))
    sheet = read_sheet(tmp_path / "long.csv")
    tracemalloc.start()
    table = estimate_overlap(sheet, by=["species"], unit=["quadrat"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.height == 300 * 299 // 2 + 1 and peak < 8 * 300 * 20_000 / 2


def test_coordinates_and_a_total_do_not_count_towards_the_limit(compare, monkeypatch):
    table = "x,y,row,col,a,b,c,all\n" + "3,1,7,2,4,3,0,7\n1,1,2,2,0,1,5,6\n9,4,3,1,2,2,1,5\n"
    monkeypatch.setattr("orchestrator.kinds.sampling.overlap.MOST_SERIES", 3)
    assert [row["first"] for row in compare(table)[0]] == ["a", "a", "b", "all"]
    monkeypatch.setattr("orchestrator.kinds.sampling.overlap.MOST_SERIES", 1)
    assert "series of counts, and this gives more" in compare(table)[1].stderr

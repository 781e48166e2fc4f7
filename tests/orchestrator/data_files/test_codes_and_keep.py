"""`na_values`, the warning that suggests it, and `keep`."""

import json
from pathlib import Path

import numpy as np
import pytest

from workers.kind import DataError

CASES = Path(__file__).parent / "cases"
SURVEY = """\
Year,Site,Plot,Date,Distance (m)
2020,north,007,31/03/2020,1.5
,,008,30/04/2020,2.5
,south,009,31/05/2020,oops
2021,north,007,31/03/2021,4.5
,,008,30/04/2021,5.5
,,009,31/05/2021,NA
"""


def column(values):
    return "\n".join(["value", *map(str, values), ""])


@pytest.mark.parametrize(
    ("rest", "code"),
    [
        ([1.2, 3.5, 9.1], "99"),
        ([1.2, 3.5, 9.1], "999.9"),
        ([1.2, 3.5, 7.1], "-9"),
        ([200, 950, 3900], "9999"),
        ([0, 950, 3900], "-999"),
        ([-400, 950, 3900], "-32768"),
        ([4800000, 4800050, 4800090], "9999"),
        ([0.1, 0.5, 0.9], "-3.4028235e+38"),
        ([0, 40, 100], "255"),
    ],
)
def test_a_code_draws_a_warning_whose_advice_works(table, caplog, rest, code):
    text = column([*rest, code, code])
    assert table(text)["value"] == [*rest, float(code), float(code)]
    (message,) = caplog.messages
    assert "line 5" in message and "2 cells" in message
    advised = message.split("--na-values")[1][1:-1]
    assert table(text, na_values=advised)["value"] == [*rest, None, None]


@pytest.mark.parametrize(
    "values",
    [[0, 1, 0, 2, 9], [100, 100, 100, 99], [98, 98, 98, 99], [3, 40, 70, 99], [-50, 0, 60, -99]],
)
def test_a_value_among_its_like_draws_none(table, caplog, values):
    assert (table(column(values))["value"], caplog.messages) == (values, [])


def test_a_word_that_stands_for_infinity_is_no_code_and_hides_none(read, caplog):
    words = {"edge": -np.inf, "vacant": np.inf}
    read(column([1, 2, 3, "edge", "vacant"])).numbers("value", words=words)
    assert caplog.messages == []
    read(column([1, 2, 3, 999, "vacant"])).numbers("value", words=words)
    assert caplog.text.endswith("--na-values 999.\n")


def test_codes_match_however_they_are_spelt(table, workbook):
    text = "site;depth\nnd;-99,90\nb;1,5\nc;ND\nd;-99,9\n"
    expected = {"site": ["", "b", "c", "d"], "depth": [None, 1.5, None, None]}
    assert table(text, na_values="-99.9, nd") == table(text, na_values=[-99.9, "nd"]) == expected
    book = workbook(one=[["depth"], [999], [2.5], ["999"]])
    assert table(book, na_values=999) == {"depth": [None, 2.5, None]}


@pytest.mark.parametrize(
    ("condition", "lines"),
    [
        ("year = 2021", [5, 6, 7]),
        ("YEAR >= 2021 and site = 'north' AND plot <> 7", [6, 7]),
        ("plot IN ('007', '009') AND year = 2021", [5, 7]),
        ('"Distance (m)" BETWEEN 2 AND 5', [3, 5]),
        ("date > '2021-04-01'", [6, 7]),
        ("distance IS NULL", [4, 7]),
        ("site LIKE 's%' OR site = 'select it''s from --'", [4]),
    ],
)
def test_keep_chooses_rows(read, condition, lines):
    sheet = read(SURVEY, keep=condition)
    assert [sheet.place(row) for row in range(len(sheet))] == [f"data.csv: line {n}" for n in lines]


def test_kept_rows_have_the_labels_and_decimal_mark_of_the_whole(read, table):
    sheet = read(SURVEY, keep="plot = 8")
    assert sheet.labels("Site").tolist() == ["north", "north"]
    np.testing.assert_array_equal(sheet.numbers("distance"), [2.5, 5.5])
    assert table("id\tmass\n1\t1,5\n2\t1,250\n", keep="id = 2")["mass"] == [1.25]
    with pytest.raises(DataError, match=r"line 4: .* oops"):
        read(SURVEY, keep="plot = 9").numbers("distance")


def test_keep_has_the_arithmetic_of_other_sql(table):
    text = "a,b\n1,1\n5,5\n"
    assert table(text, keep="(a > 2) + (b > 2) - 1 < 0")["a"] == [1]
    assert table(text, keep="a > 2 AND 1.0 / 3 > 0.33333333")["a"] == [5]


def test_rows_that_a_condition_cannot_judge_are_reported(read, caplog):
    assert len(read(SURVEY, keep="distance > 0")) == 4
    assert "left out 2 rows with a missing cell" in caplog.text


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("year = 1999", "no row meets"),
        ("site = north", "single quotes around text"),
        ("site = 3", "compares text with a number"),
        ("year", "not true or false"),
        ("1 = 1", "not true or false"),
        ("year = 2021 extra", "not SQL"),
        ("", "not SQL"),
        ("site = 'north", "stray quote"),
        ("year IN (SELECT year FROM read_csv('other.csv'))", "subquery"),
        ("year IN (FROM read_csv('other.csv'))", "subquery"),
        ("year = 1 /* ' */ OR EXISTS (SELECT 1 FROM read_csv('other.csv')) /* ' */", "subquery"),
    ],
)
def test_a_bad_condition_is_refused(read, condition, words):
    with pytest.raises(DataError, match=words):
        len(read(SURVEY, keep=condition))


def test_a_code_for_no_tree(mcstudy):
    command = "estimate", "density", CASES / "code-999-synthetic.csv", "--format", "json"
    assert "--na-values 999" in mcstudy(*command).stderr
    rows = json.loads(mcstudy(*command, "--na-values", "999").stdout)
    (row,) = (row for row in rows if row["method"] == "warde_petranka")
    assert round(row["density"]) == 1641


def test_a_rasters_code_among_elevations(mcstudy):
    options = "--response share --covariates elevation --x x --y y --knots 0 --format json"
    command = "estimate", "regression", CASES / "nodata-synthetic.csv", *options.split()
    assert "--na-values=-9999" in mcstudy(*command).stderr
    rows = json.loads(mcstudy(*command, "--na-values=-9999").stdout)
    (row,) = (row for row in rows if row["estimand"] == "elevation_1")
    assert round(row["estimate"], 6) == 0.001979

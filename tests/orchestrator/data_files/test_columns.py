"""Finding a column, and reading it as numbers or labels."""

import numpy as np
import pytest

from workers.kind import DataError


def column(*cells, delimiter="\t", header="value"):
    rows = [f'r{at}{delimiter}"{cell}"' for at, cell in enumerate(cells)]
    return "\n".join([f"id{delimiter}{header}", *rows, ""])


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        (" DISTANCE ", None),
        ("Distance (m)", "m"),
        ("DISTANCE [CM]", "cm"),
        ("Distance m", "m"),
        ("distance_ft", "ft"),
        ("Distance in metres", "m"),
        ("Distance..m.", "m"),
        ("Ｄｉｓｔａｎｃｅ（ｍ）", "m"),
        ("Distance\n(km)", "km"),
        ("Distance (paces)", "paces"),
    ],
)
def test_headers_answer_whatever_their_case_spacing_or_unit(read, header, unit):
    sheet = read(f'site,"{header}"\nA,1\n')
    assert sheet.find("absent", "distance") == header.strip()
    assert sheet.unit(header.strip()) == unit


def test_like_names_are_kept_apart(read):
    sheet = read("X,x,xm,roughness_6km,Qtr 1,forest frac\n1,2,3,4,5,6\n")
    assert [sheet.find(name) for name in ("x", "X", "XM", "forest_frac")] == [
        *("x", "X", "xm", "forest frac")
    ]
    assert sheet.find("roughness", "qtr", "m") is None
    assert not any(sheet.unit(name) for name in sheet.columns)


def test_a_name_that_fits_two_columns_is_refused(read):
    sheet = read("Distance (m),Distance (ft),n,n\n1,2,3,4\n")
    assert sheet.find("distance_ft") == "Distance (ft)"
    for name in ("distance", "n"):
        with pytest.raises(DataError, match="could be any of the columns"):
            sheet.find(name)
    assert [sheet.numbers(name)[0] for name in sheet.columns] == [1, 2, 3, 4]


def test_an_absent_column_lists_those_found_and_the_option(read):
    with pytest.raises(DataError, match=r"The columns are a, b\. Name one with --count"):
        read("a,b\n1,2\n").require("count", option="--count")


def test_a_header_is_never_a_pattern(table):
    assert table("^a.*$,*,a\nx,2,3\n") == {"^a.*$": ["x"], "*": [2], "a": [3]}


def test_a_unit_is_reported_unless_handled(read, caplog):
    sheet = read("DBH cm\n12\n13 cm\n")
    assert sheet.numbers("DBH cm", unit_handled=True).tolist() == [12, 13]
    assert not caplog.text
    sheet.numbers("DBH cm")
    assert "DBH cm is used as it stands, in cm" in caplog.text


@pytest.mark.parametrize(
    "cell",
    [
        *("-1234567.8", "-1234567,8", "-1,234,567.8", "-1.234.567,8", "-1 234 567,8"),
        *("−1\u202f234\xa0567.8", "-1'234'567.8", "-12,34,567.8", "－１２３４５６７．８"),
        *("-1.2345678E+06", "-1,2345678e6", " -1234567.80 "),
    ],
)
def test_spellings_of_a_number_give_the_same_bits(read, cell):
    assert read(column(cell)).numbers("value").tolist() == [-1234567.8]


@pytest.mark.parametrize(
    ("delimiter", "cells", "values"),
    [
        (",", ["1.234", "12"], [1.234, 12]),
        ("\t", ["1.234", "2.500"], [1.234, 2.5]),
        (";", ["1,234", "2,500"], [1.234, 2.5]),
        (",", ["1,200", "12"], [1200, 12]),
        (";", ["1.234", "2,5"], [1234, 2.5]),
        (";", ["1.234", "0.125"], [1.234, 0.125]),
        (";", ["1.234", "1.234.567"], [1234, 1234567]),
        (";", ["1.234"] * 300 + ["2,5"], [1234] * 300 + [2.5]),
    ],
)
def test_the_column_or_the_delimiter_settles_the_decimal_mark(read, delimiter, cells, values):
    assert read(column(*cells, delimiter=delimiter)).numbers("value").tolist() == values


def test_other_columns_settle_the_decimal_mark(table):
    assert table("a;b\n1.234;0,5\n12;2\n")["a"] == [1234, 12]
    assert table("a;b\n1,234;0.5\n12;2\n")["a"] == [1234, 12]
    with pytest.raises(DataError, match="--decimal"):
        table("a\tb\n3.115\t184,501\n")


@pytest.mark.parametrize(
    ("delimiter", "cell", "point", "comma"),
    [
        (";", "1.234", 1.234, 1234),
        (";", "1,234", 1234, 1.234),
        ("\t", "1.234", 1.234, 1234),
        (",", "1,234", 1234, 1.234),
    ],
)
def test_a_doubtful_mark_needs_the_option(read, delimiter, cell, point, comma):
    text = column("12", cell, delimiter=delimiter)
    with pytest.raises(DataError, match=r"line 3: .* may mean 1.234 or 1234\. .* --decimal comma"):
        read(text).numbers("value")
    assert read(text, decimal="point").numbers("value")[1] == point
    assert read(text, decimal=",").numbers("value")[1] == comma


@pytest.mark.parametrize(
    "cell", ["2,5", "1,23.5", "12 34", "10²", "inf", "1e999", "#DIV/0!", "26+", "3 m", "1_0", "٣"]
)
def test_other_text_is_an_error_and_never_missing(read, cell):
    with pytest.raises(DataError, match=r"^data\.csv: line 4: value = "):
        read(column("1.5", "2.5", cell)).numbers("value")


def test_missing_cells_are_counted(read, caplog):
    values = read(column("3.0", "NA", "-", "*", "", " ", "n/a", "NaN", "＊", "#N/A")).numbers(
        "value"
    )
    assert values[0] == 3 and np.isnan(values[1:]).all()
    assert "value has 9 missing cells, the first on line 3" in caplog.text


def test_words_and_open_classes(read):
    sheet = read(column("~0,2", "0,4", "Edge", "26+", "≥ 30", "４０以上"))
    values = sheet.numbers("value", words={"edge": -1}, open_classes=True)
    assert values.tolist() == [0.2, 0.4, -1, 26, 30, 40]
    with pytest.raises(DataError, match=r"line 3: value = >25 has no class value of its own"):
        read(column("25", ">25")).numbers("value", open_classes=True)


def test_percentages_are_shares_unless_the_header_has_the_sign(read):
    assert read(column("0", "57.3%", "1")).numbers("value").tolist() == [0, 0.573, 1]
    assert read(column("57.3%", header="Cover (%)")).numbers("Cover (%)").tolist() == [57.3]
    with pytest.raises(DataError, match="a percentage among plain numbers"):
        read(column("40", "57%")).numbers("value")


def test_refuse_names_the_first_cell_at_fault(read):
    sheet = read("Gulls\n\ncount\n4\n-3\n-5\n")
    sheet.refuse(np.zeros(3, dtype=bool), "count", "is odd.")
    with pytest.raises(DataError, match=r"^data\.csv: line 5: count = -3 is negative\.$"):
        sheet.refuse(sheet.numbers("count") < 0, "count", "is negative.")


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "7", "0070"],
        ["53394611", "5339-46-11", "12345678901234567890"],
        ["1.1", "1.10", "1.2"],
        ["1E5", "2E3"],
        ["1.2.10", "1.2.11"],
        ["Na", "none", "null", "=A1", "m²"],
        ["45293", "45335"],
    ],
)
def test_labels_stay_as_written(read, cells):
    assert read(column(*cells)).labels("value").tolist() == cells


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["3.0", "3", "３", " 3 "], ["3"] * 4),
        (["0,50", "1,00", "2,5E-01", "1.000,0"], ["0.5", "1", "0.25", "1000"]),
        (["3.0", "control"], ["3", "control"]),
        (["é", "e\u0301", "Ａ"], ["é", "é", "A"]),
        (["TRUE", "False"], ["true", "false"]),
        (["A", "NA", "*"], ["A", "", ""]),
    ],
)
def test_what_programs_respell_gets_one_spelling(read, cells, labels):
    assert read(column(*cells)).labels("value").tolist() == labels


def test_codes_that_a_spreadsheet_has_touched(read):
    assert read('code,n\n="007",1\n').labels("code").tolist() == ["007"]
    with pytest.raises(DataError, match="a long code that a spreadsheet has rounded"):
        read(column("5.33946E+07")).labels("value")


def test_labels_that_differ_only_in_case_are_reported(read, caplog):
    assert read(column("Pcan", "PCAN")).labels("value").tolist() == ["Pcan", "PCAN"]
    assert 'both "Pcan" and "PCAN"' in caplog.text


def test_a_label_on_its_first_row_covers_the_group(read):
    sheet = read(column("A", "", "", "NA", "B", " "))
    assert sheet.labels("value").tolist() == ["A", "A", "A", "", "B", "B"]
    assert sheet.labels("value", fill=False).tolist() == ["A", "", "", "", "B", ""]


@pytest.mark.parametrize("cells", [["A", "A", "", "B", "B"], ["0.5"] * 3 + [""] * 9])
def test_a_gap_among_labels_written_in_full_is_missing(read, cells):
    assert read(column(*cells)).labels("value").tolist() == cells


@pytest.mark.parametrize(
    "cells",
    [
        ["2024/1/2", "2024/03/31"],
        ["02/01/2024", "31/03/2024"],
        ["1/2/2024", "3/31/2024"],
        ["1/2/24", "3/31/24"],
        ["02.01.2024", "31.03.24"],
        ["2 Jan 2024", "31-Mar-24"],
        ["January 2nd, 2024", "Sun, 31 March 2024"],
        ["2. Januar 2024", "31. März 2024"],
        ["2 de enero de 2024", "31 mars 2024"],
        ["2024年1月2日", "令和６年３月３１日"],
        ["2024-01-02 00:00:00", "2024-03-31T00:00:00.000Z"],
        ["45293", "45382.0"],
        ["20240102", "20240331"],
    ],
)
def test_dates_in_any_spelling(read, cells):
    labels = read(column(*cells, header="Date")).labels("Date")
    assert labels.tolist() == ["2024-01-02", "2024-03-31"]


def test_times_of_day_are_kept(read):
    labels = read(column("2024/1/2 2:30 PM", "2024-01-02T14:30:00")).labels("value")
    assert labels.tolist() == ["2024-01-02 14:30:00"] * 2


def test_doubtful_dates_are_not_guessed(read, caplog):
    text = column("01/02/2024", "03/04/2024")
    assert read(text).labels("value").tolist() == ["01/02/2024", "03/04/2024"]
    assert "2024-02-01 (--dates dmy) or 2024-01-02 (--dates mdy)" in caplog.text
    assert read(text, dates="mdy").labels("value").tolist() == ["2024-01-02", "2024-03-04"]
    with pytest.raises(DataError, match="--dates dmy"):
        read(column("01/02/2024", "2024-02-01")).labels("value")
    with pytest.raises(DataError, match="not all in one order"):
        read(column("13/02/2024", "02/13/2024")).labels("value")

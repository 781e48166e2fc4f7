"""Workbooks and Parquet files, whose cells have types."""

import datetime
import io
import zipfile

import polars as pl
import pytest

from workers.kind import DataError


def parquet(frame):
    content = io.BytesIO()
    frame.write_parquet(content)
    return content.getvalue()


def test_a_workbook_keeps_every_digit(table, workbook):
    values = [0.706768214702606, 1e-20, -1e-12, 1.234, 1e21, 3]
    assert table(workbook(data=[["b"], *[[value] for value in values]])) == {"b": values}


def test_stored_numbers_have_no_decimal_mark_to_doubt(table, workbook):
    content = workbook(data=[["d"], [1.234], [12], ["2,5"]])
    assert table(content) == table(content, decimal=",") == {"d": [1.234, 12, 2.5]}


def test_labels_in_a_workbook(read, workbook):
    day = datetime.date(2024, 2, 1)
    rows = [["code", "day", "dose"], ["007", day, 0.5], [53394611, day, 2], ["9" * 20, day, 1e-7]]
    sheet = read(workbook(data=rows))
    assert sheet.labels("code").tolist() == ["007", "53394611", "9" * 20]
    assert sheet.labels("day").tolist() == ["2024-02-01"] * 3
    assert sheet.labels("dose").tolist() == ["0.5", "2", "1e-7"]


def test_a_number_turned_into_a_date_is_an_error(read, workbook):
    sheet = read(workbook(data=[["d"], [2.25], [datetime.date(2024, 5, 1)], [3.5]]))
    with pytest.raises(DataError, match=r"row 3: d = 2024-05-01 .*is not a number"):
        sheet.numbers("d")


def test_an_error_cell_is_not_missing(read, workbook):
    def fill(sheet):
        sheet.write_column(2, 2, ["d", 1.5, 2.5, 3.5, 4.5])
        sheet.write_formula(5, 2, "=1/0", None, "#DIV/0!")

    with pytest.raises(DataError, match="row 6: d = #DIV/0! is not a number"):
        read(workbook(data=fill)).numbers("d")


@pytest.mark.parametrize("last", [False, True])
def test_a_formula_with_no_saved_value_is_not_missing(read, workbook, last):
    def fill(sheet):
        sheet.write_column(0, 0, ["d", 1.5, 2.5, 3.5, None if last else 4.5])
        sheet.write_formula(3, 0, "=A2*2", None, "")

    with pytest.raises(DataError, match=r"row 4: .* a formula with no saved value"):
        read(workbook(data=fill)).numbers("d")


def test_choosing_a_sheet(table, workbook, caplog):
    notes, first, second = [["Made in"], [2024]], [["n"], [1], [2]], [["n"], [3], [4]]
    assert table(workbook(Notes=notes, Empty=[], May=first)) == {"n": [1, 2]}
    assert "read the sheet May" in caplog.text
    content = workbook(May=first, June=second)
    with pytest.raises(DataError, match=r"May, June\. Choose with --sheet NAME"):
        table(content)
    assert table(content, sheet="june") == table(content, sheet="2") == {"n": [3, 4]}
    with pytest.raises(DataError, match="Did you mean 'June'"):
        table(content, sheet="Jun")


def test_a_zip_archive_is_not_a_workbook(read):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("data.csv", "x\n1\n")
    with pytest.raises(DataError, match="a zip archive, but not an xlsx workbook"):
        read(content.getvalue())


def test_parquet_types_read_as_their_text_would(table, caplog):
    frame = pl.DataFrame(
        {
            "single": pl.Series([0.1, None], dtype=pl.Float32),
            "*": [1.234, float("nan")],
            "day": [datetime.datetime(2024, 2, 1), datetime.datetime(2024, 2, 2)],
            "kind": pl.Series(["a", "b"], dtype=pl.Categorical),
            "lists": [[1], [2]],
            "__index_level_0__": [0, 4],
        }
    )
    assert table(parquet(frame)) == {
        "single": [0.1, None],
        "*": [1.234, None],
        "day": ["2024-02-01", "2024-02-02"],
        "kind": ["a", "b"],
    }
    assert "left out lists" in caplog.text


def test_a_parquet_row_of_nulls_is_a_record(table):
    assert table(parquet(pl.DataFrame({"q": [1.5, None, 2.5]}))) == {"q": [1.5, None, 2.5]}

import io
import logging

import pytest
import xlsxwriter

from orchestrator.data_files import ReadOptions, read_sheet


@pytest.fixture
def read(tmp_path, caplog):
    """Saves text or bytes as a file, and reads it with the given options."""
    caplog.set_level(logging.INFO, "mcstudy")

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sheet(path, ReadOptions(**options))

    return read


@pytest.fixture
def table(read):
    """As `read`, giving each column as a list of numbers (None where missing) or of labels."""

    def table(content, **options):
        sheet = read(content, **options)
        return {
            column: [None if value != value else value for value in sheet.numbers(column)]
            if sheet.is_numeric(column)
            else sheet.labels(column).tolist()
            for column in sheet.columns
        }

    return table


@pytest.fixture(scope="session")
def workbook():
    """The bytes of a workbook with a sheet for each keyword: its rows, or a function to fill it."""

    def workbook(**sheets):
        content = io.BytesIO()
        options = {"in_memory": True, "default_date_format": "dd/mm/yy"}
        with xlsxwriter.Workbook(content, options) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                if callable(rows):
                    rows(sheet)
                    continue
                for at, row in enumerate(rows):
                    sheet.write_row(at, 0, row)
        return content.getvalue()

    return workbook

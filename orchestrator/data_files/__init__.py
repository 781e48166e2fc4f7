"""Reads users' tables, as people really save them.

A file becomes bytes (`unpacking`), then a `grid` of text (`decoding` and `delimited`, `workbook`
or `parquet`). `heading`, `body` and `totals` find the data in it, and the `sheet` turns a column
into `numbers` or `labels` on request. `codes` finds missing values, and `keeping` chooses rows.
"""

from pathlib import Path

from orchestrator.data_files.archives import unpack
from orchestrator.data_files.body import name_columns, without_empty_rows, without_remarks
from orchestrator.data_files.codes import without_codes
from orchestrator.data_files.data_file import DataFile
from orchestrator.data_files.delimited import read_text
from orchestrator.data_files.grid import Grid
from orchestrator.data_files.headers import Heading, find_heading
from orchestrator.data_files.options import ReadOptions
from orchestrator.data_files.sheet import GridSheet
from orchestrator.data_files.text_encoding import decode
from orchestrator.data_files.totals import without_totals
from workers.sheet import Sheet

__all__ = ["ReadOptions", "read_sheet"]

_NO_OPTIONS = ReadOptions()


def read_sheet(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Sheet:
    """The table in a file, or on standard input if `path` is "-"."""
    data_file = DataFile(
        "standard input" if str(path) == "-" else Path(path).name, options.checked()
    )
    heading, grid = _headed_grid(unpack(path, data_file), data_file)
    if not len(grid):
        raise grid.data_file.error(
            "there are no rows of data. Check that the whole table was saved."
        )
    grid = without_totals(without_codes(grid))
    if not len(grid):
        raise grid.data_file.error("there are totals, but no rows of data. Give the records too.")
    return GridSheet(grid, *name_columns(heading, grid))


def _headed_grid(content: bytes, data_file: DataFile) -> tuple[Heading, Grid]:
    # The libraries for workbooks and Parquet take longer to import than most files take to read.
    if content.startswith(b"PAR1") and content[4:5] < b" ":
        from orchestrator.data_files.parquet import read_parquet

        names, grid = read_parquet(content, data_file)
        nothing = [""] * len(names)
        return Heading([name.strip() for name in names], nothing, nothing), grid
    if content.startswith(b"PK\x03\x04"):
        from orchestrator.data_files.workbook import read_workbook

        grid = read_workbook(content, data_file)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise data_file.error(
            "this is an old .xls workbook, or one with a password. Save it as plain xlsx or CSV."
        )
    else:
        if data_file.options.sheet is not None:
            data_file.note(
                f"this is not a workbook, so there is no sheet {data_file.options.sheet!r}."
            )
        content = decode(content, data_file)
        if not content or content.isspace():
            raise data_file.error("the file is empty. Check that the table was saved.")
        if content[:100].lstrip().startswith(b"<?xml"):
            raise data_file.error(
                "this is an XML file, and not a table. Save it as CSV, or a map as GeoJSON."
            )
        grid = read_text(content, data_file)
    if not len(grid):
        raise grid.data_file.error("the sheet is empty. Check that the table was saved.")
    heading, grid = find_heading(grid)
    return heading, without_remarks(without_empty_rows(grid))

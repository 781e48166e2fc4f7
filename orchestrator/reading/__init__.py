"""Reads users' tables, as people really save them.

A file becomes bytes (`unpacking`), then a `grid` of text (`decoding` and `delimited`, `workbook`
or `parquet`). `heading`, `body` and `totals` find the data in it, and the `table` turns a column
into `numbers` or `labels` on request.
"""

from pathlib import Path

from orchestrator.reading.body import name_columns, without_empty_rows, without_remarks
from orchestrator.reading.decoding import decode
from orchestrator.reading.delimited import read_text
from orchestrator.reading.grid import Grid
from orchestrator.reading.heading import Heading, find_heading
from orchestrator.reading.options import ReadOptions
from orchestrator.reading.source import Source
from orchestrator.reading.table import Table
from orchestrator.reading.totals import without_totals
from orchestrator.reading.unpacking import unpack
from workers.sheet import Sheet

__all__ = ["ReadOptions", "read_sheet"]

_NO_OPTIONS = ReadOptions()


def read_sheet(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Sheet:
    """The table in a file, or on standard input if `path` is "-"."""
    source = Source("standard input" if str(path) == "-" else Path(path).name, options.checked())
    heading, grid = _headed_grid(unpack(path, source), source)
    if not len(grid):
        raise grid.source.error("there are no rows of data. Check that the whole table was saved.")
    grid = without_totals(grid)
    if not len(grid):
        raise grid.source.error("there are totals, but no rows of data. Give the records too.")
    return Table(grid, *name_columns(heading, grid))


def _headed_grid(content: bytes, source: Source) -> tuple[Heading, Grid]:
    # The libraries for workbooks and Parquet take longer to import than most files take to read.
    if content.startswith(b"PAR1") and content[4:5] < b" ":
        from orchestrator.reading.parquet import read_parquet

        names, grid = read_parquet(content, source)
        nothing = [""] * len(names)
        return Heading([name.strip() for name in names], nothing, nothing), grid
    if content.startswith(b"PK\x03\x04"):
        from orchestrator.reading.workbook import read_workbook

        grid = read_workbook(content, source)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error(
            "this is an old .xls workbook, or one with a password. Save it as plain xlsx or CSV."
        )
    else:
        if source.options.sheet is not None:
            source.note(f"this is not a workbook, so there is no sheet {source.options.sheet!r}.")
        content = decode(content, source)
        if not content or content.isspace():
            raise source.error("the file is empty. Check that the table was saved.")
        grid = read_text(content, source)
    if not len(grid):
        raise grid.source.error("the sheet is empty. Check that the table was saved.")
    heading, grid = find_heading(grid)
    return heading, without_remarks(without_empty_rows(grid))

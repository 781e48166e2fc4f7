"""A file as a rectangle of text, before anything is known of headers or types."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from estimators.arrays import IntArray
from orchestrator.data_files.data_file import DataFile

#: How many rows from the top are examined to learn a table's shape.
HEAD = 100


@dataclass(frozen=True)
class Grid:
    data_file: DataFile
    #: Text as written, untrimmed; an empty cell is null or "". Columns are named "0", "1", ...
    cells: pl.DataFrame
    #: Each row's line in the file.
    lines: IntArray
    #: The cells that a workbook or Parquet file stores as numbers, under the same names.
    stored: pl.DataFrame | None = None
    #: None for a workbook or Parquet file, and "" for text in a single column.
    delimiter: str | None = None
    #: For the first lines of a text file, by line: how many cells the line has.
    widths: dict[int, int] | None = None
    #: Whether a text file's last line begins with a quote, as R's row names do.
    quoted: bool = False

    def __len__(self) -> int:
        return self.cells.height

    def rows(self, start: int, count: int) -> list[list[str]]:
        """Trimmed text, with "" for an empty cell."""
        rows = self.cells.slice(start, count).rows()
        return [[(cell or "").replace("\r", "").strip() for cell in row] for row in rows]

    def head(self) -> list[list[str]]:
        return self.rows(0, min(HEAD, max(20, 100 * HEAD // max(self.cells.width, 1))))

    def between(self, start: int, stop: int) -> "Grid":
        stored = None if self.stored is None else self.stored[start:stop]
        cells, lines = self.cells[start:stop], self.lines[start:stop]
        return replace(self, cells=cells, lines=lines, stored=stored)

    def without(self, rows: Sequence[int] | IntArray) -> "Grid":
        if len(rows) == 0:
            return self
        if min(rows) == len(self) - len(rows):
            return self.between(0, len(self) - len(rows))
        keep = np.ones(len(self), dtype=bool)
        keep[rows] = False
        stored = None if self.stored is None else self.stored.filter(keep)
        return replace(self, cells=self.cells.filter(keep), lines=self.lines[keep], stored=stored)


def frame_of(rows: Sequence[Sequence[str]], width: int) -> pl.DataFrame:
    """Rows of uneven length as the cells of a grid."""
    return pl.DataFrame(
        {str(at): [row[at] if at < len(row) else None for row in rows] for at in range(width)},
        schema=dict.fromkeys(map(str, range(width)), pl.String),
    )


def is_blank(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().fill_null("") == ""

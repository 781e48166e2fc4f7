"""Sets apart what is not data below the headers: empty rows, remarks and index columns."""

import re

import numpy as np
import polars as pl

from estimators.arrays import IntArray
from orchestrator.data_files.cells import REMARK, is_number, is_word
from orchestrator.data_files.data_file import counted, shown
from orchestrator.data_files.grid import Grid, is_blank
from orchestrator.data_files.headers import Heading
from orchestrator.data_files.names import Header, known_unit, split_unit

#: What pandas, readr and pyarrow call a column that had no name.
_UNNAMED = re.compile(r"|Unnamed: \d+|\.\.\.\d+|__index_level_\d+__")


def blank_rows(grid: Grid, first_column: int = 0) -> IntArray:
    """The rows with nothing in them from `first_column` on."""
    rows = None
    for cells in grid.cells.get_columns()[first_column:]:
        if rows is None:
            # Comparing is far quicker than trimming, and leaves few cells to trim.
            rows = ((cells < "!") | (cells > "\x7f")).fill_null(True).arg_true()
        rows = rows.filter(is_blank(cells.gather(rows)))
        if rows.is_empty():
            break
    return np.arange(len(grid)) if rows is None else rows.to_numpy().astype(np.int64)


def without_empty_rows(grid: Grid) -> Grid:
    """A row of missing marks is a record, and stays. One with nothing at all is a spacer."""
    empty = blank_rows(grid)
    kept = grid.without(empty)
    if len(kept) and len(inner := empty[grid.lines[empty] < kept.lines[-1]]):
        grid.data_file.warn(
            f"left out {counted(len(inner), 'empty row')}. To keep a record in which every value "
            "is missing, write NA in it.",
            grid.lines[inner[0]],
        )
    return kept


def without_remarks(grid: Grid) -> Grid:
    """Leaves out comments, and footnotes under the table."""
    first = grid.cells.to_series(0)
    comments = first.str.starts_with("#").arg_true()
    comments = comments.filter(first.gather(comments).str.contains(REMARK))
    # "# 3" beside numbers is a label.
    rows = [at for at in comments.head(10_000) if not any(map(is_number, grid.rows(at, 1)[0]))]
    numbered = any(is_number(row[0]) for row in grid.rows(0, 5)) and grid.cells.width > 1
    tail = grid.rows(max(len(grid) - 20, 1), 20)
    footnotes: list[int] = []
    for at, row in zip(range(len(grid) - 1, 0, -1), reversed(tail), strict=False):
        marked = re.match(REMARK, row[0]) and not row[0].startswith("#")
        if not marked and any(row[1:]) and at not in rows:
            break
        apart = grid.lines[at] > grid.lines[at - 1] + 1
        prose = is_word(row[0]) and len(row[0].split()) > (1 if numbered else 3)
        footnotes.append(at)
        if marked or (prose and (numbered or apart)):
            rows += footnotes
    rows = sorted(set(rows))
    if rows and not first[rows[0]].startswith("```"):
        text = f'left out {counted(len(rows), "remark")}: "{shown(first[rows[0]])}".'
        grid.data_file.note(text, grid.lines[rows[0]])
    return grid.without(rows)


def name_columns(heading: Heading, grid: Grid) -> tuple[dict[str, Header], str | None]:
    """The headers of the columns that hold data, by their key in the grid, and the key of a
    column of row names."""
    heading = _aligned_with_cells(heading, grid)
    headers: dict[str, Header] = {}
    taken: set[str] = set()
    row_names = None
    for at, cells in enumerate(grid.cells):
        written = tuple(text for text in (heading.names[at], heading.labels[at]) if text)
        if not written or _UNNAMED.fullmatch(written[0]):
            if is_blank(cells).all():
                continue
            leading = not headers or "index" in heading.names[at]
            if leading and any(heading.names[at + 1 :] if not headers else heading.names):
                numbers = cells.str.strip_chars().str.strip_suffix(".0").cast(int, strict=False)
                if _counts_rows(numbers):
                    grid.data_file.note(f"left out column {at + 1}, which only numbers the rows.")
                    continue
                if not numbers.has_nulls():
                    row_names = cells.name
            if not written and heading.line is not None:
                grid.data_file.note(
                    f'column {at + 1} has no header, and is called "column {at + 1}".'
                )
        name = written[0] if written else f"column {at + 1}"
        while name in taken:
            name = f"{name} #{at + 1}"
        taken.add(name)
        units = [split_unit(text)[1] for text in written]
        units.append(known_unit(heading.units[at]) or heading.units[at])
        unit = next((u for u in units if u and known_unit(u)), next(filter(None, units), None))
        headers[cells.name] = Header(name, written, unit)
    return headers, row_names


def _counts_rows(numbers: pl.Series) -> bool:
    """Whether these are row numbers from 0 or 1: in order, sorted anew, or of stacked tables."""
    if numbers.has_nulls() or numbers.min() not in (0, 1):
        return False
    values = numbers.to_numpy()
    start, steps = values.min(), np.diff(values)
    if (steps > 0).all() or np.array_equal(np.sort(values), np.arange(len(values)) + start):
        return True
    restarts = steps != 1
    return bool(start == 0 and not values[1:][restarts].any() and 4 * restarts.sum() < len(values))


def _aligned_with_cells(heading: Heading, grid: Grid) -> Heading:
    """Checks that no line has more cells than the header, except for R's row names."""
    width = (grid.widths or {}).get(heading.line or 0, grid.cells.width)
    if any(heading.labels[width:]) or width >= grid.cells.width:
        return heading
    longer = np.setdiff1d(np.arange(len(grid)), blank_rows(grid, width))
    if not len(longer):
        return heading
    first, last = grid.cells.to_series(0).str.strip_chars(), grid.cells.to_series(width)
    # An unquoted decimal comma in the last column would look just the same.
    split_number = grid.delimiter == "," and last.str.contains(r"^\d+$").all()
    numbered = _counts_rows(first.cast(int, strict=False)) and not split_number
    if (
        (grid.quoted or numbered)
        and 2 * len(longer) > len(grid)
        and first.n_unique() == len(grid)
        and len(blank_rows(grid, width + 1)) == len(grid)
    ):
        names, labels, units = (
            ["", *row[:-1]] for row in (heading.names, heading.labels, heading.units)
        )
        return Heading(names, labels, units, heading.line)
    spell = grid.data_file.options.spell
    raise grid.data_file.error(
        f"there are more cells than the {counted(width, 'header')} on line {heading.line}. Put "
        "quotes around a cell that holds the delimiter, as a decimal comma may; or give every "
        f"column a header; or give {spell('delimiter', 'MARK')} or {spell('header', 'LINE')}.",
        int(grid.lines[longer[0]]),
    )

"""Finds the headers among the first rows, with the titles above and the labels or units below."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from orchestrator.data_files.cells import MISSING, is_number, is_remark, is_word, plain
from orchestrator.data_files.data_file import counted, shown
from orchestrator.data_files.grid import Grid
from orchestrator.data_files.names import known_unit, split_unit
from orchestrator.data_files.titles import units_from_title

Row = list[str]


@dataclass(frozen=True)
class Heading:
    """What stands above each column: "" where nothing does."""

    names: Row
    #: A second row of headers, which the columns answer to as well.
    labels: Row
    units: Row
    #: The line of the names, or None.
    line: int | None = None


class _Top:
    """The first rows of a grid, with what they show of its columns."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self.numbers = np.array([[is_number(cell) for cell in row] for row in rows])
        self.words = np.array([[is_word(cell) for cell in row] for row in rows])
        self.filled = np.array([[cell != "" for cell in row] for row in rows])
        below_first = np.cumsum(self.numbers, axis=0) > 0
        self.numeric = self.numbers.sum(axis=0) > (self.words & below_first).sum(axis=0)
        self.numeric &= 2 * self.numbers.sum(axis=0) + 4 > self.words.sum(axis=0)
        numbered = self.numbers[:, self.numeric].any(axis=1)
        usual = self.filled[numbered] if numbered.any() else self.filled
        self.used = 3 * usual.sum(axis=0) >= len(usual)
        self.fill = self.filled[:, self.used].sum(axis=1)
        judged = self.numeric if self.numeric.any() else self.used
        self.wordy = self.words[:, judged].sum(axis=1) > self.numbers[:, judged].sum(axis=1)
        self.record = numbered & ~self.wordy

    def is_full(self, at: int) -> bool:
        """Whether the row names every column, but perhaps the first, and no two alike."""
        cells = [cell for cell, used in zip(self.rows[at], self.used, strict=True) if used]
        return all(cells[1:] or cells) and 2 * len(set(cells)) > len(cells)

    def is_setting(self, at: int) -> bool:
        """Whether the row could be a line such as "Year, 2020" above the table."""
        first, *others = [cell for cell in self.rows[at] if cell]
        apart = not self.filled[at : at + 10].any(axis=1).all()
        narrow = len(others) <= 1 and (self.used.sum() > 2 or first.endswith(":"))
        return is_word(first) and (apart or narrow)


def find_heading(grid: Grid) -> tuple[Heading, Grid]:
    """The headers, and the grid of the rows below them."""
    data_file, nothing = grid.data_file, [""] * grid.cells.width
    given = data_file.options.header
    if given == 0:
        return Heading(nothing, nothing, nothing), grid
    if given is not None:
        at = int(np.searchsorted(grid.lines, given))
        if at == len(grid) or grid.lines[at] != given or not any(grid.rows(at, 1)[0]):
            spelt = data_file.options.spell("header", given)
            raise data_file.error(f"there are no headers here, as {spelt} says. Correct it.", given)
        grid = grid.between(at, len(grid))
    top = _Top(grid.head())
    found = 0 if given else _header_row(top, grid)
    if found is None:
        first = int(top.record.argmax())
        while first and top.filled[first - 1].any() and not top.words[first - 1].any():
            first -= 1  # A record of missing marks.
        _note_titles(top.rows[:first], grid)
        data_file.note(
            "there are no headers, so the columns are called column 1, column 2 and so on."
        )
        return Heading(nothing, nothing, nothing), grid.between(first, len(grid))
    names, labels, units = list(top.rows[found]), list(nothing), list(nothing)
    if names[0].startswith("# ") and grid.delimiter == " ":  # As numpy writes a header.
        names[0] = names[0][2:]
    if found and top.filled[found - 1].sum() > 1 and not is_remark(top.rows[found - 1][0]):
        _take_groups(top, found - 1, names, units)
    elif found:
        title = "".join(top.rows[found - 1])
        units = units_from_title(title, names, data_file, int(grid.lines[found - 1]))
    _note_titles(top.rows[:found], grid)
    start = found + 1
    while start < min(len(top.rows) - 1, found + 4):
        row, line = top.rows[start], int(grid.lines[start])
        if _holds_units(top, start, grid):
            units = [new.strip("()[]-–— ") or old for new, old in zip(row, units, strict=True)]
            data_file.note("read as the columns' units.", line)
        elif not any(labels) and _holds_labels(top, start):
            labels = row
            data_file.note(f"read as a second row of headers: {_quoted(row)}.", line)
        elif not any(row) or not all(re.fullmatch(r"[-=:+ ]{3,}|", cell) for cell in row):
            break
        start += 1
    heading = Heading(names, labels, units, int(grid.lines[found]))
    return heading, grid.between(start, len(grid))


def _quoted(row: Row) -> str:
    return '"' + shown(", ".join(cell for cell in row if cell)) + '"'


def _note_titles(rows: list[Row], grid: Grid) -> None:
    if titles := [at for at, row in enumerate(rows) if any(row) and not row[0].startswith("```")]:
        count = counted(len(titles), grid.data_file.counted_in)
        text = "; ".join(_quoted(rows[at]) for at in titles[:3])
        grid.data_file.note(f"left out {count} above the table: {text}.", grid.lines[titles[0]])


def _header_row(top: _Top, grid: Grid) -> int | None:
    """The row of names, or None if the table starts with what can only be data."""
    rows = range(len(top.rows))
    wordy = [at for at in rows if top.wordy[at]]
    remarks = {at for at in wordy if is_remark(top.rows[at][0])}
    end = next((at for at in rows if top.record[at] and not top.is_setting(at)), len(rows))
    full = [at for at in wordy if at < end and top.is_full(at)]
    if full := [at for at in full if at not in remarks] or full[-1:]:
        if not top.numeric.any():
            return full[0]
        # Once a row has named every column, the next record ends the search.
        keyed = top.words[:, 0] & top.numeric[0]
        records = (at for at in rows[full[0] :] if top.record[at])
        end = next((at for at in records if not (keyed[at] and top.is_setting(at))), len(rows))
        return _best_of([at for at in full if at < end], top, grid)
    first = next((at for at in rows if top.record[at] and 2 * top.fill[at] > top.used.sum()), None)
    partial = [at for at in wordy[::-1] if first is None or at < first]
    if partial and 2 * (most := top.fill[partial].max()) > top.used.sum():
        return _best_of([at for at in partial[::-1] if top.fill[at] == most], top, grid)
    if first is None:
        return next((at for at in rows if any(top.rows[at])), 0)
    # R writes no header over its row names, which leaves one word over two columns.
    row_names = grid.quoted or (top.rows[first][0] in ("0", "1") and grid.delimiter == " ")
    if partial[:1] == [first - 1] and top.used.sum() == 2 and row_names:
        return first - 1
    return _numbered_header(top, first, grid)


def _best_of(full: list[int], top: _Top, grid: Grid) -> int:
    """Among rows that could each be the headers: the last, unless it belongs to the one above."""
    best = full[0]
    for at in full[1:]:
        row, above = top.rows[at], top.rows[best]
        if top.numbers[at].any() or _recurs(top, at):
            break
        if _are_units(top, at):
            continue
        if at > best + 1 or best != full[0]:
            best = at
        elif top.used.sum() == 1:
            # "about 3" under "distance" is a faulty record, which must not make that a title.
            best = best if re.search(r"\d", "".join(row)) else at
        elif above[0].endswith(":") or len(set(above)) < len(set(row)):
            best = at
        elif grid.delimiter == " " and above[0].istitle() and not re.search("[ _]", "".join(above)):
            best = at  # A title that happens to have a word for each column.
    return best


def _numbered_header(top: _Top, at: int, grid: Grid) -> int | None:
    """Decides on a first row with numbers in it: "species, 2019, 2020" or "point, 1, 2, 3, 4"."""
    row, line, data_file = top.rows[at], int(grid.lines[at]), grid.data_file
    numbers = [plain(cell) for cell, number in zip(row, top.numbers[at], strict=True) if number]
    whole = [int(number) for number in numbers if number.isdecimal()]
    if len(whole) == len(numbers) > 1:
        counting = whole[0] <= 1 and all(b == a + 1 for a, b in pairwise(whole))
        years = all(1900 < a < b < 2100 for a, b in pairwise(whole))
        below = [cell for row in top.rows[at + 1 :] for cell in row if is_number(cell)]
        cornered = not top.numbers[at, top.used][0] and not _recurs(top, at)
        if (counting or years) and (cornered or not all(cell.isdecimal() for cell in below)):
            data_file.note(f"read as the headers: {_quoted(row)}.", line)
            return at
    if len(whole) < len(numbers) and not top.words[at].any() and all(top.filled[at, top.used]):
        return None
    spell = data_file.options.spell
    raise data_file.error(
        f"{_quoted(row)} has numbers where headers are expected. Give {spell('header', line)} if "
        f"these are the headers, or {spell('header', 0)} if there are none.",
        line,
    )


def _take_groups(top: _Top, at: int, names: Row, units: Row) -> None:
    """From a row of merged cells above the names: names for the gaps, and units for each span."""
    if top.numbers[at].any():
        return
    unit = None
    for column, cell in enumerate(top.rows[at]):
        if cell:
            unit = known_unit(split_unit(cell)[1] or cell)
        names[column] = names[column] or cell
        units[column] = unit or ""


def _recurs(top: _Top, at: int) -> bool:
    """Whether a word of this row stands in a record too, as a header's would not."""
    later = [row for row, record in zip(top.rows, top.record, strict=True) if record]
    later = [row for row in later if row is not top.rows[at]]
    words = {cell for cell, word in zip(top.rows[at], top.words[at], strict=True) if word}
    return any(words.intersection(row) for row in later)


def _is_keyed(top: _Top, at: int) -> bool:
    """Whether the row begins with a label of the same make as the records': P1 above P2 and P3."""

    def make(row: Row) -> str:
        return re.sub(r"\d+", "0", re.sub("[A-Z]+", "A", re.sub("[a-z]+", "a", row[column])))

    column = int(top.used.argmax())
    makes = {make(row) for row, record in zip(top.rows, top.record, strict=True) if record}
    return bool(top.words[at, column]) and make(top.rows[at]) in makes


def _are_units(top: _Top, at: int) -> bool:
    cells = [cell for cell in top.rows[at] if plain(cell) not in MISSING]
    sure = [cell for cell in cells if known_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)]
    over_numbers = {cell for cell, yes in zip(top.rows[at], top.numeric, strict=True) if yes}
    record = top.numbers[at].any() or (top.rows[at][0] not in sure and _is_keyed(top, at))
    return bool(over_numbers.intersection(sure)) and not record


def _holds_units(top: _Top, at: int, grid: Grid) -> bool:
    row, options = top.rows[at], grid.data_file.options
    if _are_units(top, at):
        return True
    if not any(row) or not set(row) <= {"", "-", "–", "—"} or options.header:
        return False
    # Dashes alone: "no unit" in every column, or a record in which nothing was found.
    if any(set(row).intersection(later) - {""} for later in top.rows[at + 1 :]):
        return False
    if (top.used & ~top.numeric & ~top.filled[at]).any():
        return True
    raise grid.data_file.error(
        "a row of dashes under the headers may be a row of units or a record with every value "
        f"missing. Delete it, or give {options.spell('header', int(grid.lines[at - 1]))} to keep "
        "it as a record.",
        int(grid.lines[at]),
    )


def _holds_labels(top: _Top, at: int) -> bool:
    """Whether the row has a different word over each column of numbers, and no sign of data."""
    cells = [cell for cell, yes in zip(top.rows[at], top.numeric, strict=True) if yes and cell]
    if top.numbers[at].any() or not cells or len(set(cells)) < len(cells) or _recurs(top, at):
        return False
    if not all(is_word(cell) and not re.fullmatch(r"-?\d[ -~]*", cell) for cell in cells):
        return False
    keyless = not top.filled[at, top.used][0]
    return keyless or (len(cells) > 1 and not _is_keyed(top, at))

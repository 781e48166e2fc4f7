"""From a column's text to numbers.

Every spelling is rewritten as plain decimal text and parsed once, so the same digits give the same
bits whatever the separators were.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.arrays import BoolArray, FloatArray, IntArray
from orchestrator.data_files.data_file import shown
from orchestrator.data_files.grid import HEAD, Grid

_OTHER = {".": ",", ",": "."}
#: Has one mark, which could stand before three decimals or between thousands.
_EITHER = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
OPEN_CLASS = r"^(?:[~〜<>≤≥≦≧]=?|up to) ?| ?(?:[+~〜]|or (?:more|less)|以上|以下)$"


@dataclass(frozen=True)
class Parsed:
    #: NaN where the cell is empty or `unread`.
    values: FloatArray
    #: The rows that hold something other than a number, and that text, made `plain`.
    unread: IntArray
    text: pl.Series
    decimal: str

    def within(self, kept: BoolArray) -> "Parsed":
        """The same for a table of the `kept` rows alone."""
        stays, places = kept[self.unread], np.cumsum(kept) - 1
        unread = places[self.unread[stays]]
        return Parsed(self.values[kept], unread, self.text.filter(stays), self.decimal)


def _pattern(decimal: str) -> str:
    grouped = [rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in (_OTHER[decimal], " '’")]
    lakhs = [r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"] if decimal == "." else []
    whole = "|".join(["[0-9]+", *grouped, *lakhs])
    fraction = r"\.[0-9]*" if decimal == "." else ",[0-9]+"
    return rf"^[+-]?(?:(?:{whole})(?:{fraction})?|[{decimal}][0-9]+)(?:e[+-]?[0-9]+)?$"


_MARKS = [".", ",", "．", "，"]
_NUMBER = {decimal: _pattern(decimal) for decimal in _OTHER}


def plain(cells: pl.Series) -> pl.Series:
    """Lower case and trimmed, with full-width forms, odd spaces and the minus sign made ASCII."""
    # NFKC would make 102 of 10², and 12 of 1② or of a number with a footnote mark.
    guarded = cells.str.replace_all(r"\p{No}", "?")
    text = guarded.str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    return text.str.replace(r"^[−–]([0-9.,])", "-$1").str.replace("e−", "e-", literal=True)


def spells_number(text: pl.Series) -> pl.Series:
    """Where `plain` text is a number under either decimal mark."""
    return text.str.contains("|".join(_NUMBER.values()))


def from_plain(text: pl.Series, decimal: str) -> FloatArray:
    """The numbers in `plain` text, and NaN for anything else."""
    digits = text.str.replace_all(f"[{_OTHER[decimal]} '’]", "").str.replace(",", ".", literal=True)
    values = digits.cast(pl.Float64, strict=False).to_numpy(writable=True)
    values[~text.str.contains(_NUMBER[decimal]).fill_null(False).to_numpy()] = np.nan
    values[np.isinf(values)] = np.nan
    return values


def parse(grid: Grid, key: str, *, strict: bool = True) -> Parsed:
    """A column's numbers. Unless `strict`, a doubtful decimal mark is taken for a point."""
    cells = grid.cells.get_column(key)
    quick, decimal = _quickly(grid, key, strict)
    values = quick.to_numpy(writable=True)
    rows = np.flatnonzero(~np.isfinite(values))
    text = cells.clear()
    if len(rows):
        text = plain(cells.gather(rows)).fill_null("")
        values[rows] = from_plain(text, decimal)
        unread = np.isnan(values[rows]) & (text != "").to_numpy()
        rows, text = rows[unread], text.filter(unread)
    return Parsed(values, rows, text, decimal)


def _quickly(grid: Grid, key: str, strict: bool) -> tuple[pl.Series, str]:
    """The cells that polars can read as they stand, and the decimal mark for the others."""
    cells = grid.cells.get_column(key)
    if grid.stored is not None and key in grid.stored:
        return grid.stored.get_column(key), decimal_mark(grid, key, strict=strict)
    if not _has_marks(cells.head(HEAD)):
        whole = cells.cast(pl.Int64, strict=False)
        if not whole.has_nulls() or not _has_marks(cells.filter(whole.is_null())):
            return whole.cast(pl.Float64), "."
    if (decimal := decimal_mark(grid, key, strict=strict)) == ",":
        if (pointed := cells.str.contains(".", literal=True)).any():
            cells = cells.set(pointed.fill_null(False), None)
        cells = cells.str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False), decimal


def _has_marks(cells: pl.Series) -> bool:
    if len(cells) <= HEAD:  # A call to polars costs more, which tells in a wide table.
        return any(mark in "".join(filter(None, cells.to_list())) for mark in _MARKS)
    return cells.str.contains_any(_MARKS).any()


def decimal_mark(grid: Grid, key: str, *, strict: bool = True) -> str:
    """The column's decimal mark: the option, else what the column shows, else what the other
    columns show, else the custom of the delimiter. If `strict`, real doubt is an error."""
    if grid.data_file.options.decimal:
        return grid.data_file.options.decimal
    cells = _written(grid, key)
    if mark := _shown_mark(cells.head(HEAD)):
        return mark
    if not _has_marks(cells):
        return "."
    if mark := _shown_mark(cells):
        return mark
    text = plain(cells).str.replace_all(OPEN_CLASS, "")
    doubtful = text.str.contains(_EITHER).fill_null(False)
    if not doubtful.any():
        return "."
    others = {_shown_mark(_written(grid, other).head(10 * HEAD)) for other in grid.cells.columns}
    if len(marks := others - {None}) == 1:
        return marks.pop() or "."
    at = int(doubtful.arg_true()[0])
    custom = not marks and not _has_rival(grid, "," if "." in text[at] else ".")
    mark = _customary_mark(text, text.filter(doubtful), grid.delimiter) if custom else None
    if mark or not strict:
        return mark or "."
    spell, cell = grid.data_file.options.spell, shown(text[at])
    raise grid.data_file.error(
        f"{cell} may mean {cell.replace(',', '.')} or {cell.replace(',', '').replace('.', '')}. "
        f"Say which mark is the decimal one: {spell('decimal', 'point')} or "
        f"{spell('decimal', 'comma')}.",
        grid.lines[at],
    )


def _has_rival(grid: Grid, mark: str) -> bool:
    """With 1.234 in one column and 1,234 in another, one of the two is in thousands."""
    pattern = rf"^\s*-?\d{{1,3}}[{mark}]\d{{3}}\s*$"
    columns = (_written(grid, key).head(10 * HEAD) for key in grid.cells.columns)
    return grid.delimiter != "," and any(cells.str.contains(pattern).any() for cells in columns)


def _written(grid: Grid, key: str) -> pl.Series:
    """The cells that were written as text. A stored number has no decimal mark to doubt."""
    cells = grid.cells.get_column(key)
    if grid.stored is None or key not in grid.stored:
        return cells
    return cells.set(grid.stored.get_column(key).is_not_null(), None)


def _shown_mark(cells: pl.Series) -> str | None:
    """The mark under which more cells are numbers, in a column that is mostly numbers."""
    text = plain(cells.drop_nulls()).str.replace_all(f"{OPEN_CLASS}| ?%$", "")
    point, comma = (int(text.str.contains(_NUMBER[mark]).sum()) for mark in ".,")
    if point == comma or 4 * max(point, comma) < text.str.contains("[0-9]").sum():
        return None
    return "." if point > comma else ","


def _customary_mark(text: pl.Series, doubtful: pl.Series, delimiter: str | None) -> str | None:
    """For a file whose only marks stand before exactly three digits."""
    commas = doubtful.str.contains(",", literal=True)
    # Counts such as 12 and 1.200 mix whole numbers in. A column of three decimals has none.
    mixed = text.str.contains(r"^[+-]?[0-9]+$").any()
    if not commas.any():
        return "." if delimiter == "," or (delimiter != ";" and not mixed) else None
    if commas.all() and delimiter == ";" and not mixed:
        return ","
    # Whoever writes 12 for a whole number would write 1,2 and not 1,200 for a fraction.
    if commas.all() and delimiter == "," and mixed and doubtful.str.ends_with("0").any():
        return "."
    return None

"""From a column's text to labels that are the same however the file was saved."""

import re

import numpy as np
import polars as pl

from estimators.arrays import IntArray, TextArray
from orchestrator.data_files import limits
from orchestrator.data_files.data_file import counted, shown
from orchestrator.data_files.dates import iso_dates
from orchestrator.data_files.grid import Grid
from orchestrator.data_files.numbers import decimal_mark, from_plain, plain

#: Fewer than in a column of numbers, and in this letter case only: Na and none may be names.
_MISSING = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "*", "-", "–", "—", "―", "−"]
_DITTO = ['"', "''", "”", "„", "〃", "同上", "ditto", "do."]
_WIDE = {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_WIDE |= {"\u3000": " ", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\r\n": "\n"}
#: A number with a mark or a signed exponent in it. 007, 007.5 and 2E3 are codes.
_FORMATTED = r"^-?(?:0|[1-9][0-9]*)(?:[.,][0-9]+|[ '’][0-9]{3})*(?:[eE][+-][0-9]+|[.,][0-9]+)$"
_ROUNDED = r"^[1-9][.,][0-9]{2,5}E\+(?:0[7-9]|1[0-9])$"
_GROUPED = r"^-?[1-9][0-9]{0,2}(?:[ '’][0-9]{3})+$"
#: Dates and near misses are looked for label by label, which is too slow for a column of ids.
_GROUPS = 100_000


def read_labels(grid: Grid, key: str, column: str, fill: bool) -> tuple[TextArray, IntArray]:
    """The labels, and the rows where they are missing."""
    written, codes = _distinct(grid.cells.get_column(key).fill_null(""))
    text = _tidied(written)
    empty, marked = (text == "").to_numpy(), text.is_in(_MISSING).to_numpy()
    text = _respelt(text.set(pl.Series(marked), ""), grid, key, column)
    if (is_ditto := text.str.to_lowercase().is_in(_DITTO).to_numpy()).any():
        codes = _repeated(codes, is_ditto, grid, column)
    if fill and empty.any():
        codes = _filled(codes, empty, grid, column)
    longest = max(int(text.str.len_chars().to_numpy().max()), 1)
    if 4 * longest * len(codes) > 4 * limits.BYTES:
        raise grid.data_file.error(f"{shown(column)} holds text too long for a label. Shorten it.")
    labels = np.array(text.to_list(), dtype=f"U{longest}")
    missing = empty | marked
    return labels.take(codes), np.flatnonzero(missing[codes]) if missing.any() else codes[:0]


def _distinct(cells: pl.Series) -> tuple[pl.Series, IntArray]:
    """The different cells, and which of them each row holds."""
    # Most columns of labels show all of them early on, which saves a pass.
    for sample in (cells.head(2000), cells):
        distinct = sample.unique(maintain_order=True)
        if sample is cells or 4 * len(distinct) < len(sample):
            codes = cells.cast(pl.Enum(distinct), strict=False)
            if not codes.has_nulls():
                break
    return distinct, codes.to_physical().to_numpy()


def _tidied(text: pl.Series) -> pl.Series:
    if text.str.contains(r"[^ -~]").any():
        text = text.str.normalize("NFC").str.replace_many(_WIDE)
    if text.str.starts_with('="').any():  # An export's guard against 007 becoming 7.
        text = text.str.replace(r'^="([^"]*)"$', "$1")
    return text.str.strip_chars()


def _respelt(text: pl.Series, grid: Grid, key: str, column: str) -> pl.Series:
    """One spelling for each number, truth value and date, which programs write as they please."""
    text = _respelt_numbers(text, grid, key)
    if len(text) > _GROUPS:
        return text
    labels = text.filter(text != "").unique(maintain_order=True).to_list()
    if {label.lower() for label in labels} <= {"true", "false"}:
        return text.str.to_lowercase()
    if dates := iso_dates(labels, column, grid.data_file):
        return text.replace(dates)
    alike: dict[str, str] = {}
    for label in labels:
        first = alike.setdefault(re.sub(r"\s+", " ", label.casefold()).rstrip("."), label)
        if first != label:
            grid.data_file.warn(
                f'{shown(column)} has both "{shown(first)}" and "{shown(label)}", which count as '
                "different labels. If they are one, spell them alike."
            )
            break
    return text


def _respelt_numbers(text: pl.Series, grid: Grid, key: str) -> pl.Series:
    formatted = text.str.contains(f"{_FORMATTED}|{_GROUPED}")
    if not formatted.any():
        return text
    whole = text.str.replace(r"^(-?(?:0|[1-9][0-9]*))[.,]00?$", "$1")
    if not (formatted | text.str.contains("^-?[0-9]*$")).all():
        return whole
    numbers = text.filter(formatted)
    if len(rounded := numbers.filter(numbers.str.contains(_ROUNDED))):
        raise grid.data_file.error(
            f"{rounded[0]} looks like a long code that a spreadsheet has rounded. Format the "
            "column as text or whole numbers, and save it again."
        )
    stored = grid.stored is not None and key in grid.stored and grid.stored[key].count() > 0
    values = from_plain(plain(numbers), "." if stored else decimal_mark(grid, key))
    if np.isnan(values).any() or (abs(values) >= 2**53).any():
        return whole
    shortest = pl.Series(values + 0.0).cast(pl.String).str.strip_suffix(".0")
    # Plots 1.1 and 1.10 are two plots.
    if shortest.n_unique() < whole.filter(formatted).n_unique():
        return whole
    return text.clone().scatter(formatted.arg_true(), shortest)


def _repeated(codes: IntArray, is_ditto: np.ndarray, grid: Grid, column: str) -> IntArray:
    """Gives each ditto mark the label above it."""
    marked = is_ditto[codes]
    grid.data_file.note(
        f"{counted(marked.sum(), 'ditto mark')} in {shown(column)} took the label above.",
        grid.lines[marked.argmax()],
    )
    return codes[np.maximum.accumulate(np.where(marked, 0, np.arange(len(codes))))]


def _filled(codes: IntArray, empty: np.ndarray, grid: Grid, column: str) -> IntArray:
    """Carries each label down over the empty cells below it, if that is how the column is kept.

    Where labels are written out row after row, an empty cell is a missing label.
    """
    blank = empty[codes]
    above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))
    filled = blank & ~blank[above]
    repeats = np.count_nonzero((codes[1:] == codes[:-1]) & ~blank[1:])
    if not filled.any() or 10 * repeats > np.count_nonzero(~blank):
        return codes
    grid.data_file.note(
        f"{counted(filled.sum(), 'empty cell')} in {shown(column)} took the label above.",
        grid.lines[filled.argmax()],
    )
    return codes[above]

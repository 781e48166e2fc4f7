"""The `Sheet` that the reader returns."""

import logging
import re
from collections import Counter
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import polars as pl

from estimators.arrays import BoolArray, FloatArray, IntArray, TextArray
from orchestrator.data_files.cells import MISSING, is_number, is_word, plain
from orchestrator.data_files.codes import suspected_codes
from orchestrator.data_files.data_file import counted, listed, shown
from orchestrator.data_files.grid import HEAD, Grid
from orchestrator.data_files.groupings import group_labels, grouping_of
from orchestrator.data_files.labels import read_labels
from orchestrator.data_files.names import Header, HeaderIndex, known_unit
from orchestrator.data_files.numbers import (
    OPEN_CLASS,
    Parsed,
    from_plain,
    parse,
    spells_number,
)
from orchestrator.data_files.row_filter import kept_rows
from workers.kind import DataError
from workers.sheet import Grouping

#: A wide table could have the same thing said of each of a thousand columns.
_NOTES_ON_A_TOPIC = 8
_FRACTION = r"^\s*[+-]?(?:\d*[.,]\d*[1-9]\d*(?:[eE][+-]?\d+)?|\d+[eE]-\d+)\s*$"


class GridSheet:
    """A grid of data rows under their headers. A column is parsed when it is asked for."""

    def __init__(
        self, grid: Grid, headers: dict[str, Header], row_names: str | None, *, whole: bool = False
    ) -> None:
        self._whole, self._source = grid, grid.data_file
        self._filters = not whole and grid.data_file.options.keep is not None
        self._keys = {header.name: key for key, header in headers.items()}
        self._headers, self._row_names = headers, row_names
        self._index = HeaderIndex(list(headers.values()))
        self._noted: set[tuple[str, str]] = set()
        self._notes: Counter[str] = Counter()
        self._groupings: dict[str, Grouping | None] = {}
        self._said: set[tuple[str, bool]] = set()

    @property
    def name(self) -> str:
        return self._source.name

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._keys)

    def __len__(self) -> int:
        return len(self._grid)

    def find(self, *names: str) -> str | None:
        for name in names:
            found = self._index.matches(name)
            if len(found) > 1:
                raise self._source.error(
                    f"{shown(name)} could be any of the columns {listed(found)}. Name one in "
                    "full, or give them different headers."
                )
            if found:
                return found[0]
        return None

    def require(self, *names: str, option: str) -> str:
        if (column := self.find(*names)) is None:
            raise self._source.error(
                f"no column is called {shown(names[0])!r}. The columns are "
                f"{listed(self.columns)}. Name one with {option}."
            )
        return column

    def unit(self, column: str) -> str | None:
        return self._headers[self._key(column)].unit

    def is_numeric(self, column: str) -> bool:
        key = self._key(column)
        if key == self._row_names:
            return False
        parsed = self._parse(key, strict=False)
        if parsed.text.is_empty():
            return bool(np.isfinite(parsed.values).any())
        words = parsed.text.filter(~parsed.text.is_in(MISSING))
        bare = self._without_unit(words, column).str.replace_all(f"{OPEN_CLASS}|%$", "")
        nearly = int(spells_number(bare).sum()) if len(words) else 0
        return bool(np.isfinite(parsed.values).sum() + nearly > len(words) - nearly)

    def numbers(
        self,
        column: str,
        *,
        words: Mapping[str, float] | None = None,
        open_classes: bool = False,
        unit_handled: bool = False,
    ) -> FloatArray:
        key = self._key(column)
        parsed = self._parse(key)
        values = parsed.values
        values += 0.0  # A workbook has no -0.
        missing = np.isnan(values)
        if len(parsed.unread):
            named = self._read_the_rest(parsed, column, words or {}, open_classes)
            missing = np.isnan(values)
            missing[named] = False
        self._note_missing(column, np.flatnonzero(missing))
        self._warn_of_codes(column, values)
        if (unit := self.unit(column)) and not unit_handled:
            self._note("unit", column, f"{shown(column)} is used as it stands, in {shown(unit)}.")
        return values

    def labels(self, column: str, *, fill: bool = True) -> TextArray:
        # A label that covers the rows below it may stand in a row that is not kept.
        labels, missing = read_labels(self._whole, self._key(column), column, fill)
        if self._filters:
            labels = labels[self._kept]
            missing = np.flatnonzero(labels == "")
        self._note_missing(column, missing)
        return labels

    def place(self, row: int) -> str:
        return self._source.place(int(self._grid.lines[row]))

    def cell(self, row: int, column: str) -> str:
        text = shown(self._grid.cells.get_column(self._key(column))[int(row)] or "") or "(empty)"
        return f"{self.place(row)}: {shown(column)} = {text}"

    def grouping(self, column: str) -> Grouping | None:
        if column not in self._groupings:
            text = group_labels(self._whole.cells.get_column(self._key(column)))
            if text is not None and self._filters:
                text = text.filter(self._kept)
            self._groupings[column] = None if text is None else grouping_of(column, text)
        return self._groupings[column]

    def has_fractions(self, column: str) -> bool:
        cells = self._whole.cells.get_column(self._key(column)).head(HEAD)
        return bool(cells.str.contains(_FRACTION).any())

    def say(self, message: str, *, warning: bool = False, once_for: str | None = None) -> None:
        if (topic := (once_for or message, warning)) not in self._said:
            self._said.add(topic)
            level = logging.WARNING if warning else logging.INFO
            logging.getLogger("mcstudy").log(level, "%s", message)

    def refuse(self, rows: BoolArray, column: str, problem: str) -> None:
        if rows.any():
            raise self._cell_error(int(rows.argmax()), column, problem)

    @cached_property
    def _kept(self) -> BoolArray:
        whole = GridSheet(self._whole, self._headers, self._row_names, whole=True)
        return kept_rows(self._source, whole._readings)

    @cached_property
    def _grid(self) -> Grid:
        return self._whole.without(np.flatnonzero(~self._kept)) if self._filters else self._whole

    def _parse(self, key: str, *, strict: bool = True) -> Parsed:
        # All the rows have a say in the decimal mark.
        parsed = parse(self._whole, key, strict=strict)
        return parsed.within(self._kept) if self._filters else parsed

    def _readings(self, name: str) -> list[pl.Series]:
        """A column for a condition: as numbers where it holds them, and as labels."""
        column = self.require(name, option="its header, and put single quotes around text")
        if not self.is_numeric(column):
            return [pl.Series(self.labels(column)).replace("", None)]
        written = self.labels(column, fill=False)
        given = written[written != ""]
        # A year that stands only on its group's first row is a label, and a measurement is not.
        sparse = written[0] != "" and 2 * len(given) <= len(written)
        if sparse and len(set(given)) == len(given) and np.char.isdigit(given).all():
            text = pl.Series(self.labels(column)).replace("", None)
            return [text.cast(pl.Float64), text]
        parsed = self._parse(self._key(column))
        if len(parsed.unread):
            # Other text is then a missing value, so that a condition can leave its rows out.
            bare = self._without_unit(parsed.text, column).str.replace(" ?%$", "e-2")
            parsed.values[parsed.unread] = from_plain(
                bare.str.replace_all(OPEN_CLASS, ""), parsed.decimal
            )
        return [pl.Series(parsed.values, nan_to_null=True), pl.Series(written).replace("", None)]

    def _warn_of_codes(self, column: str, values: FloatArray) -> None:
        if (rows := suspected_codes(values)) is None:
            return
        codes = ",".join(f"{code:.15g}" for code in np.unique(values[rows])[:5])
        self._source.warn(
            f"{shown(column)} = {codes} stands far from the rest of its column, in "
            f"{counted(rows.sum(), 'cell')}, and is used as a number. If it means that the value "
            f"is missing, give {self._source.options.spell('na_values', codes)}.",
            self._grid.lines[rows.argmax()],
        )

    def _key(self, column: str) -> str:
        return self._keys[column if column in self._keys else self._required(column)]

    def _required(self, column: str) -> str:
        return self.require(column, option="its header")

    def _cell_error(self, row: int, column: str, problem: str) -> Exception:
        return DataError(f"{self.cell(row, column)} {problem}")

    def _read_the_rest(
        self, parsed: Parsed, column: str, words: Mapping[str, float], open_classes: bool
    ) -> IntArray:
        """Fills in words, percentages and open classes, and gives the rows of the words."""
        rows, text, values = parsed.unread, parsed.text, parsed.values
        bare = self._without_unit(text, column).str.replace(" ?%$", "e-2")
        if open_classes:
            bare = bare.str.replace_all(OPEN_CLASS, "")
        values[rows] = from_plain(bare, parsed.decimal)
        if (percent := text.str.ends_with("%")).any() and self.unit(column) != "%":
            self._check_percentages(values, rows[percent.to_numpy()], column)
        # ">25" beside a class 25 says nothing of its own class value.
        for row in rows[text.str.contains("^[<>][^=]").to_numpy()] if open_classes else ():
            if np.count_nonzero(values[max(row - 1, 0) : row + 2] == values[row]) > 1:
                problem = "has no class value of its own. Write it as in ~0.2 or 26+."
                raise self._cell_error(int(row), column, problem)
        named = text.is_in(list(words)).to_numpy() if words else np.zeros(len(rows), dtype=bool)
        values[rows[named]] = [words[word] for word in text.filter(named)]
        wrong = np.isnan(values[rows]) & ~named & ~text.is_in(MISSING).to_numpy()
        if wrong.any():
            at = int(wrong.argmax())
            advice = self._advice(text[at], int(rows[at]), column, parsed.decimal, words)
            raise self._cell_error(int(rows[at]), column, advice)
        return rows[named]

    def _without_unit(self, text: pl.Series, column: str) -> pl.Series:
        """A cell may repeat its column's unit."""
        unit = self.unit(column)
        return text.str.strip_suffix(unit).str.strip_chars() if unit and known_unit(unit) else text

    def _check_percentages(self, values: FloatArray, rows: IntArray, column: str) -> None:
        others = np.delete(values, rows)
        if (abs(others) > 1).any():
            problem = "is a percentage among plain numbers. Write them all in one way."
            raise self._cell_error(int(rows[0]), column, problem)
        self._note("percent", column, f"{shown(column)} is read as shares: 50% is 0.5.")

    def _advice(
        self, text: str, row: int, column: str, decimal: str, words: Mapping[str, float]
    ) -> str:
        spell = self._source.options.spell
        mark, other = ("point", "comma") if decimal == "." else ("comma", "point")
        if np.isfinite(from_plain(pl.Series([text]), "," if decimal == "." else "."))[0]:
            return (
                f"is not a number with a decimal {mark}. Use one decimal mark throughout; for a "
                f"{other}, give {spell('decimal', other)}."
            )
        if text == plain(column):
            return "repeats the header. Keep one table in a file, with a column for the group."
        if text == "#formula":
            return "is a formula with no saved value. Open the workbook and save it again."
        if re.search(OPEN_CLASS, text) and is_number(text):
            return "is an open class, where an exact number is needed."
        if (parts := re.fullmatch(r"[\d.,]+ ?(\D.*)", text)) and known_unit(parts[1]):
            return "has a unit in the cell. Write the number alone, and the unit in the header."
        allowed = "".join(f" or {word}" for word in list(words)[:1])
        advice = f"is not a number. Write a number{allowed}, or NA if the value is missing."
        if (
            row < 3
            and is_word(text)
            and not re.search(r"\d", text)
            and self._source.options.header is None
        ):
            line = int(self._grid.lines[row])
            advice += f" If the headers stand here, give {spell('header', line)}."
        return advice

    def _note_missing(self, column: str, rows: IntArray) -> None:
        if len(rows):
            first = f"{self._source.counted_in} {self._grid.lines[rows[0]]}"
            where = f"on {first}" if len(rows) == 1 else f"the first on {first}"
            text = f"{shown(column)} has {counted(len(rows), 'missing cell')}, {where}."
            self._note("missing cells", column, text)

    def _note(self, topic: str, column: str, text: str) -> None:
        if (topic, column) in self._noted:
            return
        self._noted.add((topic, column))
        self._notes[topic] += 1
        if self._notes[topic] <= _NOTES_ON_A_TOPIC:
            self._source.note(text)
        elif self._notes[topic] == _NOTES_ON_A_TOPIC + 1:
            self._source.note(f"{text} Extra columns like this are not listed.")

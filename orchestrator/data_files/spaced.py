"""From space-separated text to a grid.

Spaces do not show where a cell is empty or where it holds two words, so every record must come
out with the same number of cells: split at runs of spaces, at single spaces, at wide gaps, or at
the gutters of aligned columns.
"""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.arrays import BoolArray
from orchestrator.data_files import limits
from orchestrator.data_files.cells import REMARK, is_number, is_word
from orchestrator.data_files.data_file import DataFile, counted
from orchestrator.data_files.delimiters import WORD
from orchestrator.data_files.grid import HEAD, Grid, frame_of
from orchestrator.data_files.names import known_unit
from orchestrator.data_files.totals import TOTAL

_SINGLY = r'(?:"(?:[^"]|"")*"|[^ ]*) '
_PHRASE = r"\S+(?: \S+)*"


def read_spaced(content: bytes, data_file: DataFile, height: int) -> Grid:
    text = pl.Series([content.decode().replace("\r", "")]).str.split("\n").explode().head(height)
    first = _first_record(text.head(HEAD + (data_file.options.header or 0)).to_list(), data_file)
    above, body = text.head(first).to_list(), text.slice(first)
    trimmed = body.str.strip_chars()
    aside = (trimmed.is_in(["", '""']) | trimmed.str.contains(REMARK)).to_numpy()
    records = body.filter(~aside)
    lines = np.flatnonzero(~aside) + first + 1
    header = next((line for line in reversed(above) if any(_words(line))), "")
    cells, ragged, named = _split(records, header, data_file, int(lines[0]) if len(lines) else 1)
    width = len(cells.columns)
    if ragged.any():
        if (wrong := ragged & ~_is_total(records)).any():
            at = int(wrong.argmax())
            option = data_file.options.spell("header", int(lines[0]))
            raise data_file.error(
                f"spaces split this line into {counted(len(_words(records[at])), 'cell')}, and "
                f"others into {width}. Write NA in empty cells, and put quotes around text that "
                "holds spaces." + f" If the headers stand here, give {option}." * (at == 0),
                int(lines[at]),
            )
        data_file.note(f"left out {counted(ragged.sum(), 'row')} of totals.", lines[ragged][0])
    top = [named if line is header and named else _heading(line, width) for line in above]
    return Grid(
        data_file,
        pl.concat([frame_of(top, width), cells.filter(~ragged)]),
        np.concatenate([np.arange(1, first + 1), lines[~ragged]]),
        widths={at + 1: len(row) for at, row in enumerate(top)},
    )


def _is_total(records: pl.Series) -> BoolArray:
    return records.str.extract(r"^[\s\d]*(\S+)").str.contains(TOTAL).to_numpy()


def _words(line: str) -> list[str]:
    return [_unquoted(word) for word in re.findall(WORD, line)]


def _unquoted(word: str) -> str:
    quoted = len(word) > 1 and word[0] == word[-1] == '"'
    return word[1:-1].replace('""', '"') if quoted else word


def _first_record(lines: list[str], data_file: DataFile) -> int:
    """The first line of the run whose cells are numbers where the later lines' are."""
    if data_file.options.header is not None:
        return min(data_file.options.header, len(lines))
    rows = [[] if re.match(REMARK, line) else _words(line) for line in lines]
    numbered = [row for row in rows if any(map(is_number, row))]
    if not numbered:
        return next((at + 1 for at, row in enumerate(rows) if row), 0)
    typical = numbered[len(numbered) // 2]
    words = sum(map(is_word, typical))

    def is_record(row: list[str]) -> bool:
        extra = sum(map(is_word, row)) - words
        if len(row) == len(typical):
            pairs = zip(row, typical, strict=True)
            return not any(is_word(cell) and is_number(usual) for cell, usual in pairs)
        return bool(row) and extra <= 0 and 2 * len(row) > len(typical)

    # The header is the last line above the first record to have words enough for every column.
    first = next(at for at, row in enumerate(rows) if is_record(row))
    wide = [at for at in range(first) if any(rows[at]) and len(rows[at]) >= len(typical) - 1]
    wordy = [
        at
        for at in wide
        if not _has_number(rows[at] if len(rows[at]) <= len(typical) else _joined(rows[at]))
    ]
    wordy = [at for at in wordy if len(rows[at]) >= len(typical)] or wordy
    return wordy[-1] + 1 if wordy and any(map(_has_number, rows[wordy[-1] + 1 : first])) else first


def _has_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def _joined(words: list[str]) -> list[str]:
    """Headers such as "Qtr 1" and "Distance (m)" put together again."""
    cells: list[str] = []
    for word in words:
        if cells and is_word(cells[-1]) and " " not in cells[-1] and _is_suffix(word):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _is_suffix(word: str) -> bool:
    return word.isdigit() or word.startswith(("(", "[")) or known_unit(word) is not None


def _heading(line: str, width: int) -> list[str]:
    """A line above the records as a cell for each column, or else as one cell."""
    words = _words(line.removeprefix("#"))
    if not any(words):
        return []
    singly = [_unquoted(cell[:-1]) for cell in re.findall(_SINGLY, f"{line} ")]
    readings = (words, re.findall(_PHRASE, line), _joined(words), singly)
    fitting = [cells for size in (width, width - 1) for cells in readings if len(cells) == size]
    remark = line.startswith("#") and len(words) != width
    if fitting and line.startswith("#") and not remark:
        return [f"# {words[0]}", *words[1:]]
    return fitting[0] if fitting and not remark else [line]


def _split(
    records: pl.Series, header: str, data_file: DataFile, line: int
) -> tuple[pl.DataFrame, BoolArray, list[str] | None]:
    """The cells, which records do not fit, and the header's cells if only position tells them."""
    judged = ~_is_total(records)
    if records.is_empty():
        return frame_of([], max(len(_words(header)), 1)), judged, None
    limits.check_shape(data_file, len(records), records.str.count_matches(WORD).to_numpy().max())
    for cells in _ways_to_split(records):
        sizes = cells.list.len().to_numpy()
        width = int(sizes[judged.argmax()])
        limits.check_shape(data_file, len(records), width)
        headed = len(_heading(header, width)) > 1 or len(_words(header)) <= 1
        if (sizes[judged] == width).all() and width > 1 and headed:
            return _columns(cells, width), sizes != width, None
    if aligned := _aligned([header, *records]):
        return frame_of(aligned[1:], len(aligned[0])), np.zeros_like(judged), aligned[0]
    cells = records.str.extract_all(WORD)
    sizes = cells.list.len().to_numpy()
    width = int(np.bincount(sizes).argmax())
    if (sizes[judged] == width).all() and len(_words(header)) > width > 1:
        raise data_file.error(
            f"spaces split the headers into {len(_words(header))} cells, and the lines below into "
            f"{width}. Put quotes around headers that hold spaces, and write NA in empty cells.",
            line - 1,
        )
    return _columns(cells, width), sizes != width, None


def _ways_to_split(records: pl.Series) -> Iterator[pl.Series]:
    yield records.str.extract_all(WORD)
    yield (records + " ").str.extract_all(_SINGLY)
    yield records.str.extract_all(_PHRASE)


def _columns(cells: pl.Series, width: int) -> pl.DataFrame:
    def column(at: int) -> pl.Series:
        text = cells.list.get(at, null_on_oob=True).alias(str(at))
        if not text.str.starts_with('"').any():
            return text
        inside = text.str.extract(r'^"(.*)" ?$').str.replace_all('""', '"', literal=True)
        return inside.fill_null(text)

    return pl.DataFrame([column(at) for at in range(width)])


def _aligned(lines: list[str]) -> list[list[str]] | None:
    """The cells between gutters that run down every line, if each column has a header."""
    length = max(map(len, lines))
    if length * len(lines) > limits.CELLS // 10:
        return None
    inked = (np.array([line.ljust(length) for line in lines]).view(np.uint32) != ord(" ")).reshape(
        len(lines), length
    )
    pattern = "".join("x" if ink else " " for ink in inked.any(axis=0))
    spans = [found.span() for found in re.finditer("x+", pattern)]
    # "Qtr 1" over numbers that fill only one of its words is a single column.
    merged: list[tuple[int, int]] = []
    for start, stop in spans:
        parts = [merged[-1], (start, stop)] if merged and start - merged[-1][1] == 1 else []
        if any(not inked[1:, a:b].any() for a, b in parts):
            merged[-1] = (merged[-1][0], stop)
        else:
            merged.append((start, stop))
    rows = [[line[start:stop].strip() for start, stop in merged] for line in lines]
    run_together = any(
        len(words := cell.split()) > 1 and not is_word(words[0]) for row in rows for cell in row
    )
    return rows if len(merged) > 1 and all(rows[0][1:]) and not run_together else None

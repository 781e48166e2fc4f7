"""Tells what separates the columns of a text file."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from orchestrator.data_files.cells import is_number, is_remark, is_word
from orchestrator.data_files.data_file import DataFile
from orchestrator.data_files.names import known_unit

#: In order of preference. The last stands for a single column.
_CANDIDATES = ("\t", ";", "|", ",", " ", "")
WORD = r'"(?:[^"]|"")*"|[^ \t\u3000]+'


@dataclass(frozen=True)
class _Split:
    """How well a delimiter explains the first lines."""

    delimiter: str
    #: Lines that it splits, and that then hold a number.
    records: int
    #: Characters within numbers. The wrong delimiter cuts numbers up or leaves them joined.
    digits: int
    #: 2 if a line of words above the records is as wide as they are, 1 if one cell short, else 0.
    headed: int
    #: Whether it cuts the records into different numbers of cells.
    partial: bool = False


def find_delimiter(lines: list[str], data_file: DataFile) -> str:
    """The delimiter, or "" for a single column."""
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not is_remark(line)] or lines
    text = "".join(lines).replace("\u3000", " ")
    splits = [_try(delimiter, lines) for delimiter in _CANDIDATES if delimiter in text]
    most = max(split.records for split in splits)
    if most == 0:
        return _among_words(lines)
    splits = [split for split in splits if 2 * split.records > most - (split.headed == 2)]
    # Spaces and decimal commas occur inside cells, so a mark that explains the header wins.
    marks = [split for split in splits if split.headed == 2 and split.delimiter not in (" ", "")]
    spaces = [split for split in splits if split.headed == 2 and split.delimiter == " "]
    if spaces and spaces[0].partial and splits[-1].records >= spaces[0].records:
        spaces = [split for split in splits if split.delimiter == ""] or spaces
    best = max(marks or spaces or splits, key=lambda split: (split.headed, split.digits))
    if not best.headed and any(re.fullmatch(r"-?\d+,\d+", line) for line in lines):
        return _comma_between_digits(lines, data_file) if best.delimiter == "" else best.delimiter
    return best.delimiter


def _cells(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        rows = [[word.strip('"') for word in re.findall(WORD, line)] for line in lines]
        if not any(len(row) > 1 and any(map(is_number, row)) for row in rows[1:]):
            return rows
        # Where other records have several cells, a space beside a lone one marks an empty cell.
        padded = zip(rows, lines, strict=True)
        return [
            [*row, ""] if len(row) == 1 and line.strip() != line else row for row, line in padded
        ]
    if delimiter == "":
        return [[line.strip().strip('"')] for line in lines]
    try:
        ended = (line + "\n" for line in lines)
        return list(csv.reader(ended, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line.split(delimiter) for line in lines]


def _try(delimiter: str, lines: list[str]) -> _Split:
    rows = _cells(lines, delimiter)
    digits = [
        sum(len(cell.strip()) for cell in row if is_number(cell))
        if len(row) > 1 or not delimiter
        else 0
        for row in rows
    ]
    records = [at for at, count in enumerate(digits) if count]
    if not records:
        return _Split(delimiter, 0, 0, 0)
    width = Counter(len(rows[at]) for at in reversed(records)).most_common(1)[0][0]
    headed = 0
    for row in rows[: records[len(records) // 2] + (len(records) > 1)]:
        words = sum(is_word(cell) and not re.match(r"\s*-?\d", cell) for cell in row)
        if 2 * words <= sum(map(is_number, row)) or (2 * words < len(row) and digits[0]):
            continue
        # Quotes within the cells show that the line has been cut in the wrong places.
        if any('" "' in cell for cell in row) or sum(cell.count('"') % 2 for cell in row) > 1:
            continue
        if any(map(is_number, row)) and (delimiter != " " or len(row) <= width):
            continue
        # "Distance, m" and "Distance m" head one column, whose numbers may hold the same mark.
        if len(row) == 2 and delimiter in (",", " ") and _one_header(row, delimiter, lines):
            continue
        headed = max(headed, 2 if len(row) >= width else 1 if len(row) == width - 1 else 0)
    # Under a title with a comma in it, a lone header shows that the numbers are whole.
    first = next((at for at, row in enumerate(rows) if row and is_number(row[0])), 0)
    above = rows[first - 1] if first else []
    if delimiter in (",", " ") and len(above) == 1 and is_word(above[0]) and is_number(lines[-1]):
        headed = min(headed, 1)
    partial = any(len(row) != width and is_number(row[0]) for row in rows[1:] if row)
    return _Split(delimiter, len(records), sum(digits), headed, partial)


def _one_header(row: list[str], delimiter: str, lines: list[str]) -> bool:
    joined = f"{row[0]}{delimiter.strip()} {row[1]}"
    return bool(known_unit(row[1])) and joined in lines and is_number(lines[-1])


def _among_words(lines: list[str]) -> str:
    """With no number to go by: the mark that splits most lines."""
    split = {mark: sum(len(row) > 1 for row in _cells(lines, mark)) for mark in _CANDIDATES[:4]}
    best = max(split, key=split.__getitem__)
    return best if 2 * split[best] > len(lines) else ""


def _comma_between_digits(lines: list[str], data_file: DataFile) -> str:
    options = data_file.options
    if options.decimal == "," or not all("," in line for line in lines):
        return ""
    if options.decimal == "." or options.header != 0:
        return ","
    raise data_file.error(
        f"{lines[-1].strip()} may be one number or two. Give {options.spell('decimal', 'comma')} "
        f"for one, or {options.spell('delimiter', 'comma')} for two."
    )

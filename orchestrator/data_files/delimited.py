"""From text to a grid. polars reads a regular body, and the csv module whatever is irregular."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from orchestrator.data_files import limits
from orchestrator.data_files.data_file import DataFile
from orchestrator.data_files.delimiters import find_delimiter
from orchestrator.data_files.grid import HEAD, Grid, frame_of
from orchestrator.data_files.spaced import read_spaced

#: Excel's way to declare the delimiter, on a line of its own.
_DECLARED = re.compile(rb'"?sep=([^\w"\n])"?[,;\t]*\r?\n', re.IGNORECASE)
#: Stands in for the delimiter of a single column. Decoding has removed it from the text.
_NEVER = "\0"
_SAMPLE = 100_000

Record = tuple[int, list[str]]


def read_text(content: bytes, data_file: DataFile) -> Grid:
    delimiter = data_file.options.delimiter
    if declared := _DECLARED.match(content):
        delimiter = delimiter or declared[1].decode()
        content = content[declared.end() - 1 :]
    height = _count_lines(content, data_file)
    if delimiter is None:
        delimiter = find_delimiter(_first_lines(content, data_file), data_file)
    last_line = content[-limits.LINE :].rstrip().rpartition(b"\n")[2]
    if delimiter == " ":
        grid = read_spaced(content, data_file, height)
    else:
        grid = _read_delimited(content, data_file, delimiter or _NEVER, height)
    return replace(grid, delimiter=delimiter, quoted=last_line.startswith(b'"'))


def _count_lines(content: bytes, data_file: DataFile) -> int:
    codes, count, step = np.frombuffer(content, np.uint8), 0, 1 << 18
    unbroken = 0
    for start in range(0, len(codes), step):
        ends = int(np.count_nonzero(codes[start : start + step] == ord("\n")))
        count, unbroken = count + ends, 0 if ends else unbroken + step
        if unbroken > limits.LINE:
            raise limits.past(
                data_file,
                f"the line is longer than the limit of {limits.LINE:,} bytes. "
                "Write each record on a line of its own.",
                count + 1,
            )
    limits.check_shape(data_file, count, 1)
    return count + (not content.endswith(b"\n"))


def _first_lines(content: bytes, data_file: DataFile) -> list[str]:
    """Enough lines to judge by, from the header down if the user has said where that is."""
    lines: list[str] = []
    size = 0
    for line in islice(io.BytesIO(content), max((data_file.options.header or 1) - 1, 0), None):
        if line.strip():
            lines.append(line.decode().rstrip("\r\n"))
            size += len(line)
        if len(lines) == HEAD or (size > _SAMPLE and len(lines) > 5) or size > limits.LINE:
            break
    for mark in ",;\t":
        limits.check_shape(data_file, 1, max((line.count(mark) for line in lines[:1]), default=0))
    return lines


def _read_delimited(content: bytes, data_file: DataFile, delimiter: str, height: int) -> Grid:
    records = _records(content, data_file, delimiter)
    frames, lines = [], []
    widths: dict[int, int] = {}
    width, count = 1, 20
    while batch := list(islice(records, count)):
        width = max(width, *(len(cells) for _, cells in batch))
        limits.check_shape(data_file, height, width)
        frames.append(frame_of([cells for _, cells in batch], width))
        lines.append(np.array([line for line, _ in batch]))
        count = max(20, 1_000_000 // width)
        if len(frames) == 1:
            count = min(count, HEAD)
        if len(frames) <= 2:
            widths |= {line: len(cells) for line, cells in batch}
        if len(frames) == 2:
            done = batch[-1][0] + sum(cell.count("\n") for cell in batch[-1][1])
            rest = _regular_rest(content, delimiter, width, done, height)
            if rest is not None:
                frames.append(rest)
                lines.append(np.arange(done + 1, height + 1))
                break
    return Grid(data_file, pl.concat(frames, how="diagonal"), np.concatenate(lines), widths=widths)


def _regular_rest(
    content: bytes, delimiter: str, width: int, done: int, height: int
) -> pl.DataFrame | None:
    """The lines after the first `done`, if each is one row of at most `width` plain cells."""
    if done >= height or not delimiter.isascii():
        return None
    # polars would keep the quotes of a cell that begins with a space.
    if b'"' in content and b' "' in content:
        return None
    try:
        rest = pl.read_csv(
            content,
            has_header=False,
            separator=delimiter,
            skip_lines=done,
            schema={str(at): pl.String for at in range(width)},
            missing_columns="insert",
        )
    except (pl.exceptions.PolarsError, OSError):
        return None
    return rest if rest.height == height - done else None


def _records(content: bytes, data_file: DataFile, delimiter: str) -> Iterator[Record]:
    """Each row with its first line. A quote that would swallow other rows is an error."""
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.BytesIO(content):
            taken.append(line.decode())
            yield taken[-1]
        # Only a quote that is still open asks for more while it holds a line.
        if taken:
            raise csv.Error

    line, width = 1, 1
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1 and _swallows_rows(taken, delimiter, width):
                raise csv.Error
            yield line, cells
            line, width = line + len(taken), max(width, len(cells))
            taken.clear()
    except csv.Error:
        if '"' not in taken[0]:
            problem = f"a cell is longer than the limit of {csv.field_size_limit():,} characters."
            raise data_file.error(f"{problem} Shorten it.", line) from None
        raise data_file.error(
            'a cell opens with a quote (") that does not close in that cell. Remove the quote; '
            "if it means ditto, write the value out.",
            line,
        ) from None


def _swallows_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines is really rows caught between two stray quotes."""
    try:
        next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return width > 1 and all(line.count(delimiter) == width - 1 for line in lines)

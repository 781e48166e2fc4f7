"""Refuses a large text that is past the limits before it is read into memory."""

import io
import re
from dataclasses import replace
from functools import partial
from itertools import product
from typing import IO

import numpy as np

from orchestrator.data_files import limits
from orchestrator.data_files.data_file import DataFile
from orchestrator.data_files.delimited import read_text
from orchestrator.data_files.text_encoding import decode
from workers.kind import DataError

_LARGE = 1 << 26
_START = 1 << 20
_PIECE = 1 << 18
_LINE_END = re.compile(rb"\n|\r(?!\0?\n)")
_NOT_TEXT = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def check_by_start(file: IO[bytes], data_file: DataFile) -> None:
    """Leaves the file at its start."""
    if file.seek(0, io.SEEK_END) > _LARGE:
        _check(file, data_file)
    file.seek(0)


def _check(file: IO[bytes], data_file: DataFile) -> None:
    """The first lines give the columns, and the line ends of the whole file give the rows."""
    file.seek(0)
    if (start := file.read(4 * limits.LINE)).startswith(_NOT_TEXT):
        return
    if found := _LINE_END.search(start, _START):
        start = start[: found.start() + found.start() % 2]
    trial = replace(data_file, quiet=True)
    try:
        text = decode(start, trial)
        columns = read_text(text, trial).cells.width
    except limits.PastLimit:
        raise
    except DataError:
        return
    # In UTF-16 the byte of a line end is also half of other characters, so pairs are tried first.
    for unit, code in product(("<u2", ">u2", "u1"), b"\n\r"):
        if _count(start, unit, code) == text.count(b"\n") > 0:
            file.seek(0)
            rows = sum(_count(each, unit, code) for each in iter(partial(file.read, _PIECE), b""))
            limits.check_shape(data_file, rows, columns)
            return


def _count(content: bytes, unit: str, code: int) -> int:
    codes = np.frombuffer(content, unit, len(content) // np.dtype(unit).itemsize)
    return int(np.count_nonzero(codes == code))

"""Lets a study give a command's function a table, and hear whether it warns.

A study imports this as its neighbour, `from listening import ...`, so that workers get a copy.
"""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl
from numpy.typing import ArrayLike

from orchestrator.data_files import read_sheet
from workers.sheet import Sheet


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.heard: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.append(record.getMessage())


@contextmanager
def listening(level: int = logging.WARNING) -> Iterator[list[str]]:
    """A list that gathers mcstudy's warnings, or with `logging.INFO` its notes too.

    Nothing is printed meanwhile.
    """
    log, listener = logging.getLogger("mcstudy"), _Listener()
    handlers, propagate, before = log.handlers, log.propagate, log.level
    log.handlers, log.propagate = [listener], False
    log.setLevel(level)
    try:
        yield listener.heard
    finally:
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(before)


def sheet_of(**columns: ArrayLike) -> Sheet:
    """These columns, saved as a CSV file and read as a user's file is."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        pl.DataFrame(columns).write_csv(path)
        return read_sheet(path)

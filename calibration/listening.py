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
        super().__init__(logging.WARNING)
        self.heard: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.append(record.getMessage())


@contextmanager
def listening() -> Iterator[list[str]]:
    """A list that gathers mcstudy's warnings. Neither they nor its notes are printed."""
    log, listener = logging.getLogger("mcstudy"), _Listener()
    handlers, propagate, level = log.handlers, log.propagate, log.level
    log.handlers, log.propagate = [listener], False
    log.setLevel(logging.WARNING)
    try:
        yield listener.heard
    finally:
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)


def sheet_of(**columns: ArrayLike) -> Sheet:
    """These columns, saved as a CSV file and read as a user's file is."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        pl.DataFrame(columns).write_csv(path)
        return read_sheet(path)

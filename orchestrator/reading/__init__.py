"""Reads users' tables."""

import re
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from estimators.arrays import BoolArray, FloatArray, TextArray
from orchestrator.reading.options import ReadOptions
from workers.kind import DataError
from workers.sheet import Sheet

__all__ = ["ReadOptions", "read_sheet"]

_UNIT = re.compile(r"(.+?)[ _]*(?:\((.+)\)|(?<=[ _])(mm|cm|m|km|ft))")


def _key(name: str) -> str:
    return re.sub(r"[\s_]", "", name.casefold())


class _Table:
    def __init__(self, name: str, frame: pl.DataFrame) -> None:
        self.name = name
        self.columns = tuple(frame.columns)
        self._frame = frame

    def __len__(self) -> int:
        return self._frame.height

    def find(self, *names: str) -> str | None:
        for name in names:
            for column in self.columns:
                parts = _UNIT.fullmatch(column)
                if _key(name) in (_key(column), _key(parts[1] if parts else column)):
                    return column
        return None

    def require(self, *names: str, option: str) -> str:
        if (column := self.find(*names)) is None:
            raise DataError(
                f"{self.name}: no column is called {names[0]!r}. The columns are "
                f"{', '.join(self.columns)}; name one with {option}."
            )
        return column

    def unit(self, column: str) -> str | None:
        parts = _UNIT.fullmatch(column)
        return (parts[2] or parts[3]) if parts else None

    def _text(self, column: str) -> pl.Series:
        return self._frame[column].str.strip_chars().replace(["", "NA", "-", "*"], None)

    def is_numeric(self, column: str) -> bool:
        text = self._text(column)
        return 2 * text.cast(pl.Float64, strict=False).count() > text.count()

    def numbers(
        self,
        column: str,
        *,
        words: Mapping[str, float] | None = None,
        open_classes: bool = False,
        unit_handled: bool = False,
    ) -> FloatArray:
        text = self._text(column)
        parsed = (text.str.strip_chars("~+") if open_classes else text).cast(float, strict=False)
        values = parsed.to_numpy(writable=True)
        wrong = (parsed.is_null() & text.is_not_null()).to_numpy(writable=True)
        for word, value in (words or {}).items():
            rows = (text.str.to_lowercase() == word).fill_null(False).to_numpy()
            values[rows], wrong[rows] = value, False
        self.refuse(wrong, column, "is not a number.")
        return values

    def labels(self, column: str, *, fill: bool = True) -> TextArray:
        text = self._text(column)
        return (text.forward_fill() if fill else text).fill_null("").to_numpy().astype(np.str_)

    def place(self, row: int) -> str:
        return f"{self.name}: line {row + 2}"

    def refuse(self, rows: BoolArray, column: str, problem: str) -> None:
        if rows.any():
            row = int(rows.argmax())
            raise DataError(f"{self.place(row)}: {column} = {self._frame[column][row]} {problem}")


def read_sheet(path: str | Path, options: ReadOptions = ReadOptions()) -> Sheet:  # noqa: B008
    """The table in a file, or on standard input if `path` is "-"."""
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        return _Table(Path(path).name, pl.read_csv(content, infer_schema=False))
    except (OSError, pl.exceptions.PolarsError) as error:
        raise DataError(f"{path}: cannot be read: {error}") from None

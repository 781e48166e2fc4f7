"""CSV and JSON, which keep every digit.

Columns travel as series and are worked on unnamed, since polars would read a name such as `*`
or `^x$` as a pattern.
"""

import json
from collections.abc import Sequence
from typing import Any

import polars as pl

# Spreadsheets in Japan also take the full-width forms, and some skip leading spaces.
_FORMULA = r"^(?:[\t\r]|\s*[=+\-@＝＋－＠])"
_HARMLESS = r"^(?:[+-]|[+-](?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)$"


def as_csv(columns: Sequence[pl.Series]) -> str:
    if not columns:
        return "\n"
    names = _inert(pl.Series([column.name for column in columns]))
    header = _csv_rows([names.slice(at, 1) for at in range(len(names))])
    return header + _csv_rows([_flat(column.alias("")) for column in columns])


def as_json(columns: Sequence[pl.Series]) -> str:
    """One array with a row on each line. JSON has no NaN or infinity, so these become null."""
    if not columns or columns[0].is_empty():
        return "[]\n"
    plain = {column.name: _for_json(column.alias("")) for column in columns}
    rows = pl.DataFrame(plain).write_ndjson()
    return "[\n" + rows.rstrip("\n").replace("\n", ",\n") + "\n]\n"


def _csv_rows(columns: Sequence[pl.Series]) -> str:
    frame = pl.DataFrame({str(i): column for i, column in enumerate(columns)})
    return frame.write_csv(include_header=False)


def _flat(column: pl.Series) -> pl.Series:
    dtype = column.dtype
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Date, pl.Datetime, pl.Time):
        return column
    return _inert(_as_text(column))


def _inert(text: pl.Series) -> pl.Series:
    """An apostrophe before whatever a spreadsheet would run as a formula."""
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_HARMLESS)
    return ("'" + text).zip_with(risky.fill_null(False), text)


def _for_json(column: pl.Series) -> pl.Series:
    # polars would quote a decimal, and cannot write bytes at any depth.
    if column.dtype.is_decimal():
        return column.cast(pl.Float64)
    if column.dtype == pl.Object or "Binary" in str(column.dtype):
        return _as_text(column)
    return column


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        return column.cast(pl.String)
    texts = [None if value is None else _text(value) for value in column.to_list()]
    return pl.Series(column.name, texts, dtype=pl.String)


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=_text)
    return value.hex() if isinstance(value, bytes) else str(value)

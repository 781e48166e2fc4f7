"""A table's headers and cells as people read them, before any format's escaping."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from orchestrator.rendering.rounding import spellings, with_mcse
from orchestrator.rendering.selection import keys, selected_for_people

# Codes that drive a terminal or reorder text. A line feed is left for each format to lay out.
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_READ_BY_DIFFERENCES = ("aic", "delta_aic", "log_likelihood")


@dataclass(frozen=True)
class Column:
    header: str
    #: Plain text, and None where the value is missing.
    cells: list[str | None]
    numeric: bool
    #: Whether it says which row this is.
    key: bool
    #: Its name in the table, and the headers above its own, which neighbours may share.
    name: str = ""
    spans: tuple[str, ...] = ()


def readable(frame: pl.DataFrame, columns: Sequence[str] | None = None) -> list[Column]:
    """The columns that people are shown, with each figure rounded and joined to its MCSE."""
    # Unnamed, since polars would read a name such as `^x$` as a pattern.
    shown = {name: frame.get_column(name).alias("") for name in selected_for_people(frame, columns)}
    errors = {
        name: error
        for name, series in shown.items()
        if (error := shown.get(f"{name}_mcse")) is not None
        and not name.endswith("_mcse")
        and all(each.dtype.is_numeric() or each.dtype == pl.Null for each in (series, error))
    }
    key_names = {*keys(frame)}
    # In the result of a query, any column may hold a parameter.
    keys_known = "replicates" in frame.columns
    result = []
    for name, series in shown.items():
        if name.endswith("_mcse") and name.removesuffix("_mcse") in errors:
            continue
        key = name in key_names
        if name in errors:
            cells = _figures(series, errors[name])
        elif series.dtype.is_float() and (twin := _simulated_twin(name)) in errors:
            cells = _theories(series, errors[twin])
        elif series.dtype.is_float() and name in _READ_BY_DIFFERENCES:
            cells = [None if value is None else f"{value:z.2f}" for value in series.to_list()]
        elif series.dtype.is_float():
            cells = _reals(series, key=key, maybe_key=not keys_known)
        else:
            cells = _texts(series)
        result.append(Column(printable(name), cells, series.dtype.is_numeric(), key, name))
    return result


def _figures(values: pl.Series, errors: pl.Series) -> list[str | None]:
    pairs = zip(values.cast(pl.Float64).to_list(), errors.cast(pl.Float64).to_list(), strict=True)
    return [None if value is None else with_mcse(value, mcse) for value, mcse in pairs]


def _simulated_twin(name: str) -> str | None:
    if not name.startswith("theory_"):
        return None
    return "empirical_se" if name == "theory_se" else name.removeprefix("theory_")


def _theories(values: pl.Series, errors: pl.Series) -> list[str | None]:
    """To the same place as the simulated figure, or rounding would look like a departure."""
    return [text and text.partition(" ")[0] for text in _figures(values, errors)]


def _reals(series: pl.Series, *, key: bool, maybe_key: bool) -> list[str | None]:
    if series.dtype != pl.Float64:
        # By way of text, so that a single-precision 0.1 stays 0.1.
        series = series.cast(pl.String).cast(pl.Float64)
    values = series.to_list()
    texts = spellings(
        (value for value in values if value is not None), key=key, maybe_key=maybe_key
    )
    return [None if value is None else texts.get(value) or str(value) for value in values]


def _texts(series: pl.Series) -> list[str | None]:
    if series.dtype.is_integer() or series.dtype == pl.Boolean:
        return series.cast(pl.String).to_list()
    return [None if value is None else printable(_text(value)) for value in series.to_list()]


def _text(value: Any) -> str:
    match value:
        case str():
            return value
        case list():
            return f"[{', '.join(map(_text, value))}]"
        case dict():
            return "{" + ", ".join(f"{name}: {_text(each)}" for name, each in value.items()) + "}"
        case None:
            return "null"
        case bool():
            return str(value).lower()
        case bytes():
            return value.hex()
    return str(value)


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return _CONTROLS.sub(lambda code: ascii(code[0])[1:-1], text.replace("\r\n", "\n"))

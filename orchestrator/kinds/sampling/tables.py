"""Builds the tables of `estimate dispersion` from rows of figures."""

from collections.abc import Sequence
from typing import Any

import polars as pl

_WHOLE = {"units", "total", "strata", "groups", "units_needed", "units_needed_stratified"}
_WHOLE |= {"count", "up_to", "observed"}
_TEXT = {"test", "reason"}


def frame(
    rows: list[dict[str, Any]], keys: Sequence[str] = (), groups: Sequence[Sequence[str]] = ()
) -> pl.DataFrame:
    """The rows with null for NaN, each after the labels of its group."""
    figures = [
        pl.Series(name, [row[name] for row in rows], pl.String)
        if name in _TEXT
        else pl.Series(name, [float(row[name]) for row in rows])
        .fill_nan(None)
        .cast(pl.Int64 if name in _WHOLE else pl.Float64)
        for name in rows[0]
    ]
    headers = [f"group_{key}" if key in rows[0] else key for key in keys]
    labels = [pl.Series(header, [group[i] for group in groups]) for i, header in enumerate(headers)]
    return pl.DataFrame([*labels, *figures])

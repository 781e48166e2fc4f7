"""Finds and checks the columns of a file of replicates."""

import logging
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import polars as pl

from estimators.errors import InputError
from workers.kind import DataError
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

#: The headers taken for each role where no option names one. "p" is too often a parameter.
_USUAL = {
    "estimate": ("estimate", "est", "b"),
    "se": ("se", "std.error", "std_error", "stderr", "standard_error"),
    "lower": ("lower", "conf.low", "ci_lower"),
    "upper": ("upper", "conf.high", "ci_upper"),
    "p_value": ("p_value", "p.value", "p-value", "pval"),
    # "df" is too often a parameter, too.
    "df": ("dof",),
    "truth": ("truth", "true", "true_value"),
    "method": ("method", "estimator"),
    "estimand": ("estimand", "term"),
    "replicate": ("replicate", "replication", "rep", "dataset"),
}
_NUMBERS = ("estimate", "se", "lower", "upper", "p_value", "truth", "df")
#: How R, Python and Stata write what a failed fit leaves.
_WORDS = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf, "nan": math.nan, ".": math.nan}


def find_columns(
    sheet: Sheet, named: Mapping[str, str | None], by: Sequence[str]
) -> dict[str, str]:
    """The column for each role in `named` that the file fills: the one named, or a usual one."""
    columns = {
        role: column_called(sheet, name, _option(role))
        for role, name in named.items()
        if name is not None
    }
    taken = {*by, *columns.values()}
    guessed = {
        role: found
        for role in named
        if role not in columns and (found := sheet.find(*_USUAL[role])) and found not in taken
    }
    columns |= guessed
    if not {"estimate", "p_value"} & columns.keys() and not {"lower", "upper"} <= columns.keys():
        columns["estimate"] = sheet.require("estimate", option="--estimate")
    for end, other in (("lower", "upper"), ("upper", "lower")):
        if end in columns and other not in columns:
            if end not in guessed:
                sheet.require(other, option=_option(other))
            del columns[end]
    if unlike := [
        f"{_option(role)} {name}"
        for role, name in guessed.items()
        if role in columns and name != role
    ]:
        log.info("%s: read as if with %s.", sheet.name, " ".join(unlike))
    return columns


def column_called(sheet: Sheet, name: str, option: str) -> str:
    # `n` and `N` may both be there.
    return name if name in sheet.columns else sheet.require(name, option=option)


def fixed_truth(text: str | None) -> float | None:
    """The number that `--truth` gives, or None if it gives none."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    if not math.isfinite(value):
        raise InputError(f"--truth {text} is not finite. Give a number or a column.")
    return value


def read_numbers(sheet: Sheet, columns: Mapping[str, str]) -> pl.DataFrame:
    values = {r: sheet.numbers(columns[r], words=_WORDS) for r in _NUMBERS if r in columns}
    if "se" in values:
        problem = "is negative. Name the column of standard errors with --se."
        sheet.refuse(values["se"] < 0, columns["se"], problem)
    if "p_value" in values:
        outside = (values["p_value"] < 0) | (values["p_value"] > 1)
        problem = "is not between 0 and 1. Name the column of p-values with --p-value."
        sheet.refuse(outside, columns["p_value"], problem)
    if "lower" in values:
        problem = f"is above {columns['upper']}. Check --lower and --upper."
        sheet.refuse(values["lower"] > values["upper"], columns["lower"], problem)
    return pl.DataFrame(values, nan_to_null=True)


def read_further(sheet: Sheet, names: Sequence[str]) -> list[pl.Series]:
    """Other columns: as numbers, as truth values or else as text."""
    columns = []
    for name in names:
        labels = pl.Series(name, sheet.labels(name, fill=False), pl.String).replace("", None)
        if labels.str.to_lowercase().drop_nulls().is_in(["true", "false"]).all():
            labels = labels.str.to_lowercase() == "true"
        elif sheet.is_numeric(name):
            with suppress(DataError):
                labels = pl.Series(name, sheet.numbers(name, words=_WORDS), nan_to_null=True)
        columns.append(labels)
    return columns


def read_labels(sheet: Sheet, column: str, *, needed: bool) -> pl.Series:
    """A column's labels, with "" where one is missing, unless it is `needed` in every row."""
    labels = sheet.labels(column, fill=False)
    missing = labels == ""
    # Where labels are repeated from row to row, a blank is a missing value and not a ditto.
    if missing.any() and not ((labels[1:] == labels[:-1]) & ~missing[1:]).any():
        labels = sheet.labels(column)
        missing = labels == ""
    if needed and missing.any():
        place = sheet.place(int(missing.argmax()))
        raise DataError(f"{place}: {column} is missing. Fill it in, or remove the row.")
    return pl.Series(labels, dtype=pl.String)


def as_parameter(sheet: Sheet, column: str, labels: pl.Series, rows: pl.Series) -> pl.Series:
    """A `--by` column at `rows`: numbers if it holds them, but codes such as 007 as written."""
    text = labels.gather(rows).replace("", None)
    if not sheet.is_numeric(column) or text.str.contains(r"^(?:0\d|\d{16})").any():
        return text
    try:
        numbers = pl.Series(sheet.numbers(column, unit_handled=True), nan_to_null=True).gather(rows)
    except DataError:
        return text
    if numbers.n_unique() < text.n_unique():
        return text
    whole = numbers.cast(pl.Int64, strict=False)
    return whole if whole.cast(pl.Float64).equals(numbers) else numbers


def _option(role: str) -> str:
    return "--" + role.replace("_", "-")

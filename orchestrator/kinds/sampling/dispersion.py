"""Dispersion indices of a user's counts, and the size of the survey that they call for."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import FloatArray, TextArray
from estimators.errors import InputError
from estimators.sampling import dispersion
from estimators.sampling.allocation import FEWEST
from estimators.sampling.planning import iwao_line, units_needed
from estimators.sampling.strata import split_index
from workers.kinds.sampling.counts import count_column, group_rows, read_counts, read_labels
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

WHOLE = ("units", "total", "strata", "groups", "units_needed", "units_needed_stratified")


def estimate_dispersion(
    sheet: Sheet,
    *,
    count: str | None = None,
    by: Sequence[str] = (),
    stratum: str | None = None,
    precision: float | None = None,
    level: float = 0.95,
    iwao: bool = False,
) -> pl.DataFrame:
    """A row for each group of `by`, or with `iwao` one row for the line across the groups."""
    _check_options(bool(by), stratum, precision, level, iwao)
    keys = list(dict.fromkeys(sheet.require(name, option="--by") for name in by))
    strata = [] if stratum is None else [sheet.require(stratum, option="--stratum")]
    counts = read_counts(sheet, count_column(sheet, count, keys + strata, "--count"))
    counted = ~np.isnan(counts)
    groups = group_rows(sheet, keys, counted)
    if len({len(rows) for rows in groups.values()}) > 1 and not (counts == 0).any():
        log.warning(
            f"{sheet.name}: no count is 0, and the groups differ in their number of rows. If empty "
            "units have no row, every figure here is wrong: add them, with a count of 0."
        )
    if iwao:
        return _frame([_iwao(sheet, [counts[rows] for rows in groups.values()])])
    labels = read_labels(sheet, strata[0], counted) if strata else None
    figures = []
    for group, rows in groups.items():
        row = _indices(counts[rows])
        if labels is not None:
            within = "".join(f" of {key} {name}" for key, name in zip(keys, group, strict=True))
            _check_strata(sheet, labels[rows], rows, within)
            row |= _split(counts[rows], labels[rows])
        if precision is not None:
            row |= _needed(row, precision, level)
        figures.append(row | {"reason": _reason(counts[rows], row)})
    table = _frame(figures)
    headers = [f"group_{key}" if key in table.columns else key for key in keys]
    named = [pl.Series(header, [group[i] for group in groups]) for i, header in enumerate(headers)]
    return pl.DataFrame([*named, *table.get_columns()])


def _check_options(
    grouped: bool, stratum: str | None, precision: float | None, level: float, iwao: bool
) -> None:
    if precision is not None and not 1e-4 <= precision < 1:
        raise InputError(
            f"--precision {precision:g} is not a share of the mean from 0.0001 to below 1. "
            "For ±10%, write 0.1."
        )
    if not 0 < level < 1:
        raise InputError(f"--level {level:g} is not between 0 and 1. For 95%, write 0.95.")
    if iwao and not grouped:
        raise InputError("--iwao fits a line across groups. Name their column with --by.")
    if iwao and (stratum is not None or precision is not None):
        raise InputError(
            "--iwao gives a table of its own. Run it without --stratum and --precision."
        )


def _indices(counts: FloatArray) -> dict[str, Any]:
    chi_square, p_value = dispersion.poisson_test(counts)
    row = {
        "units": len(counts),
        "total": counts.sum(),
        "mean": counts.mean(),
        "variance": dispersion.sample_variance(counts),
    }
    indices = {
        "morisita": dispersion.morisita(counts),
        "se": dispersion.morisita_se(counts),
        "population_index": dispersion.population_index(counts),
        "inverse_k": dispersion.inverse_k(counts),
        "mean_crowding": dispersion.mean_crowding(counts),
        "variance_to_mean": dispersion.variance_to_mean(counts),
        "chi_square": chi_square,
        "p_value": p_value,
        "standardised_morisita": dispersion.standardised_morisita(counts),
    }
    return row | (indices if len(counts) > 1 else dict.fromkeys(indices, np.nan))


def _check_strata(sheet: Sheet, labels: TextArray, rows: Sequence[int], within: str) -> None:
    names, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
    if sizes.min() < FEWEST:
        lone = sizes.argmin()
        raise InputError(
            f"{sheet.place(rows[firsts[lone]])}: the stratum {str(names[lone])!r}{within} has one "
            "unit, and a stratum needs at least two. Merge it with another."
        )


def _split(counts: FloatArray, labels: TextArray) -> dict[str, Any]:
    sizes = np.unique(labels, return_counts=True)[1]
    between, within = split_index(counts[np.argsort(labels)], sizes)
    return {"strata": len(sizes), "between_strata": between, "within_strata": within}


def _needed(row: dict[str, Any], precision: float, level: float) -> dict[str, Any]:
    designs = {"units_needed": (1.0, 1)}
    if "strata" in row:
        # Chance can take the estimate of I_M below 1, where I_M itself never is.
        designs["units_needed_stratified"] = (max(row["between_strata"], 1), row["strata"])
    mean, index = row["mean"], row["population_index"]
    return {
        name: np.nan if np.isnan(index) else units_needed(mean, index, precision, level, *strata)
        for name, strata in designs.items()
    }


def _reason(counts: FloatArray, row: dict[str, Any]) -> str | None:
    """Why some of a row's figures are undefined."""
    if len(counts) < 2:
        return "only one unit"
    if counts.sum() < 2:
        return "only one individual" if counts.any() else "no individuals"
    if np.count_nonzero(counts) < 2:
        return "all individuals in one unit"
    reasons = {
        "se": "counts too even for a standard error",
        "within_strata": "no stratum has individuals in two units",
    }
    return "; ".join(why for name, why in reasons.items() if np.isnan(row.get(name, 0))) or None


def _iwao(sheet: Sheet, groups: list[FloatArray]) -> dict[str, Any]:
    usable = [counts for counts in groups if len(counts) > 1 and counts.any()]
    if len(usable) < len(groups):
        log.warning(
            f"{sheet.name}: groups with one unit or no individuals have no mean crowding, and are "
            f"left out: {len(groups) - len(usable)} of {len(groups)}."
        )
    means = np.array([counts.mean() for counts in usable])
    if len(set(means)) < 2:
        raise InputError(
            f"{sheet.name}: Iwao's line needs at least two groups with different means, each with "
            "two units or more. Choose other groups with --by."
        )
    line = iwao_line(means, np.array([counts.var(ddof=1) for counts in usable]))
    reason = "mean crowding does not vary" if np.isnan(line.r_squared) else None
    if len(usable) == 2:
        reason = "two groups give no standard errors"
    return {"groups": len(usable), **asdict(line), "reason": reason}


def _frame(rows: list[dict[str, Any]]) -> pl.DataFrame:
    columns = [
        pl.Series(name, [float(row[name]) for row in rows])
        .fill_nan(None)
        .cast(pl.Int64 if name in WHOLE else pl.Float64)
        for name in rows[0]
        if name != "reason"
    ]
    return pl.DataFrame([*columns, pl.Series("reason", [row["reason"] for row in rows], pl.String)])

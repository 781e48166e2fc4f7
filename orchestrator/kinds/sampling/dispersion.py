"""Dispersion indices of a user's counts, and the size of the survey that they call for."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from estimators.errors import InputError
from estimators.sampling import dispersion, exact
from estimators.sampling.allocation import FEWEST
from estimators.sampling.planning import units_needed
from estimators.sampling.strata import split_index_of_sums
from orchestrator.kinds.sampling.fit import fit_rows
from orchestrator.kinds.sampling.iwao import iwao_row
from orchestrator.kinds.sampling.tables import frame
from workers.kinds.sampling.checks import check_counts
from workers.kinds.sampling.counts import group_rows
from workers.kinds.sampling.frequencies import CountOptions, CountTable, Frequencies
from workers.sheet import Sheet, named_columns

log = logging.getLogger("mcstudy")

#: A 5% test that rejects more often than this draws a note.
_LARGEST_SIZE = 0.07
#: A survey planned from fewer units reaches its precision less than nine times in ten.
_SMALLEST_PILOT = 15


def estimate_dispersion(
    sheet: Sheet,
    *,
    count: str | None = None,
    frequency: str | None = None,
    total_units: int | None = None,
    by: Sequence[str] = (),
    stratum: str | None = None,
    precision: float | None = None,
    level: float = 0.95,
    iwao: bool = False,
    fit: bool = False,
) -> pl.DataFrame:
    """A row for each group of `by`. `iwao` and `fit` each give another table instead."""
    _check_numbers(precision, level, total_units)
    _check_choices(bool(by), stratum, precision, total_units, iwao, fit)
    keys = list(named_columns(sheet, by, "--by"))
    strata = [] if stratum is None else [sheet.require(stratum, option="--stratum")]
    table = CountTable(sheet, CountOptions(count, frequency, total_units), keys + strata)
    groups = {
        group: table.frequencies(rows, _of(keys, group))
        for group, rows in group_rows(sheet, keys, table.used).items()
    }
    check_counts(sheet, table, keys, strata)
    if iwao:
        return frame([iwao_row(sheet.name, groups.values(), level)])
    if fit:
        fits = [(group, row) for group, found in groups.items() for row in fit_rows(found)]
        return frame([row for _, row in fits], keys, [group for group, _ in fits])
    parts: dict[tuple[str, ...], dict[str, Frequencies]] = {group: {} for group in groups}
    for (*group, name), rows in (
        group_rows(sheet, keys + strata, table.used).items() if strata else ()
    ):
        parts[tuple(group)][name] = table.frequencies(rows)
    figures = []
    for labels, found in groups.items():
        row = _indices(found)
        if strata:
            row |= _split(list(parts[labels].values()))
        if precision is not None:
            row |= _needed(row, precision, level)
        figures.append(row | {"reason": _reason(found, row, parts[labels])})
    _note_sparse_groups(sheet, list(groups.values()))
    _warn_of_lone_units(sheet, keys, parts)
    if precision is not None and min(each.units for each in groups.values()) < _SMALLEST_PILOT:
        log.warning(
            f"{sheet.name}: a pilot of under {_SMALLEST_PILOT} units often calls for too small a "
            "survey. Count more units, or ask for a smaller --precision."
        )
    return frame(figures, keys, list(groups))


def _check_numbers(precision: float | None, level: float, total_units: int | None) -> None:
    if precision is not None and not 1e-4 <= precision < 1:
        raise InputError(
            f"--precision {precision:g} is not a share of the mean from 0.0001 to below 1. "
            "For ±10%, write 0.1."
        )
    if not 0 < level < 1:
        raise InputError(f"--level {level:g} is not between 0 and 1. For 95%, write 0.95.")
    if total_units is not None and not 0 < total_units <= 2**53:
        raise InputError(f"--total-units {total_units} is not a number of units. Check it.")


def _check_choices(
    grouped: bool,
    stratum: str | None,
    precision: float | None,
    total_units: int | None,
    iwao: bool,
    fit: bool,
) -> None:
    if iwao and fit:
        raise InputError("--iwao and --fit each give a table of their own. Run one at a time.")
    if iwao and not grouped:
        raise InputError("--iwao fits a line across groups. Name their column with --by.")
    if (iwao or fit) and (stratum is not None or precision is not None):
        raise InputError(
            f"{'--iwao' if iwao else '--fit'} gives a table of its own. Run it without --stratum "
            "and --precision."
        )
    if stratum is not None and total_units is not None:
        raise InputError(
            "--total-units does not say how many empty units each stratum has. For --stratum, "
            "give them rows with a count of 0."
        )


def _of(keys: list[str], group: tuple[str, ...]) -> str:
    return "".join(f" of {key!r} {name!r}" for key, name in zip(keys, group, strict=True))


def _indices(found: Frequencies) -> dict[str, Any]:
    table = found.counts, found.frequencies
    chi_square, tail = dispersion.poisson_test(*table)
    p_value, test = float(tail), None if np.isnan(tail) else "chi_square"
    if _is_sparse(found):
        pairs = dispersion.total_and_pairs(*table)[1] / 2
        p_value = exact.exact_p_value(found.units, found.total, float(pairs))
        test = "exact" if p_value > exact.SMALLEST else "upper_bound"
    row = {
        "units": found.units,
        "total": found.total,
        "mean": dispersion.sample_mean(*table),
        "variance": dispersion.sample_variance(*table),
    }
    indices = {
        "morisita": dispersion.morisita(*table),
        "se": dispersion.morisita_se(*table),
        "population_index": dispersion.population_index(*table),
        "inverse_k": dispersion.inverse_k(*table),
        "mean_crowding": dispersion.mean_crowding(*table),
        "variance_to_mean": dispersion.variance_to_mean(*table),
        "chi_square": chi_square,
        "p_value": p_value,
        "test": test,
        "chi_square_p_value": tail,
        "standardised_morisita": dispersion.standardised_morisita(*table),
    }
    return row | (indices if found.units > 1 else dict.fromkeys(indices, np.nan) | {"test": None})


def _is_sparse(found: Frequencies) -> bool:
    return found.units > 1 and found.total > 0 and exact.is_sparse(found.units, found.total)


def _note_sparse_groups(sheet: Sheet, groups: list[Frequencies]) -> None:
    sparse = [each for each in groups if _is_sparse(each) and each.total > 1]
    sizes = [exact.two_sided_size(each.units, each.total) for each in sparse]
    if doubtful := sum(size > _LARGEST_SIZE for size in sizes):
        where = f" in {doubtful} of the {len(groups)} groups" if len(groups) > 1 else ""
        log.info(
            f"{sheet.name}: there are too few individuals{where} for standardised_morisita. Random "
            f"scatter would take it beyond ±0.5 in up to {max(sizes):.0%} of samples, not 5%. "
            "Use p_value."
        )


def _split(strata: list[Frequencies]) -> dict[str, Any]:
    sizes = np.array([each.units for each in strata], dtype=float)
    between = within = np.array(np.nan)
    if sizes.min() >= FEWEST:
        sums = np.array([dispersion.total_and_pairs(s.counts, s.frequencies) for s in strata]).T
        between, within = split_index_of_sums(sizes, *sums)
    return {"strata": len(strata), "between_strata": between, "within_strata": within}


def _lone(strata: dict[str, Frequencies]) -> list[str]:
    return [name for name, each in strata.items() if each.units < FEWEST]


def _warn_of_lone_units(
    sheet: Sheet, keys: list[str], parts: dict[tuple[str, ...], dict[str, Frequencies]]
) -> None:
    lone = [f"{name!r}{_of(keys, group)}" for group in parts for name in _lone(parts[group])]
    if lone:
        more = f", as do {len(lone) - 1} more" if len(lone) > 1 else ""
        log.warning(
            f"{sheet.name}: the stratum {lone[0]} has one unit{more}. The split between and within "
            "strata needs two in each: merge it with another, or leave it out with --keep."
        )


def _needed(row: dict[str, Any], precision: float, level: float) -> dict[str, Any]:
    designs = {"units_needed": (1.0, 1)}
    if "strata" in row:
        # Chance can take the estimate of I_M below 1, where I_M itself never is.
        designs["units_needed_stratified"] = (np.maximum(row["between_strata"], 1), row["strata"])
    mean, index = row["mean"], row["population_index"]
    return {
        name: np.nan
        if np.isnan(index + between)
        else units_needed(mean, index, precision, level, between, strata)
        for name, (between, strata) in designs.items()
    }


def _reason(found: Frequencies, row: dict[str, Any], strata: dict[str, Frequencies]) -> str | None:
    """Why some of a row's figures are undefined."""
    if found.units < 2:
        return "only one unit"
    if found.total < 2:
        return "only one individual" if found.total else "no individuals"
    if found.frequencies[found.counts > 0].sum() < 2:
        return "all individuals in one unit"
    reasons = {
        "se": "counts too even for a standard error",
        "within_strata": "a stratum has only one unit"
        if _lone(strata)
        else "no stratum has individuals in two units",
    }
    return "; ".join(why for name, why in reasons.items() if np.isnan(row.get(name, 0))) or None

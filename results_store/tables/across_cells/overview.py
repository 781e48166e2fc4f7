"""The table `overview`: each method's mean over the cells, and its worst cell."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.across_cells.conditions import enclosing
from results_store.tables.across_cells.figures import (
    Figures,
    Measure,
    factors_of,
    figures_of,
    has_several_cells,
    note_left_out,
)
from results_store.tables.across_cells.grid import Factor, described
from results_store.tables.source import Source
from results_store.tables.table import Table

#: The chance that the limits of `worst` miss, and that any cell of the table is wrongly called off.
_RISK = 0.05
_SCHEMA = {
    **dict.fromkeys(["method", "estimand", "measure"], pl.String),
    **dict.fromkeys(["mean", "mean_mcse", "worst", "worst_lower", "worst_upper"], pl.Float64),
    "worst_cell": pl.String,
    **dict.fromkeys(["cells", "cells_off", "cells_conservative"], pl.Int64),
    "off_where": pl.String,
}


def build(source: Source) -> pl.DataFrame:
    figures, left_out = list(figures_of(source)), []
    for each in figures:
        present = ~np.isnan(each.value)
        if (shared := int(present.all(1).sum())) < (total := int(present.any(1).sum())):
            left_out.append((each, shared, total))
    note_left_out(source, "In overview, `mean` is over the cells that all methods have.", left_out)
    return overview(figures, factors_of(source))


def overview(figures: Sequence[Figures], factors: Sequence[Factor]) -> pl.DataFrame:
    checks = sum(int(each.judged.sum()) for each in figures if each.measure.target is not None)
    rows = [row for each in figures for row in _rows(each, factors, max(checks, 1))]
    return in_order_of_methods(rows, _SCHEMA)


def in_order_of_methods(rows: Iterable[dict[str, Any]], schema: dict[str, Any]) -> pl.DataFrame:
    table = pl.DataFrame(list(rows), schema).fill_nan(None)
    return table.sort(pl.int_range(pl.len()).min().over("method"), maintain_order=True)


def _rows(figures: Figures, factors: Sequence[Factor], checks: int) -> Iterator[dict[str, Any]]:
    measure, shared = figures.measure, ~np.isnan(figures.value).any(1)
    for at, method in enumerate(figures.methods):
        arrays = figures.value, figures.mcse, figures.trials, figures.skewness
        value, mcse, *_ = cells = np.array([each[:, at] for each in arrays])
        own, judged = np.flatnonzero(~np.isnan(value)), figures.judged[:, at]
        row: dict[str, Any] = {
            "method": method,
            "estimand": figures.estimand,
            "measure": measure.name,
            "cells": len(own),
        }
        if shared.any():
            row["mean"] = value[shared].mean()
            row["mean_mcse"] = np.sqrt((mcse[shared] ** 2).sum()) / shared.sum()
        if measure.bad:
            cell, *found = _worst(measure, cells[:, own])
            row |= zip(("worst", "worst_lower", "worst_upper"), found, strict=True)
            row["worst_cell"] = described(factors, own[cell])
        if measure.target is not None and judged.any():
            low, high = _limits(measure, cells[:, judged], _RISK / checks)
            # Rounding must not pass for bias where an estimate is exact.
            slack = 1e-12
            above, below = low > measure.target + slack, high < measure.target - slack
            row["cells_off"] = int((above | below).sum())
            harmful = {"low": below, "high": above}.get(str(measure.bad), above | below)
            if measure.bad != "far":
                row["cells_conservative"] = row["cells_off"] - int(harmful.sum())
            if harmful.any():
                row["off_where"] = enclosing(factors, np.flatnonzero(judged)[harmful])
        yield row


def _worst(measure: Measure, cells: FloatArray) -> tuple[int, float, float, float]:
    """The cell that looks worst, its figure, and limits for the true figure of the worst cell.

    If every cell lies within its own limits, the largest true figure lies between the largest lower
    limit and the largest upper one.
    """
    value = np.abs(cells[0]) if measure.bad == "far" else cells[0]
    low, high = _limits(measure, np.array([value, *cells[1:]]), _RISK / len(value))
    low = low.clip(0)
    if measure.bad == "low":
        return int(value.argmin()), value.min(), low.min(), high.min()
    return int(value.argmax()), value.max(), low.max(), high.max()


def _limits(measure: Measure, cells: FloatArray, risk: float) -> tuple[FloatArray, FloatArray]:
    """Two-sided: those of Clopper and Pearson for a rate, and else by the t distribution.

    `cells` has four rows: the figures, their MCSEs, their trials and their skewness.
    """
    from scipy.special import betaincinv, stdtrit

    value, mcse, trials, skewness = cells
    if measure.scale == "rate":
        # The inverse is slow, and most cells share their counts with others.
        pairs, place = np.unique(np.rint(value * trials) + 1j * trials, return_inverse=True)
        hits, misses = pairs.real, pairs.imag - pairs.real
        low = np.where(hits == 0, 0, betaincinv(hits, misses + 1, risk / 2))
        high = np.where(misses == 0, 1, 1 - betaincinv(misses, hits + 1, risk / 2))
        return low[place], high[place]
    counts, place = np.unique(trials, return_inverse=True)
    t = -stdtrit(counts - 1, risk / 2)[place]
    # Skewness matters this far out in the tail. The term is that of Cornish and Fisher.
    reach = (t + skewness * (2 * t * t + 1) / (6 * np.sqrt(trials))) * mcse
    if measure.scale == "linear":
        return value - reach, value + reach
    with np.errstate(all="ignore"):
        ratio = np.exp(np.where(reach == 0, 0, reach / value))
        return value / ratio, value * ratio


TABLE = Table(
    name="overview",
    about="Each method's mean over all cells, its worst cell, and the cells that miss their target",
    build=build,
    on_request=has_several_cells,
)

"""The table `rules`: which method to use when."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.across_cells.conditions import condition
from results_store.tables.across_cells.figures import (
    FEWEST,
    Figures,
    factors_of,
    figures_of,
    has_several_cells,
    note_left_out,
)
from results_store.tables.across_cells.grid import Factor, Indices
from results_store.tables.across_cells.pairing import Correlations, correlations_of
from results_store.tables.across_cells.shared_estimates import OF_THE_ESTIMATE
from results_store.tables.across_cells.tree import grow
from results_store.tables.source import Source
from results_store.tables.table import Table

_SCHEMA = {
    **dict.fromkeys(["estimand", "measure", "condition"], pl.String),
    "cells": pl.Int64,
    "best": pl.String,
    **dict.fromkeys(["mean", "mean_mcse", "loss", "loss_mcse"], pl.Float64),
    "second": pl.String,
    **dict.fromkeys(["lead", "lead_mcse"], pl.Float64),
    "overall_best": pl.String,
    **dict.fromkeys(["overall_loss", "overall_loss_mcse"], pl.Float64),
}


def build(source: Source) -> pl.DataFrame:
    figures = [each for each in figures_of(source) if len(_rivals(each)) > 1]
    left_out = [
        (each, used, total)
        for each in figures
        if (used := len(_shared_cells(each))) < (total := int((~np.isnan(each.value)).any(1).sum()))
    ]
    what = f"The table rules uses only cells in which every method has {FEWEST} results."
    note_left_out(source, what, left_out)
    return rules(figures, factors_of(source), correlations_of(source, figures))


def rules(
    figures: Sequence[Figures], factors: Sequence[Factor], correlations: Sequence[Correlations]
) -> pl.DataFrame:
    pairs = zip(figures, correlations, strict=True)
    rows = [row for pair in pairs for row in _rows(*pair, factors, len(figures))]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _rivals(figures: Figures) -> list[int]:
    """The methods to choose from. Of those that share an estimate, the first stands for all."""
    if not figures.measure.bad:
        return []
    is_shared = figures.measure.name in OF_THE_ESTIMATE
    return [
        at for at, name in enumerate(figures.methods) if name in figures.sharing or not is_shared
    ]


def _shared_cells(figures: Figures) -> Indices:
    usable = figures.judged & np.isfinite(figures.on_scale()[0])
    return np.flatnonzero(usable[:, _rivals(figures)].all(1))


def _rows(
    figures: Figures, correlations: Correlations, factors: Sequence[Factor], trees: int
) -> Iterator[tuple[Any, ...]]:
    measure, rivals, cells = figures.measure, np.array(_rivals(figures)), _shared_cells(figures)
    if not len(cells):
        return
    y, squared_error = figures.on_scale()
    sign = np.full(y.shape, -1 if measure.bad == "low" else 1)
    if measure.target is not None:
        y = y - measure.target
        sign = np.where(y < 0, -1, 1)
    badness, of_methods = (sign * y)[:, rivals], correlations.variance(sign * squared_error**0.5)
    with np.errstate(invalid="ignore"):
        loss = badness - badness.min(1, keepdims=True)
    overall = int(loss[cells].sum(0).argmin())

    def variance(among: Indices, one: Indices, other: Indices) -> FloatArray:
        return of_methods(among, rivals[one], rivals[other])

    def gap(among: Indices, method: int, others: Indices | int) -> tuple[float, float]:
        """How much more `method` loses than `others` do, on average, and the MCSE of that."""
        one, other = np.broadcast_arrays(among, method, others)[1:]
        mean = (loss[among, one] - loss[among, other]).mean()
        return float(mean), float(variance(among, one, other).sum() ** 0.5 / len(among))

    names = [figures.methods[at] for at in rivals]
    for leaf in grow(factors, cells, loss, variance, trees):
        among, best = leaf.cells, leaf.method
        second = next(int(at) for at in loss[among].sum(0).argsort() if at != best)
        value, mcse = (each[among, rivals[best]] for each in (figures.value, figures.mcse))
        cells_best = loss[among].argmin(1)
        yield (
            *(figures.estimand, measure.name, condition(factors, leaf.levels), len(among)),
            *(names[best], value.mean(), np.linalg.norm(mcse) / len(among)),
            *gap(among, best, cells_best),
            *(names[second], *gap(among, second, best)),
            *(names[overall], *gap(among, overall, cells_best)),
        )


TABLE = Table(
    name="rules",
    about="Which method to use when, and what that loses against each cell's best",
    build=build,
    on_request=has_several_cells,
)

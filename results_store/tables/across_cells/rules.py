"""The table `rules`: which method to use when."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.errors import InputError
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
from results_store.tables.efficiency.sql import expression
from results_store.tables.source import Source
from results_store.tables.table import Table

EVERYWHERE = "TRUE"
_SCHEMA = {
    **dict.fromkeys(["estimand", "measure", "condition"], pl.String),
    "cells": pl.Int64,
    "best": pl.String,
    **dict.fromkeys(["loss", "loss_mcse"], pl.Float64),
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

    def choice(among: Indices, method: int) -> tuple[str, float, float]:
        """The method's name, its mean loss and the MCSE. A loss in logs becomes a proportion."""
        mean, best = loss[among, method].mean(), loss[among].argmin(1)
        mcse = variance(among, np.full(len(among), method), best).sum() ** 0.5 / len(among)
        if measure.scale == "log":
            mean, mcse = np.expm1(mean), mcse * np.exp(mean)
        return figures.methods[rivals[method]], float(mean), float(mcse)

    for leaf in grow(factors, cells, loss, variance, trees):
        yield (
            *(figures.estimand, measure.name, _condition(factors, leaf.levels), len(leaf.cells)),
            *choice(leaf.cells, leaf.method),
            *choice(leaf.cells, overall),
        )


def _condition(factors: Sequence[Factor], levels: NDArray[np.bool_]) -> str:
    """The SQL that is true of just these levels."""
    parts, start = [], 0
    for factor in factors:
        allowed = levels[start : (start := start + len(factor.levels))]
        if not allowed.all():
            kept = [level for level, is_in in zip(factor.levels, allowed, strict=True) if is_in]
            parts.append(_one_of(factor, kept))
    return " AND ".join(parts) or EVERYWHERE


def _one_of(factor: Factor, kept: list[Any]) -> str:
    name = _identifier(factor.name)
    every, values = ([each for each in some if each is not None] for some in (factor.levels, kept))
    if not values:
        return f"{name} IS NULL"
    if len(values) == 1:
        text = f"{name} = {_literal(values[0])}"
    elif not factor.numeric:
        text = f"{name} IN ({', '.join(map(_literal, values))})"
    elif values[0] == every[0]:
        text = f"{name} <= {_literal(values[-1])}"
    elif values[-1] == every[-1]:
        text = f"{name} >= {_literal(values[0])}"
    else:
        text = f"{name} BETWEEN {_literal(values[0])} AND {_literal(values[-1])}"
    return f"({text} OR {name} IS NULL)" if None in kept else text


def _identifier(name: str) -> str:
    """In double quotes, unless SQL reads the bare name as a column."""
    with suppress(InputError, pl.exceptions.PolarsError):
        if name.isidentifier() and expression(f"{name} = 0").meta.root_names() == [name]:
            return name
    return '"' + name.replace('"', '""') + '"'


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, bool):
        return str(value).upper()
    if not np.isfinite(value):
        return f"CAST('{value}' AS DOUBLE)"
    # Polars reads a number with an exponent only if it has a decimal point too.
    if "e" in repr(value):
        return np.format_float_scientific(value, trim="0")
    return repr(value).removesuffix(".0")


TABLE = Table(
    name="rules",
    about="Which method to use when, and what that loses against each cell's best",
    build=build,
    on_request=has_several_cells,
)

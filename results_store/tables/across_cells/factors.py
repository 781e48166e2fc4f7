"""The table `factors`: how much of the variation between cells each parameter explains.

It is an analysis of variance of the cells' figures y, with their squared MCSEs v taken out. For the
projection A on a factor and the centring T,

    share = (y'Ay − Σ Aᵢᵢvᵢ) / (y'Ty − Σ Tᵢᵢvᵢ).

In a full cross, A and T are weighted sums of the operators "mean of the cells that agree in these
parameters". A `Form` holds the weights, so no matrix is ever made.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.across_cells.figures import (
    FEWEST,
    Figures,
    factors_of,
    figures_of,
    has_several_cells,
    note_left_out,
)
from results_store.tables.across_cells.grid import Factor, Indices, full_cross, independent
from results_store.tables.across_cells.overview import in_order_of_methods
from results_store.tables.source import Source
from results_store.tables.table import Table

Axes = frozenset[int]
Form = list[tuple[float, Axes]]

#: The chance that the table gives any shares where all cells are alike.
_RISK = 0.05
ALIKE = "The cells differ by no more than Monte Carlo error."
TOO_FEW = f"No two cells with {FEWEST} replicates can be compared."
_SCHEMA = {
    **dict.fromkeys(["method", "estimand", "measure", "factor"], pl.String),
    **dict.fromkeys(["share", "share_mcse"], pl.Float64),
    "cells": pl.Int64,
    "note": pl.String,
}


def build(source: Source) -> pl.DataFrame:
    figures, varying = list(figures_of(source)), factors_of(source)
    needed = independent(varying)
    following = [each.name for each in varying if not any(each is one for one in needed)]
    if "grid" in source.asked:
        # A kind's defaults follow from the study's own parameters, and need no word.
        following = [name for name in following if any(name in b for b in source.asked["grid"])]
    if following:
        source.note(
            f"The table factors cannot separate {', '.join(following)} from "
            f"{', '.join(each.name for each in needed)}, whose shares include theirs."
        )
    table = factors(figures, needed)
    used = table.filter(pl.col("cells") > 1).group_by("estimand", "measure").agg(pl.min("cells"))
    fewest = {(estimand, measure): cells for estimand, measure, cells in used.iter_rows()}
    left_out = [
        (each, cells, total)
        for each in figures
        if (total := int((~np.isnan(each.value)).sum(0).max()))
        > (cells := fewest.get((each.estimand, each.measure.name), total))
    ]
    note_left_out(source, "The table factors uses only cells that form a full cross.", left_out)
    return table


def factors(figures: Sequence[Figures], varying: Sequence[Factor]) -> pl.DataFrame:
    risk = _RISK / max(sum(len(each.methods) for each in figures), 1)

    @cache
    def cross(usable: bytes) -> Indices:
        rows = np.flatnonzero(np.frombuffer(usable, bool))
        return full_cross(varying, rows) if varying and len(rows) else rows[:1]

    rows = []
    for each in figures:
        y, v = each.on_scale()
        for at, method in enumerate(each.methods):
            cells = cross((each.judged[:, at] & np.isfinite(y[:, at])).tobytes())
            keys = {"method": method, "estimand": each.estimand, "measure": each.measure.name}
            found = _rows(y[cells, at], v[cells, at], [one.name for one in varying], risk)
            rows += [keys | row | {"cells": cells.size} for row in found]
    return in_order_of_methods(rows, _SCHEMA)


def _rows(y: FloatArray, v: FloatArray, names: Sequence[str], risk: float) -> list[dict[str, Any]]:
    if y.size < 2:
        return [{"note": TOO_FEW}]
    cells = _Cross(y, v)
    if not cells.differ(risk):
        return [{"note": ALIKE}]
    rows = [
        {"factor": ":".join(names[axis] for axis in axes), "share": share, "share_mcse": mcse}
        for axes, share, mcse in cells.shares()
    ]
    return sorted(rows, key=lambda row: -row["share"])


class _Cross:
    """Figures and their squared MCSEs, in arrays with an axis for each parameter."""

    def __init__(self, y: FloatArray, v: FloatArray) -> None:
        self._rounding = y.size * (1e-12 * max(np.abs(y).max(), 1e-3)) ** 2
        self._y, self._v, self._all = y - y.mean(), v, frozenset(range(y.ndim))
        self._centring: Form = [(1, self._all), (-1, frozenset())]
        self._means = cache(lambda axes: self._y.mean(self._others(axes), keepdims=True))
        self._squares = cache(lambda axes: float((v.sum(self._others(axes)) ** 2).sum()))

    def differ(self, risk: float) -> bool:
        """Tests y'Ty against a scaled χ² with the mean and variance that noise would give it."""
        from scipy.special import chdtrc

        total, noise = float((self._y**2).sum()), self._noise(self._centring)
        if total <= self._rounding or not (variance := self._variance(self._centring)) > 0:
            return total > self._rounding
        return bool(chdtrc(2 * noise**2 / variance, total * 2 * noise / variance) < risk)

    def shares(self) -> Iterator[tuple[tuple[int, ...], float, float]]:
        """For each parameter and each pair: its axes, its share and the MCSE of that."""
        total = self._signal(self._centring)
        varying = [axis for axis, size in enumerate(self._y.shape) if size > 1]
        for axes in (*combinations(varying, 1), *combinations(varying, 2)):
            effect: Form = [
                ((-1) ** (len(axes) - size), frozenset(some))
                for size in range(len(axes) + 1)
                for some in combinations(axes, size)
            ]
            share = self._signal(effect) / total
            rest = effect + [(-share * weight, some) for weight, some in self._centring]
            q = max(self._variance(rest), 0)
            linear = 4 * float((self._applied(rest) ** 2 * self._v).sum())
            yield axes, share, max(linear - q, q) ** 0.5 / total

    def _others(self, axes: Axes) -> tuple[int, ...]:
        return tuple(self._all - axes)

    def _entry(self, axes: Axes) -> float:
        """The entry of the averaging matrix for two cells that agree in these parameters."""
        return 1 / prod(self._y.shape[axis] for axis in self._others(axes))

    def _applied(self, form: Form) -> Any:
        return sum(weight * self._means(axes) for weight, axes in form)

    def _noise(self, form: Form) -> float:
        """Σ Aᵢᵢvᵢ"""
        return sum(weight * self._entry(axes) for weight, axes in form) * float(self._v.sum())

    def _signal(self, form: Form) -> float:
        return float((self._y * self._applied(form)).sum()) - self._noise(form)

    def _variance(self, form: Form) -> float:
        """2 Σᵢⱼ Aᵢⱼ²vᵢvⱼ"""
        entries = [(weight * self._entry(axes), axes) for weight, axes in form]
        pairs = product(entries, entries)
        return 2 * sum(a * b * self._squares(one | other) for (a, one), (b, other) in pairs)


TABLE = Table(
    name="factors",
    about="Each parameter's share of the variation between cells, without the Monte Carlo noise",
    build=build,
    on_request=has_several_cells,
)

"""The Monte Carlo variance of the difference between two methods' figures in a cell.

Methods see the same data, so their errors are correlated. The correlations come from the table
`comparisons`, for a sample of the run whose size is bounded.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.across_cells.figures import FEWEST, Figures
from results_store.tables.across_cells.grid import Indices
from results_store.tables.efficiency import comparisons, efficiency
from results_store.tables.source import Source

_MOST_CELLS, _MOST_REPLICATES = 1000, 1000
#: A cell outside the sample gets this quantile of the sample's correlations, which is cautious.
_QUANTILE = 0.1
_HIGHEST = 0.99

#: For some cells, and two methods in each: the variance of their difference.
Variance = Callable[[Indices, Indices, Indices], FloatArray]


@dataclass(frozen=True)
class Correlations:
    #: A matrix of methods by methods for each cell of the sample, and a last one for other cells.
    matrices: FloatArray
    #: For every cell, which matrix it has.
    places: Indices

    def variance(self, error: FloatArray) -> Variance:
        """`error` holds the MCSEs by cell and method, negative where a figure's sign is turned."""

        def of_difference(cells: Indices, one: Indices, other: Indices) -> FloatArray:
            a, b = error[cells, one], error[cells, other]
            correlation = self.matrices[self.places[cells], one, other]
            return np.where(one == other, 0, a * a + b * b - 2 * correlation * a * b)

        return of_difference


def uncorrelated(figures: Figures) -> Correlations:
    cells, methods = figures.value.shape
    return Correlations(np.zeros((1, methods, methods)), np.zeros(cells, np.intp))


def correlations_of(source: Source, figures: Sequence[Figures]) -> list[Correlations]:
    """A pair of methods that `comparisons` lacks is taken as uncorrelated."""
    if not figures:
        return []
    chosen = np.sort(np.random.default_rng(0).permutation(len(source.cells))[:_MOST_CELLS])
    ids = [source.cells[at].id for at in chosen]
    places = np.full(len(source.cells), len(ids))
    places[chosen] = np.arange(len(ids))
    sample = source
    if len(ids) < len(source.cells) or max(c.attempted for c in source.cells) > _MOST_REPLICATES:
        sample = source.first(dict.fromkeys(ids, _MOST_REPLICATES))
    cases, pairs = efficiency.build(sample), comparisons.build(sample)
    pairs = pairs.filter(pl.col("replicates") >= FEWEST)
    parts = pairs.partition_by("estimand", "measure", as_dict=True)
    found = []
    for each in figures:
        name = each.measure.compared_as or each.measure.name
        matrices = np.zeros((len(ids) + 1, len(each.methods), len(each.methods)))
        if (rows := parts.get((each.estimand, name))) is not None:
            errors = cases.filter(estimand=each.estimand).select("cell", "method", a=f"{name}_mcse")
            _fill(matrices, rows, errors, ids, each.methods)
        found.append(Correlations(matrices, places))
    return found


def _fill(
    matrices: FloatArray,
    pairs: pl.DataFrame,
    errors: pl.DataFrame,
    ids: list[str],
    names: list[str],
) -> None:
    def place(column: str, among: list[str]) -> pl.Expr:
        numbers = range(len(among))
        return pl.col(column).replace_strict(among, numbers, default=None, return_dtype=pl.Int64)

    a, b, difference = pl.col("a"), pl.col("b"), pl.col("difference_mcse")
    rows = (
        pairs.join(errors, ["cell", "method"])
        .join(errors.rename({"method": "other", "a": "b"}), ["cell", "other"])
        .select(
            place("cell", ids),
            place("method", names),
            place("other", names),
            value=((a**2 + b**2 - difference**2) / (2 * a * b)).fill_nan(None).clip(-1, _HIGHEST),
        )
        .drop_nulls()
    )
    cell, one, other, value = (column.to_numpy() for column in rows)
    matrices[cell, one, other] = matrices[cell, other, one] = value
    matrices[-1] = np.quantile(matrices[np.unique(cell)], _QUANTILE, 0) if len(cell) else 0

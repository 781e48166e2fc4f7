"""The checks for unused columns and far values, for the table of a regression.

They come before the model is fitted, and so use a rough fit by least squares.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import logit

from estimators.arrays import BoolArray, FloatArray, IntArray, TextArray
from workers.data_checks.far_values import Suspects, check_far_values, deviations
from workers.data_checks.unlike_groups import Pooled, check_unlike_groups
from workers.data_checks.unused_columns import groupings
from workers.sheet import Sheet

#: The residuals of this many nearest rows stand for the spatial part of the model.
_NEIGHBOURS = 4
_FEWEST_ROWS = 10


def check_table(
    sheet: Sheet,
    parameters: Mapping[str, Any],
    columns: Sequence[str],
    factors: Mapping[str, TextArray],
    table: FloatArray,
    rows: IntArray,
) -> None:
    """Check the modelled `rows`.

    `table` holds the `columns` of the response and the numeric covariates, then the `factors`.
    Any coordinates come last.
    """
    if len(rows) < _FEWEST_ROWS:
        return
    values, places = table[rows, : len(columns)], table[rows, len(columns) + len(factors) :][:, -2:]
    response = values[:, 0]
    if parameters["transform"] != "identity":
        response = logit(response / (100 if parameters["per_cent"] else 1))
    suspects = _suspects(columns, rows, np.column_stack([response, values[:, 1:]]))
    check_far_values(sheet, suspects, len(columns), "If the value is missing, empty the cell.")
    named = [*factors, *(parameters.get(key) for key in ("x", "y", "mesh_code", "id"))]
    used = [*columns, *(column for name in named if name and (column := sheet.find(name)))]
    if not any(groupings(sheet, used)):
        return
    terms = [np.ones((len(rows), 1)), *map(_curve, values[:, 1:].T)]
    terms += [labels[rows, None] == np.unique(labels[rows])[1:] for labels in factors.values()]
    residuals = _residuals(np.hstack(terms), response)
    if parameters["neighbours"] and places.shape[1] == 2:
        from scipy.spatial import KDTree

        nearest = KDTree(places).query(places, _NEIGHBOURS + 1)[1][:, 1:]
        residuals = _residuals(np.column_stack([terms[0], residuals[nearest].mean(1)]), residuals)

    def advice(column: str, *_: object) -> str:
        return (
            f"If {column} affects the response, name it among the factors. Without it, the "
            "coefficients may be biased and their limits too narrow."
        )

    # In the sheet's order, which shows whether a column's groups were planned.
    pooled = Pooled("residuals", residuals, rows, np.zeros(len(rows), dtype=np.int64))
    check_unlike_groups(sheet, used, pooled, advice)


def _curve(covariate: FloatArray) -> FloatArray:
    """The covariate itself and a cubic in its ranks, which follow most smooth effects."""
    _, position, ties = np.unique(covariate, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[position] / len(covariate) - 0.5
    return np.column_stack([_scaled(covariate), ranks, ranks**2, ranks**3])


def _scaled(values: FloatArray) -> FloatArray:
    return (values - values.mean()) / (values.std() or 1)


def _residuals(terms: FloatArray, response: FloatArray) -> FloatArray:
    return response - terms @ np.linalg.lstsq(terms, response)[0]


def _suspects(columns: Sequence[str], rows: IntArray, values: FloatArray) -> Iterator[Suspects]:
    def of_column(at: int) -> Suspects:
        def figures(kept: BoolArray) -> dict[str, float]:
            if at == 0:
                return {"the standard deviation of the response": values[kept, 0].std(ddof=1)}
            (variance, covariance), _ = np.cov(values[kept, at], values[kept, 0])
            return {f"the slope of a straight line in {columns[at]}": covariance / variance}

        return Suspects(deviations(values[:, at]), lambda row: (rows[row], columns[at]), figures)

    return map(of_column, range(len(columns)))

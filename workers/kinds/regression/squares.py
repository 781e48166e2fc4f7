"""A user's table as squares, in an order that does not depend on the order of its rows."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.arrays import FloatArray, TextArray
from estimators.regression.model import Squares, model_of
from workers.kind import DataError
from workers.kinds.regression.columns import finite_numbers
from workers.kinds.regression.layout import Layout
from workers.kinds.regression.table_checks import check_table
from workers.sheet import Sheet

_log = logging.getLogger("mcstudy")


def read_squares(
    sheet: Sheet, parameters: Mapping[str, Any], factors: Mapping[str, TextArray], layout: Layout
) -> Squares:
    """The complete rows, with the response in its own unit. The model decides what is refused."""
    response = sheet.require(parameters["response"], option="response")
    named = [sheet.require(name, option="covariates") for name in parameters["covariates"]]
    for at, column in enumerate(named):
        if column in (response, *named[:at]):
            raise DataError(
                f"{sheet.name}: the column {column} is named twice among the response and the "
                "covariates, so the model is collinear. Name it once."
            )
    numeric = {
        k: v for k, v in zip(parameters["covariates"], named, strict=True) if k not in factors
    }
    columns = [response, *numeric.values()]
    values = np.column_stack([finite_numbers(sheet, column) for column in columns])
    levels = [
        np.where(labels == "", np.nan, np.unique(labels, return_inverse=True)[1])
        for labels in factors.values()
    ]
    table = np.column_stack([values, *levels, layout.sort_keys()])
    complete = ~np.isnan(table).any(axis=1)
    if not complete.all():
        _log.info(
            f"{sheet.name}: left out {np.sum(~complete)} of {len(sheet)} rows with missing values "
            f"(the first is {sheet.place(int(np.argmin(complete)))})."
        )

    model, modelled = model_of(parameters), complete.copy()
    if model.transform != "identity":
        whole = 100 if parameters["per_cent"] else 1
        _check_shares(sheet, response, values[:, 0], whole)
        modelled &= (values[:, 0] > 0) & (values[:, 0] < whole)
    check_table(sheet, parameters, columns, factors, table, np.flatnonzero(modelled))
    for at, column in enumerate(columns[1:]):
        spline = model.knots is None or model.knots[at]
        if model.curves or (spline and model.knot_positions == "paper"):
            sheet.refuse(
                modelled & (values[:, 1 + at] < 0),
                column,
                "is negative, and the paper's knots and curves take log(1 + x) or a power of x. If "
                "it marks a missing value, empty the cell; otherwise use a spline with "
                'knot_positions = "quantiles".',
            )

    # The last column is the first key: the map's y, then its x, then the id and the values.
    rows = np.flatnonzero(complete)[np.lexsort(table[complete].T)]
    # Adding 0 turns −0 into 0, which would otherwise hash differently.
    table = table[rows] + 0.0
    squares = Squares(
        response=table[:, 0].copy(),
        covariates=table[:, 1 : len(columns)].copy(),
        names=tuple(numeric),
        factors={name: labels[rows] for name, labels in factors.items()},
    )
    return layout.placed(squares, rows)


def _check_shares(sheet: Sheet, column: str, shares: FloatArray, whole: int) -> None:
    outside = (shares < 0) | (shares > whole)
    fix = 'Correct it, or use transform = "identity" for a response that is no share.'
    if np.all(shares[outside] > 1) and np.nanmax(shares) <= 100 and outside.sum() > 1:
        fix = "The column looks like per cent: end its header with (%), or divide it by 100."
    sheet.refuse(outside, column, f"is not a share from 0 to {whole}{'%' * (whole > 1)}. {fix}")

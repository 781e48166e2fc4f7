"""A user's table as squares, in an order that does not depend on the order of its rows."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.arrays import BoolArray, FloatArray, TextArray
from estimators.regression.grid import coordinate_noise, grid_indices, mesh_indices, smallest_gap
from estimators.regression.model import Squares, model_of
from workers.kind import DataError
from workers.kinds.regression.columns import finite_numbers
from workers.sheet import Sheet

_log = logging.getLogger("mcstudy")


def read_squares(
    sheet: Sheet, parameters: Mapping[str, Any], factors: Mapping[str, TextArray]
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
    table = np.column_stack([values, *levels, _places(sheet, parameters)])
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

    # The last column is the first key: the grid's row, then its column, then the values.
    rows = np.flatnonzero(complete)[np.lexsort(table[complete].T)]
    # Adding 0 turns −0 into 0, which would otherwise hash differently.
    table = table[rows] + 0.0
    grid = table[:, len(columns) + len(factors) :].astype(np.int64)
    return Squares(
        response=table[:, 0].copy(),
        covariates=table[:, 1 : len(columns)].copy(),
        names=tuple(numeric),
        places=grid - grid.min(axis=0) if grid.size else None,
        factors={name: labels[rows] for name, labels in factors.items()},
    )


def _check_shares(sheet: Sheet, column: str, shares: FloatArray, whole: int) -> None:
    outside = (shares < 0) | (shares > whole)
    fix = 'Correct it, or use transform = "identity" for a response that is no share.'
    if np.all(shares[outside] > 1) and np.nanmax(shares) <= 100 and outside.sum() > 1:
        fix = "The column looks like per cent: end its header with (%), or divide it by 100."
    sheet.refuse(outside, column, f"is not a share from 0 to {whole}{'%' * (whole > 1)}. {fix}")


def _places(sheet: Sheet, parameters: Mapping[str, Any]) -> FloatArray:
    """The column and row of each square, NaN where missing; with no grid, no columns."""
    if parameters["mesh_code"]:
        places = _from_codes(sheet, sheet.require(parameters["mesh_code"], option="mesh_code"))
    elif parameters["x"]:
        x, y = (sheet.require(parameters[axis], option=axis) for axis in "xy")
        if x == y:
            raise DataError(f"{sheet.name}: x and y both name the column {x}. Name two columns.")
        places = _from_coordinates(sheet, x, y)
    else:
        return np.empty((len(sheet), 0))
    order = np.lexsort(places.T)
    repeats = np.flatnonzero(np.all(places[order[1:]] == places[order[:-1]], axis=1))
    if repeats.size:
        first = repeats[np.argmin(order[repeats + 1])]
        raise DataError(
            f"{sheet.place(int(order[first + 1]))}: this square is listed twice; the first time "
            f"is {sheet.place(int(order[first]))}. Keep one row for each square."
        )
    return places


def _from_coordinates(sheet: Sheet, x: str, y: str) -> FloatArray:
    points = np.column_stack([finite_numbers(sheet, x), finite_numbers(sheet, y)])
    known = ~np.isnan(points).any(axis=1)
    noise = coordinate_noise(points[known])
    column, width = _along_axis(sheet, x, points[:, 0], noise)
    row, height = _along_axis(sheet, y, points[:, 1], noise)
    # Each step comes from one axis alone. Steps that agree confirm each other.
    ratio = max(width, height) / min(width, height)
    if ratio > 1.1 and np.nanmax(column) > 0 and np.nanmax(row) > 0:
        for name, step, along, across in ((x, width, column, row), (y, height, row, column)):
            if (gap := smallest_gap(along[known], across[known])) > 1:
                raise DataError(
                    f"{sheet.name}: {name} has values {step:.6g} apart, but squares in line with "
                    f"each other are at least {gap * step:.6g} apart: these coordinates form no "
                    "grid. If separate regions are out of line, give each square's column and row."
                )
        if ratio > 1.9:
            _log.info(
                f"{sheet.name}: squares are taken to be neighbours when they are {width:.6g} apart "
                f"in {x}, or {height:.6g} apart in {y}."
            )
    return np.column_stack([column, row])


def _along_axis(
    sheet: Sheet, column: str, values: FloatArray, noise: float
) -> tuple[FloatArray, float]:
    """The index of each value, NaN where missing, and the step."""
    known = ~np.isnan(values)
    indices, step, stray = grid_indices(values[known], noise)
    sheet.refuse(
        _among(known, stray) == 1,
        column,
        f"is off the grid, whose step seems to be {step:.6g}: these coordinates form no grid. "
        "Give each square's column and row, or evenly spaced coordinates.",
    )
    return _among(known, indices), step


def _from_codes(sheet: Sheet, column: str) -> FloatArray:
    # Codes may be written 5132-43-21, or have passed through a real number.
    texts = [re.sub(r"[- ]|\.0+$", "", text) for text in sheet.labels(column, fill=False)]
    lengths = np.array([len(text) for text in texts])
    known = lengths > 0
    if not known.any():
        raise DataError(f"{sheet.name}: the column {column} is empty. Name another.")
    sheet.refuse(
        known & ~np.array([text.isdecimal() and 8 <= len(text) <= 10 for text in texts]),
        column,
        "is no grid square code. Those have 8 digits for 1 km, 9 for 500 m, and 10 for 250 m or "
        "100 m.",
    )
    digits = int(np.bincount(lengths[known]).argmax())
    sheet.refuse(
        known & (lengths != digits),
        column,
        f"is a square of another size than the rest, which have {digits} digits. Use one size.",
    )
    # 84% of codes for 100 m end in digits that name no quarter. A few such are only mistakes.
    tenths = digits == 10 and np.mean([not set(t[8:]) <= set("1234") for t in texts if t]) > 0.25
    if digits == 10:
        _log.info(f"{sheet.name}: {column} is read as codes of {100 if tenths else 250} m squares.")
    codes = np.array([int(text) for text in texts if text])
    *place, impossible = mesh_indices(codes, digits, bool(tenths))
    sheet.refuse(
        _among(known, impossible) == 1,
        column,
        "is no grid square code: the 5th and 6th digits run from 0 to 7, and a 9th or 10th from "
        "1 to 4 unless the squares are of 100 m.",
    )
    return np.column_stack([_among(known, part) for part in place])


def _among(known: BoolArray, values: np.typing.ArrayLike) -> FloatArray:
    """`values` in the rows that are `known`, and NaN in the rest."""
    spread = np.full(len(known), np.nan)
    spread[known] = values
    return spread

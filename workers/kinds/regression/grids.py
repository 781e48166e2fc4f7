"""The column and row of each square in a user's table, NaN where they are missing."""

import logging
import re

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.regression.grid import coordinate_noise, grid_indices, mesh_indices, smallest_gap
from workers.kind import DataError
from workers.sheet import Sheet

_log = logging.getLogger("mcstudy")


def check_listed_once(sheet: Sheet, places: FloatArray) -> None:
    order = np.lexsort(places.T)
    repeats = np.flatnonzero(np.all(places[order[1:]] == places[order[:-1]], axis=1))
    if repeats.size:
        first = repeats[np.argmin(order[repeats + 1])]
        raise DataError(
            f"{sheet.place(int(order[first + 1]))}: this square is listed twice; the first time "
            f"is {sheet.place(int(order[first]))}. Keep one row for each square."
        )


def from_coordinates(sheet: Sheet, x: str, y: str, points: FloatArray) -> FloatArray:
    """`points` are the numbers in the columns `x` and `y`."""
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


def from_codes(sheet: Sheet, column: str) -> FloatArray:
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

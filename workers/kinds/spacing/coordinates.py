"""Mapped nests: checks on their coordinates, and the distances between them."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from estimators.arrays import FloatArray, IntArray
from workers.kind import DataError
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

LONGITUDES = ("longitude", "lon", "long", "lng", "decimal longitude")
LATITUDES = ("latitude", "lat", "decimal latitude")
_LENGTHS = ("µm", "μm", "um", "mm", "cm", "dm", "m", "km", "in", "ft", "yd", "mi", "px", "pixels")


def check_plane(sheet: Sheet, columns: Sequence[str], points: FloatArray) -> None:
    """Refuse coordinates in which a step east and a step north would differ in length."""
    # "mE" and "mN" are both metres.
    units = [re.sub("(?<=m) ?[en]$", "", (sheet.unit(c) or "").casefold()) for c in columns]
    lengths = any(unit in _LENGTHS for unit in units)
    named = {sheet.find(name) for name in (*LONGITUDES, *LATITUDES)}.intersection(columns)
    stated = any(re.search("deg|°|^dd", unit) for unit in units)
    if stated or (not lengths and (named or _look_like_degrees(points))):
        raise DataError(
            f"{sheet.name}: {columns[0]} and {columns[1]} look like degrees of longitude and "
            "latitude, which differ in length. Project them to metres first, such as to UTM. If "
            "they are lengths already, say so in the headers: x (m), y (m)."
        )
    if all(units) and units[0] != units[1]:
        raise DataError(
            f"{sheet.name}: {columns[0]} and {columns[1]} are in different units. Convert one."
        )


def _look_like_degrees(points: FloatArray) -> bool:
    """A small patch far from the origin, within the range of longitudes and latitudes."""
    reach, extent = np.abs(points).max(axis=0), np.ptp(points, axis=0).max()
    return bool(reach.min() <= 90 and reach.max() <= 360 and 0 < extent < min(reach.max() / 10, 4))


def check_window(
    sheet: Sheet,
    columns: Sequence[str],
    points: FloatArray,
    rows: IntArray,
    window: Sequence[float] | None,
    in_study: bool,
) -> None:
    """Refuse a missing window, and the first of `rows` that lies outside it."""
    own = points[rows]
    if window is None:
        option = "window = [XMIN, XMAX, YMIN, YMAX]" if in_study else "--window XMIN,XMAX,YMIN,YMAX"
        x, y = (f"{values.min():.12g} to {values.max():.12g}" for values in own.T)
        raise DataError(
            f"{sheet.name}: coordinates need the rectangle that was searched. Give {option}. "
            f"The points run from {x} in {columns[0]}, and from {y} in {columns[1]}."
        )
    outside = (own < window[::2]) | (own > window[1::2])
    if count := int(outside.any(axis=1).sum()):
        first, axis = np.argwhere(outside)[0]
        low, high = window[2 * axis : 2 * axis + 2]
        more = f" In all, {count:,} points lie outside." if count > 1 else ""
        sheet.refuse(
            np.arange(len(points)) == rows[first],
            columns[axis],
            f"lies outside the window, which runs from {low:.12g} to {high:.12g}.{more} "
            "Correct the row, or widen the window.",
        )


def neighbour_distances(sheet: Sheet, points: FloatArray, rows: IntArray) -> FloatArray:
    """The distances from each of `rows` to the nearest other, with a warning of duplicates."""
    # Unlike the kernel, a tree needs no compiling while a study is checked.
    from scipy.spatial import KDTree

    # As complex numbers the points sort quickly. A tree would be slow with many in one place.
    places, first, copies = np.unique(
        points[rows, 0] + 1j * points[rows, 1], return_index=True, return_counts=True
    )
    if repeats := len(rows) - len(places):
        row = int(np.delete(rows, first)[0])
        log.warning(
            f"{sheet.place(row)}: this point is a duplicate of an earlier one"
            + (f", as are {repeats - 1:,} more" if repeats > 1 else "")
            + ". Duplicates are kept, at a distance of 0: remove any that were entered twice."
        )
    distinct = np.column_stack([places.real, places.imag])
    distances = KDTree(distinct).query(distinct, k=2)[0][:, 1]
    return np.repeat(np.where(copies > 1, 0.0, distances), copies)

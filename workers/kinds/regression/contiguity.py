"""Which polygons share an edge, and which only a corner."""

import logging
from typing import Any

import numpy as np
import shapely

from estimators.arrays import FloatArray, IntArray
from estimators.regression.model import Rings
from estimators.regression.neighbours import as_links
from workers.kind import DataError
from workers.sheet import Sheet

#: Two polygons touch across a gap of this share of the smaller one's size, the root of its area.
TOLERANCE = 1e-3
#: A contact that is no longer than this many tolerances is a corner.
_CORNER = 4
#: Pairs that would touch at this many tolerances are counted, to notice a map with wide gaps.
_NEAR = 30

_log = logging.getLogger("mcstudy")


def touching(sheet: Sheet, polygons: Any) -> IntArray:
    """The links between the rows' polygons.

    Two polygons are in contact wherever a vertex of one lies in the other or next to it. So a
    corner that meets the middle of a side counts, and so do gaps and overlaps from digitising.
    """
    _check_overlaps(sheet, polygons)
    vertices, owners = shapely.get_coordinates(polygons, return_index=True)
    points, slack = shapely.points(vertices), TOLERANCE * np.sqrt(shapely.area(polygons))
    shapely.prepare(polygons)
    other, vertex = shapely.STRtree(points).query(polygons, "dwithin", np.nan_to_num(slack))
    own = owners[vertex]
    close = own != other
    finer = slack[own] < slack[other]
    close[finer] = shapely.dwithin(polygons[other[finer]], points[vertex[finer]], slack[own[finer]])
    pairs, places = np.sort(np.c_[own, other][close], axis=1), vertices[vertex[close]]

    keys, pair = np.unique(pairs[:, 0] * len(polygons) + pairs[:, 1], return_inverse=True)
    pairs = np.column_stack(np.divmod(keys, len(polygons)))
    is_corner = _extents(places, pair, len(pairs)) <= _CORNER * slack[pairs].min(axis=1)
    _tell_of_gaps(sheet.name, polygons, pairs, slack)
    return as_links(pairs, is_corner.astype(np.int64))


def _extents(places: FloatArray, groups: IntArray, count: int) -> FloatArray:
    """The diagonal of the box around each group's places."""
    low, high = np.full((count, 2), np.inf), np.full((count, 2), -np.inf)
    np.minimum.at(low, groups, places)
    np.maximum.at(high, groups, places)
    return np.hypot(*(high - low).T)


def _check_overlaps(sheet: Sheet, polygons: Any) -> None:
    middles = shapely.STRtree(shapely.point_on_surface(polygons))
    outer, inner = middles.query(polygons, "contains_properly")
    outer, inner = outer[outer != inner], inner[outer != inner]
    if not outer.size:
        return
    twice = shapely.equals_exact(polygons[outer], polygons[inner], normalize=True)
    first, second = sorted(int(each[twice.argmax()]) for each in (outer, inner))
    # Published maps have the odd polygon twice. Many of them mean several surveys in one layer.
    if len(np.unique(inner[twice])) > len(polygons) / 10:
        raise DataError(
            f"{sheet.place(second)}: this polygon is listed twice; the first time is "
            f"{sheet.place(first)}. Keep one row for each polygon, for example with --keep."
        )
    _log.warning(
        f"{sheet.place(second)}: this polygon overlaps that of {sheet.place(first)}, as far as the "
        "middle of one of them. Polygons that overlap are taken to be neighbours. If the layer "
        "mixes two levels, such as districts and regions, choose one with --keep."
    )


def _tell_of_gaps(name: str, polygons: Any, pairs: IntArray, slack: FloatArray) -> None:
    if apart := int(np.sum(~shapely.intersects(*polygons[pairs.T]))):
        _log.info(
            f"{name}: {apart:,} of {len(pairs):,} pairs of neighbours almost touch: the gap is "
            f"under {TOLERANCE:.1%} of the smaller polygon's width."
        )
    one, other = shapely.STRtree(polygons).query(polygons, "dwithin", _NEAR * np.nan_to_num(slack))
    near = len(as_links(np.c_[one, other][(one != other) & (slack[one] <= slack[other])]))
    if near > 1.1 * len(pairs) + 2:
        _log.warning(
            f"{name}: {near - len(pairs):,} pairs of polygons nearly touch, but are further apart "
            f"than {TOLERANCE:.1%} of their width, so they are not neighbours. If they should be, "
            "snap them together in a GIS, or give --within or --neighbour-list."
        )


def rings_of(polygons: Any) -> Rings:
    """The same arrays, wherever each ring started and whichever way it ran."""
    parts, owners = shapely.get_parts(shapely.normalize(polygons), return_index=True)
    # A feature may be a collection that holds a polygon of several parts.
    parts, whole = shapely.get_parts(parts, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    starts = np.r_[0, np.cumsum(shapely.get_num_coordinates(rings))]
    return Rings(shapely.get_coordinates(rings), starts, owners[whole[part]])

"""Between shapely's polygons, which the checks use, and the `Outline` that the kernels use."""

from typing import Any

import numpy as np
import shapely

from estimators.arrays import FloatArray
from estimators.patterns.outline import Outline

#: A shapely `Polygon` or `MultiPolygon`.
Polygons = Any


def as_outline(ground: Polygons) -> Outline:
    """The same arrays, wherever each ring started and whichever way it ran."""
    ordered = shapely.orient_polygons(shapely.normalize(shapely.remove_repeated_points(ground)))
    rings = shapely.get_rings(shapely.get_parts(ordered))
    starts = np.concatenate([[0], np.cumsum(shapely.get_num_coordinates(rings))])
    return Outline(shapely.get_coordinates(rings), starts.astype(np.int64))


def as_polygons(outline: Outline) -> Polygons:
    pieces: list[list[FloatArray]] = []
    for ring in outline.rings:
        if shapely.LinearRing(ring).is_ccw:
            pieces.append([])
        pieces[-1].append(ring)
    return shapely.MultiPolygon([shapely.Polygon(shell, holes) for shell, *holes in pieces])


def is_rectangle(ground: Polygons) -> bool:
    """At any angle, and to within the rounding of its corners."""
    # Far from the origin the envelope loses digits.
    near = shapely.transform(ground, lambda points: points - ground.bounds[:2])
    box = shapely.oriented_envelope(near)
    return bool(near.area > 0.998 * box.area and abs(near.length / box.length - 1) < 0.002)

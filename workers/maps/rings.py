"""Which rows of a table of vertices form each ring."""

from collections.abc import Collection

import numpy as np
import shapely

from estimators.arrays import FloatArray, IntArray
from workers.sheet import Sheet


def split_by_unused_column(
    sheet: Sheet,
    used: Collection[str],
    rows: IntArray,
    vertices: FloatArray,
    rings: list[IntArray],
    strict: bool,
) -> tuple[str, list[IntArray]] | None:
    """The unused column that cuts the `rings` into the most smaller ones, and those rings.

    A ring is a list of positions in `rows` and `vertices`. `strict` says that the `rings` make a
    valid outline as they are, so that the smaller ones must look like rings to be preferred.
    """
    best, most = None, len(rings)
    for column in sheet.columns:
        if column not in used and (grouping := sheet.grouping(column)):
            codes = grouping.codes[rows]
            cut = [np.split(ring, np.flatnonzero(np.diff(codes[ring])) + 1) for ring in rings]
            pieces = [piece for own in cut for piece in own]
            new = [vertices[piece] for own in cut if len(own) > 1 for piece in own]
            if len(pieces) <= most or not all(map(_is_ring, new)):
                continue
            if not strict or 2 * sum(map(_closes, new)) >= len(new):
                best, most = (column, pieces), len(pieces)
    return best


def _is_ring(vertices: FloatArray) -> bool:
    return len(vertices) > 2 and shapely.Polygon(vertices).is_valid


def _closes(vertices: FloatArray) -> bool:
    """Whether the way back from the last vertex to the first is a step like the others.

    For one stretch of a longer boundary, such as a day's walk, it is longer.
    """
    *steps, back = np.hypot(*(np.roll(vertices, -1, axis=0) - vertices).T)
    return bool(back <= 1.5 * max(steps))

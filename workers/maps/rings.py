"""Which rows of a table of vertices form each ring."""

from collections.abc import Collection

import numpy as np
import shapely

from estimators.arrays import FloatArray, IntArray
from workers.sheet import Sheet


def split_by_unused_column(
    sheet: Sheet, used: Collection[str], rows: IntArray, vertices: FloatArray, rings: list[IntArray]
) -> tuple[str, list[IntArray]] | None:
    """The unused column that cuts the `rings` into the most smaller ones, and those rings.

    A ring is a list of positions in `rows` and `vertices`.
    """
    best, most = None, len(rings)
    for column in sheet.columns:
        if column not in used and (grouping := sheet.grouping(column)):
            codes = grouping.codes[rows]
            cut = [np.split(ring, np.flatnonzero(np.diff(codes[ring])) + 1) for ring in rings]
            pieces = [piece for own in cut for piece in own]
            new = (piece for own in cut if len(own) > 1 for piece in own)
            if len(pieces) > most and all(_closes(vertices[piece]) for piece in new):
                best, most = (column, pieces), len(pieces)
    return best


def _closes(vertices: FloatArray) -> bool:
    """Whether the vertices go round some ground. One stretch of a longer boundary does not: the
    way back from its end to its start is longer than its steps."""
    if len(vertices) < 3:
        return False
    *steps, back = np.hypot(*(np.roll(vertices, -1, axis=0) - vertices).T)
    return bool(back <= 1.5 * max(steps) and shapely.Polygon(vertices).is_valid)

"""Draws counts by inverting tabulated distribution functions, with a guide table."""

import numpy as np

from estimators.arrays import FloatArray, IntArray

SLOTS = 4096


class Inversion:
    """Several distributions on 0, 1, 2, …, given as rows of cumulative chances that end in 1.

    A uniform number is drawn in two steps. The first picks one of `SLOTS` equal slots, and for
    most slots that settles the count. Only where the distribution function steps inside the slot
    is the rest of the number drawn, so the result is exact and usually costs one look-up.
    """

    def __init__(self, cumulative: FloatArray) -> None:
        rows, self._values = cumulative.shape
        # Row i runs from i·SLOTS to (i + 1)·SLOTS, so one sorted array serves all the rows.
        self._steps = ((cumulative + np.arange(rows)[:, None]) * SLOTS).ravel()
        widths = np.diff(np.ceil(self._steps), prepend=0).astype(np.int64)
        self._guide = np.repeat(np.tile(np.arange(self._values, dtype=np.int16), rows), widths)
        self._guide[self._steps[self._steps % 1 > 0].astype(np.int64)] = -1

    def draw(self, rng: np.random.Generator, rows: IntArray, shape: tuple[int, int]) -> FloatArray:
        """Counts of this shape, each from the distribution that `rows` names for it."""
        slots = rows * SLOTS + (rng.integers(2**16, size=shape, dtype=np.uint16) & (SLOTS - 1))
        counts = self._guide.take(slots)
        unsettled = np.flatnonzero(counts < 0)
        starts = slots.take(unsettled)
        # The sum could round up into the next slot, which may belong to the next row.
        points = np.minimum(starts + rng.random(len(starts)), np.nextafter(starts + 1.0, 0))
        counts.put(unsettled, np.searchsorted(self._steps, points, side="right") % self._values)
        return counts.astype(float)

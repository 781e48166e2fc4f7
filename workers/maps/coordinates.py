"""One sample's points as the file gives them, and the checks that they lie on their ground."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray
from workers.sheet import Sheet


@dataclass(frozen=True)
class Coordinates:
    sheet: Sheet
    #: The headers of x and y.
    columns: Sequence[str]
    #: The sheet's row for each of the points (points, 2).
    rows: IntArray
    points: FloatArray

    def refuse(self, wrong: BoolArray, axis: int, problem: str) -> None:
        """Raise an error about the first of the points that are `wrong`, if any is."""
        rows = np.isin(np.arange(len(self.sheet)), self.rows[wrong]) if wrong.any() else wrong
        self.sheet.refuse(rows, self.columns[axis], problem)

    def check_degrees(self) -> None:
        for axis, (what, limit) in enumerate((("longitude", 360), ("latitude", 90))):
            self.refuse(
                np.abs(self.points[:, axis]) > limit,
                axis,
                f"cannot be a {what}. Write decimal degrees, with the longitude as x. If these are "
                "lengths, say so in the headers: x (m), y (m).",
            )

    def check_window(self, window: Sequence[float], slack: float) -> None:
        beyond = np.maximum(window[::2] - self.points, self.points - window[1::2])
        outside = beyond > slack
        if count := int(outside.any(axis=1).sum()):
            axis = int(np.argwhere(outside)[0, 1])
            low, high = window[2 * axis : 2 * axis + 2]
            self.refuse(
                outside[:, axis],
                axis,
                f"lies outside the window, which runs from {low:.12g} to {high:.12g}."
                f"{_in_all(count)} Correct the row, or widen the window.",
            )

    def check_outline(self, ground: object, name: str, slack: float) -> None:
        import shapely

        shapely.prepare(ground)
        outside = ~shapely.intersects_xy(ground, self.points)
        outside[outside] = ~shapely.dwithin(ground, shapely.points(self.points[outside]), slack)
        if outside.any():
            first = self.points[outside.argmax()]
            gap = shapely.distance(ground, shapely.Point(first))
            self.refuse(
                outside,
                0,
                f"with {self.columns[1]} = {first[1]:.12g} lies outside the outline in {name}, by "
                f"{gap:.3g}.{_in_all(int(outside.sum()))} Correct the row, or widen the outline.",
            )


def _in_all(count: int) -> str:
    return f" In all, {count:,} points lie outside." if count > 1 else ""


def nearest_distinct(points: FloatArray) -> tuple[FloatArray, IntArray, IntArray]:
    """For each distinct place: the distance to the next, its first point, and its points."""
    # Unlike the kernel, a tree needs no compiling while a study is checked.
    from scipy.spatial import KDTree

    # As complex numbers the points sort quickly. A tree would be slow with many in one place.
    places, first, copies = np.unique(
        points[:, 0] + 1j * points[:, 1], return_index=True, return_counts=True
    )
    distinct = np.column_stack([places.real, places.imag])
    return KDTree(distinct).query(distinct, k=2)[0][:, 1], first, copies

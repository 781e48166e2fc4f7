"""Ground of any shape: polygons, with holes and separate pieces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from estimators.arrays import Arrays, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Outline:
    """Rings that do not cross, each with the ground on its left. So a hole runs clockwise."""

    #: (vertices, 2), ring after ring. Each ring ends by repeating its first vertex.
    vertices: FloatArray
    #: Where each ring begins in `vertices`, and then their number.
    starts: IntArray

    def to_arrays(self) -> Arrays:
        return {"outline": self.vertices, "rings": self.starts}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(arrays["outline"], arrays["rings"])

    @classmethod
    def of_rectangle(cls, window: Sequence[float]) -> Self:
        """From [xmin, xmax, ymin, ymax]."""
        corners = np.array(window, np.float64)[[[0, 2], [1, 2], [1, 3], [0, 3], [0, 2]]]
        return cls(corners, np.array([0, 5]))

    @property
    def rings(self) -> list[FloatArray]:
        return np.split(self.vertices, self.starts[1:-1])

    @cached_property
    def edges(self) -> FloatArray:
        """Rows (x, y, next x, next y)."""
        pairs = np.hstack([self.vertices[:-1], self.vertices[1:]])
        return np.delete(pairs, self.starts[1:-1] - 1, axis=0)

    @cached_property
    def area(self) -> float:
        x0, y0, x1, y1 = (self.edges - np.tile(self.vertices[0], 2)).T
        return float(np.sum(x0 * y1 - x1 * y0)) / 2

    @cached_property
    def perimeter(self) -> float:
        return float(np.hypot(*(self.edges[:, 2:] - self.edges[:, :2]).T).sum())

    @cached_property
    def box(self) -> FloatArray:
        """The lower left and upper right corners of a box that holds it, with a narrow margin."""
        low, high = self.vertices.min(axis=0), self.vertices.max(axis=0)
        return np.array([low - (high - low) / 1000, high + (high - low) / 1000])

    def placed(self, scale: float) -> "Outline":
        """Enlarged `scale` times, with the corner of its `box` at (0, 0)."""
        return Outline((self.vertices - self.box[0]) * scale, self.starts)

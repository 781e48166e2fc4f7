"""Random points on uneven ground: by classes of habitat, or with a smooth intensity.

Points are in the map's own coordinates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import correlate1d

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import kernel
from estimators.patterns.outline import Outline
from estimators.patterns.outline_raster import Raster, is_inside, raster_of, scatter

#: The intensity is computed on a grid with this many nodes to a bandwidth.
NODES_PER_BANDWIDTH = 3
#: The kernel is cut off at this many bandwidths.
_CUT_OFF = 4
#: No point is taken to have fewer effective neighbours, or one stray would outweigh the map.
_FEWEST_NEIGHBOURS = 0.5


@dataclass(frozen=True, eq=False)
class HabitatClasses:
    """Each class keeps its count of points, which are uniform within it."""

    outlines: Sequence[Outline]
    counts: IntArray

    def draw(self, rng: np.random.Generator, replicates: int) -> FloatArray:
        patterns, ends = np.empty((replicates, self.counts.sum(), 2)), self.counts.cumsum()
        for pattern in patterns:
            for outline, raster, count, end in zip(
                self.outlines, self._rasters, self.counts.tolist(), ends, strict=True
            ):
                pattern[end - count : end] = outline.box[0] + scatter(rng, raster, count)
        return patterns

    @cached_property
    def _rasters(self) -> list[Raster]:
        return [raster_of(outline.placed(1.0)) for outline in self.outlines]


@dataclass(frozen=True, eq=False)
class SmoothHabitat:
    """The intensity of `points`, by a Gaussian kernel whose standard deviation is `bandwidth`."""

    ground: Outline
    points: FloatArray
    bandwidth: float

    def draw(self, rng: np.random.Generator, replicates: int) -> FloatArray:
        """Patterns of as many points, independent and with the estimated intensity."""
        patterns, corner = np.empty((replicates, *self.points.shape)), self.ground.box[0]
        _displace(rng, self._raster, self.points - corner, self.bandwidth, patterns.reshape(-1, 2))
        return patterns + corner

    def weights(self, patterns: FloatArray) -> FloatArray:
        """The inverse intensity at each point, from the other points of its own pattern.

        The weights of a pattern have the mean 1.
        """
        weights = np.empty(patterns.shape[:2])
        centre, beside = self._taps[len(self._taps) // 2 :][:2]
        for own, pattern in zip(weights, patterns, strict=True):
            nodes, shares, along = self._on_grid(pattern)
            itself = np.prod(centre - 2 * along * (1 - along) * (centre - beside), axis=0)
            others = (self._smoothed(nodes, shares)[nodes] * shares).sum(axis=0) - itself
            cover = (self._cover[nodes] * shares).sum(axis=0)
            own[:] = cover / np.maximum(others, _FEWEST_NEIGHBOURS)
        return weights / weights.mean(axis=1, keepdims=True)

    @cached_property
    def _raster(self) -> Raster:
        return raster_of(self.ground.placed(1.0))

    @cached_property
    def _shape(self) -> IntArray:
        sides = np.ptp(self.ground.box, axis=0) * NODES_PER_BANDWIDTH / self.bandwidth
        return sides.astype(np.int64) + 2

    @cached_property
    def _taps(self) -> FloatArray:
        """The kernel along one axis. Sharing a point among nodes, twice, adds the variance 1/3."""
        last = _CUT_OFF * NODES_PER_BANDWIDTH
        return np.exp(-(np.arange(-last, last + 1) ** 2) / (2 * (NODES_PER_BANDWIDTH**2 - 1 / 3)))

    @cached_property
    def _cover(self) -> FloatArray:
        """How much ground lies under the kernel at each node, which corrects for the edge.

        It is found from many uniform points. Their seed is fixed, so every worker finds the same.
        """
        count = min(200_000 + 20 * len(self.points), 4_000_000)
        uniform = self.ground.box[0] + scatter(np.random.default_rng(0), self._raster, count)
        return self._smoothed(*self._on_grid(uniform)[:2]) + 1

    def _on_grid(self, points: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """The four nodes around each point, their shares of it, and its place between them."""
        place = (points - self.ground.box[0]).T * (NODES_PER_BANDWIDTH / self.bandwidth)
        # Rounding can carry a point over the edge.
        place = np.clip(place, 0, self._shape[:, None] - 1 - 1e-9)
        whole, rows = place.astype(np.int64), self._shape[1]
        x, y = along = place - whole
        nodes = whole[0] * rows + whole[1] + np.array([[0], [1], [rows], [rows + 1]])
        return nodes, np.array([(1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y]), along

    def _smoothed(self, nodes: IntArray, shares: FloatArray) -> FloatArray:
        grid = np.bincount(nodes.ravel(), shares.ravel(), math.prod(self._shape))
        grid = grid.reshape(self._shape)
        for axis in (0, 1):
            grid = correlate1d(grid, self._taps, axis, mode="constant")
        return np.asarray(grid, np.float64).ravel()


@kernel
def _displace(
    rng: np.random.Generator,
    raster: Raster,
    parents: FloatArray,
    bandwidth: float,
    points: FloatArray,
) -> None:
    """Each point is a random parent plus a normal offset, drawn again until it is on the ground."""
    for i in range(len(points)):
        parent = int(rng.random() * len(parents))
        for _ in range(10_000):
            x = parents[parent, 0] + bandwidth * rng.standard_normal()
            y = parents[parent, 1] + bandwidth * rng.standard_normal()
            if is_inside(raster, x, y):
                break
        else:
            x, y = parents[parent, 0], parents[parent, 1]
        points[i, 0], points[i, 1] = x, y

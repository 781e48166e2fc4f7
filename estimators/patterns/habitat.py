"""Random points on uneven ground: by classes of habitat, or with a smooth intensity.

Points are in the map's own coordinates. A smooth intensity is computed on a grid, so that its cost
is linear in the points. A point's own share of it is known exactly, and is taken off again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import inlined, kernel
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
        _weigh(self._on_grid(patterns), self._taps, self._cover, weights)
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
        count = min(30_000 + 20 * len(self.points), 4_000_000)
        uniform = self.ground.box[0] + scatter(np.random.default_rng(0), self._raster, count)
        return _smoothed(self._on_grid(uniform), self._taps, np.empty(self._shape)) + 1

    def _on_grid(self, points: FloatArray) -> FloatArray:
        """Places in steps of the grid. Rounding can carry a point over the edge."""
        places = (points - self.ground.box[0]) * (NODES_PER_BANDWIDTH / self.bandwidth)
        return np.clip(places, 0, self._shape - 1.000001)


@kernel
def _weigh(patterns: FloatArray, taps: FloatArray, cover: FloatArray, weights: FloatArray) -> None:
    grid, middle = np.empty_like(cover), len(taps) // 2
    drop = 2 * (taps[middle] - taps[middle + 1])
    for replicate in range(len(patterns)):
        places = patterns[replicate]
        _smoothed(places, taps, grid)
        for i in range(len(places)):
            x, y = places[i, 0] % 1, places[i, 1] % 1
            itself = (taps[middle] - drop * x * (1 - x)) * (taps[middle] - drop * y * (1 - y))
            others = _interpolated(grid, places[i, 0], places[i, 1]) - itself
            ground = _interpolated(cover, places[i, 0], places[i, 1])
            weights[replicate, i] = ground / max(others, _FEWEST_NEIGHBOURS)


@kernel
def _smoothed(places: FloatArray, taps: FloatArray, grid: FloatArray) -> FloatArray:
    """Share each point among the four nodes of `grid` around it, and smooth along both axes."""
    (columns, rows), middle = grid.shape, len(taps) // 2
    grid[:] = 0
    for i in range(len(places)):
        column, row = int(places[i, 0]), int(places[i, 1])
        x, y = places[i, 0] - column, places[i, 1] - row
        grid[column, row] += (1 - x) * (1 - y)
        grid[column, row + 1] += (1 - x) * y
        grid[column + 1, row] += x * (1 - y)
        grid[column + 1, row + 1] += x * y
    # The margins of this array take what spreads beyond the grid.
    across = np.zeros((columns + 2 * middle, rows + 2 * middle))
    for column in range(columns):
        for tap in range(len(taps)):
            _add(across[column + middle, tap : tap + rows], taps[tap], grid[column])
    grid[:] = 0
    for column in range(columns):
        for tap in range(len(taps)):
            _add(grid[column], taps[tap], across[column + tap, middle : middle + rows])
    return grid


@inlined
def _add(total: FloatArray, factor: float, terms: FloatArray) -> None:
    for k in range(len(total)):
        total[k] += factor * terms[k]


@inlined
def _interpolated(grid: FloatArray, x: float, y: float) -> float:
    column, row = int(x), int(y)
    x, y = x - column, y - row
    west = (1 - y) * grid[column, row] + y * grid[column, row + 1]
    east = (1 - y) * grid[column + 1, row] + y * grid[column + 1, row + 1]
    return (1 - x) * west + x * east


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

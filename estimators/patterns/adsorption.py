"""Random sequential adsorption: the kernel behind every packing model.

Discs land one at a time, each uniformly on the area that is still free for its radius. A dart is
thrown at a list of equal *tiles* that is known to hold all of that area, and is dropped if it
overlaps a disc, so the distribution is exactly that of plain rejection. The list starts as the
whole window. When darts mostly miss, the tiles are quartered, and those that lie wholly within
the reach of one disc are discarded. An empty list proves that the packing has jammed (Ebeida et
al. 2012; Zhang and Torquato 2013).

Layout. `discs[i]` is (x, y, radius). They are found through a grid whose cells are at least twice
as wide as any disc, so that the four cells around a dart hold all that it could overlap.
`latest[row, column]` is the last disc to land in a cell, and `earlier[i]` the one before disc i.
Discs count from 1, and 0 ends a chain. A tile is a row (x, y) that gives its lower left corner.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import inlined, kernel
from estimators.patterns.window import Window

# Tiles are split once there have been this many misses for each tile and for each recent hit.
# These set the speed alone: no rule that looks only at past darts can change the distribution.
_MISSES_PER_TILE = 1
_MISSES_PER_HIT = 8
_SPARE_MISSES = 64


class _Surface(NamedTuple):
    discs: FloatArray
    latest: NDArray[np.uint32]
    earlier: NDArray[np.uint32]
    columns_per_unit: float
    rows_per_unit: float
    #: The window's sides if it is periodic. Otherwise infinite, so that no distance wraps.
    period_x: float
    period_y: float


def adsorb(
    rng: np.random.Generator,
    replicates: int,
    points: int,
    window: Window,
    radii: FloatArray,
    shares: FloatArray,
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Land up to `points` discs in each replicate, stopping at the first that has no place.

    Gives their centres, their radii and how many landed. Entries past that count are undefined.
    """
    if not isinstance(rng, np.random.Generator):
        raise TypeError("rng must be a numpy Generator, such as numpy.random.default_rng(seed).")
    # The margin allows for rounding. A sparse pattern gets larger cells, a few for each disc.
    side = max(4.000001 * radii.max(), math.sqrt(window.area / (4 * points + 1)))
    columns, rows = window.grid(side, side)
    surface = _Surface(
        np.empty((points + 1, 3)),
        np.empty((rows, columns), np.uint32),
        np.empty(points + 1, np.uint32),
        columns / window.width,
        rows / window.height,
        window.width if window.periodic else math.inf,
        window.height if window.periodic else math.inf,
    )
    centres = np.empty((replicates, points, 2))
    sizes = np.empty((replicates, points))
    landed = np.empty(replicates, np.int64)
    _adsorb(
        rng, surface, window.width, window.height, radii, np.cumsum(shares), centres, sizes, landed
    )
    return centres, sizes, landed


@kernel
def _adsorb(
    rng: np.random.Generator,
    surface: _Surface,
    width: float,
    height: float,
    radii: FloatArray,
    cumulative_shares: FloatArray,
    centres: FloatArray,
    sizes: FloatArray,
    landed: IntArray,
) -> None:
    discs, latest, earlier = surface.discs, surface.latest, surface.earlier
    rows, columns = latest.shape
    # A gap finer than this holds no point that the coordinates could tell from its rim.
    finest = max(width, height) * 2.0**-52
    for replicate in range(len(centres)):
        latest.fill(0)
        # Each radius has its own free area, and so its own tiles.
        tiles_of = [np.zeros((1, 2)) for _ in range(len(radii))]
        tile_sizes = [(width, height) for _ in range(len(radii))]
        patience_of = [_SPARE_MISSES for _ in range(len(radii))]
        count, size = 0, _drawn_size(rng, cumulative_shares)
        while count < centres.shape[1]:
            radius, tiles, patience = radii[size], tiles_of[size], patience_of[size]
            tile_width, tile_height = tile_sizes[size]
            full_patience = _SPARE_MISSES + _MISSES_PER_TILE * len(tiles)
            if patience == 0:
                tiles, tile_width, tile_height = _split(
                    surface, radius, tiles, tile_width, tile_height
                )
                if len(tiles) == 0 or max(tile_width, tile_height) < finest:
                    break
                tiles_of[size], tile_sizes[size] = tiles, (tile_width, tile_height)
                patience_of[size] = _SPARE_MISSES + _MISSES_PER_TILE * len(tiles)
                continue
            current = size
            while patience > 0 and size == current and count < centres.shape[1]:
                tile = int(rng.random() * len(tiles)) if len(tiles) > 1 else 0
                x = tiles[tile, 0] + rng.random() * tile_width
                y = tiles[tile, 1] + rng.random() * tile_height
                if _is_covered(surface, radius, x, y, 0.0, 0.0) or x >= width or y >= height:
                    patience -= 1
                    continue
                patience = min(patience + _MISSES_PER_HIT, full_patience)
                centres[replicate, count, 0], centres[replicate, count, 1] = x, y
                sizes[replicate, count] = radius
                count += 1
                discs[count, 0], discs[count, 1], discs[count, 2] = x, y, radius
                row = min(int(y * surface.rows_per_unit), rows - 1)
                column = min(int(x * surface.columns_per_unit), columns - 1)
                earlier[count] = latest[row, column]
                latest[row, column] = count
                size = _drawn_size(rng, cumulative_shares)
            patience_of[current] = patience
        landed[replicate] = count


@inlined
def _drawn_size(rng: np.random.Generator, cumulative_shares: FloatArray) -> int:
    size = 0
    if len(cumulative_shares) > 1:
        draw = rng.random()
        for k in range(len(cumulative_shares) - 1):
            size += draw >= cumulative_shares[k]
    return size


@kernel
def _split(
    surface: _Surface, radius: float, tiles: FloatArray, width: float, height: float
) -> tuple[FloatArray, float, float]:
    """The parts of `tiles` that may still be free, and their size. Long tiles are only halved."""
    across = 2 if 2 * width > height else 1
    up = 2 if 2 * height > width else 1
    width, height = width / across, height / up
    parts = np.empty((across * up * len(tiles), 2))
    kept = 0
    for tile in range(len(tiles)):
        for j in range(up):
            for i in range(across):
                x, y = tiles[tile, 0] + i * width, tiles[tile, 1] + j * height
                parts[kept, 0], parts[kept, 1] = x, y
                kept += not _is_covered(
                    surface, radius, x + width / 2, y + height / 2, width / 2, height / 2
                )
    return parts[:kept], width, height


@inlined
def _is_covered(
    surface: _Surface, radius: float, x: float, y: float, half_width: float, half_height: float
) -> bool:
    """Whether one disc leaves no room for `radius` anywhere in the rectangle around (x, y)."""
    rows, columns = surface.latest.shape
    right = int(x * surface.columns_per_unit + 0.5)
    top = int(y * surface.rows_per_unit + 0.5)
    covered = False
    for corner in range(4):
        column, row = right - (corner & 1), top - (corner >> 1)
        # An index of -1 wraps by itself.
        disc = surface.latest[row if row < rows else 0, column if column < columns else 0]
        while disc:
            dx, dy = abs(surface.discs[disc, 0] - x), abs(surface.discs[disc, 1] - y)
            dx = min(dx, surface.period_x - dx) + half_width
            dy = min(dy, surface.period_y - dy) + half_height
            reach = radius + surface.discs[disc, 2]
            covered |= dx * dx + dy * dy < reach * reach
            disc = surface.earlier[disc]
    return covered

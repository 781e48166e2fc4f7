"""Random sequential adsorption: the kernel behind every packing model.

Discs land one at a time, each uniformly on the area that is still free for its radius. Darts are
thrown at a list of equal *tiles* that is known to hold all of that area, and one that overlaps a
disc is dropped, so the distribution is exactly that of plain rejection. The list starts as the
whole window. When darts mostly miss, the tiles are quartered, and those that one disc wholly
blocks are discarded. An empty list proves that the packing has jammed (Ebeida et al. 2012; Zhang
and Torquato 2013). With an outline, darts and tiles that lie outside it are dropped too.

Layout. Darts and tiles are arrays of rows (x, y), which for a tile give its lower left corner.
Splitting keeps the parts of a tile together, so tiles that are near in the list are near in space.
"""

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import kernel
from estimators.patterns.disc_grid import (
    DiscGrid,
    add_disc,
    blocked_quarters,
    empty_grid,
    overlaps,
    renumber,
)
from estimators.patterns.outline_raster import (
    Raster,
    is_inside,
    may_hold_ground,
    raster_of,
    scatter,
)
from estimators.patterns.window import Window

# No rule that looks only at past darts can change the distribution, so these are set for speed.
# They do decide which pattern a seed gives.
_FEWEST_DARTS = 128
_SPLIT_BELOW_HIT_RATE = 0.15
# With more tiles than this the discs no longer fit in the cache, and are worth keeping in order.
_MANY_TILES = 50_000


def adsorb(
    rng: np.random.Generator,
    replicates: int,
    points: int,
    window: Window,
    radii: FloatArray,
    shares: FloatArray,
) -> tuple[FloatArray, NDArray[np.uint32], IntArray]:
    """Land up to `points` discs in each replicate, stopping at the first that has no place.

    Gives their centres, the index of each one's radius, and how many landed. Centres past that
    count are undefined.
    """
    if not isinstance(rng, np.random.Generator):
        raise TypeError("rng must be a numpy Generator, such as numpy.random.default_rng(seed).")
    grid = empty_grid(window, points, radii.max())
    centres = np.empty((replicates, points, 2))
    sizes = np.empty((replicates, points), np.uint32)
    landed = np.empty(replicates, np.int64)
    raster = raster_of(window.outline) if window.outline else None
    width, height = window.width, window.height
    _adsorb(rng, grid, raster, width, height, radii, shares.cumsum(), centres, sizes, landed)
    return centres, sizes, landed


@kernel
def _adsorb(
    rng: np.random.Generator,
    grid: DiscGrid,
    raster: Raster | None,
    width: float,
    height: float,
    radii: FloatArray,
    cumulative_shares: FloatArray,
    centres: FloatArray,
    sizes: NDArray[np.uint32],
    landed: IntArray,
) -> None:
    discs, points = grid.discs, centres.shape[1]
    # A gap finer than this holds no point that the coordinates could tell from its rim.
    finest = max(width, height) * 2.0**-52
    whole_window, no_darts = np.empty((1, 2)), np.empty((0, 2))
    whole_window[0, 0] = whole_window[0, 1] = 0.0
    for replicate in range(len(centres)):
        grid.latest.fill(0)
        for i in range(points):
            size, draw = 0, rng.random() if len(radii) > 1 else 0.0
            for k in range(len(radii) - 1):
                size += draw >= cumulative_shares[k]
            sizes[replicate, i], discs[i + 1, 2] = size, radii[size]
        # Each radius has its own tiles, darts yet to be tried, and hits needed to put off a split.
        searches = [(whole_window, width, height, no_darts, 0.0)] * len(radii)
        # A plain 0 would have numba compile `_land` a second time, for that constant.
        count = in_order = int(np.int64(0))
        while count < points:
            size = sizes[replicate, count]
            tiles, tile_width, tile_height, darts, hits_due = searches[size]
            if len(darts) == 0:
                if len(tiles) > _MANY_TILES and count > 1.15 * in_order:
                    renumber(grid, count)
                    in_order = count
                if hits_due > 0:
                    tiles, tile_width, tile_height = _split(
                        grid, radii[size], tiles, tile_width, tile_height
                    )
                    if raster is not None:
                        tiles = _with_ground(raster, tiles, tile_width, tile_height)
                    if len(tiles) == 0 or max(tile_width, tile_height) < finest:
                        break
                thrown = max(_FEWEST_DARTS, len(tiles))
                if raster is None:
                    darts = _throw(rng, grid, radii[size], tiles, tile_width, tile_height, thrown)
                elif tile_width == width and tile_height == height:
                    darts = scatter(rng, raster, thrown)
                else:
                    darts = _throw(rng, grid, radii[size], tiles, tile_width, tile_height, thrown)
                    darts = _on_ground(raster, darts)
                # The fewer discs are left to land, the less a split can save.
                hits_due = _SPLIT_BELOW_HIT_RATE * thrown * (points - count) / points
            hits, tried = _land(grid, width, height, darts, centres[replicate], count)
            count += hits
            searches[size] = (tiles, tile_width, tile_height, darts[tried:], hits_due - hits)
        landed[replicate] = count


@kernel
def _on_ground(raster: Raster, darts: FloatArray) -> FloatArray:
    kept = 0
    for i in range(len(darts)):
        x, y = darts[i, 0], darts[i, 1]
        darts[kept, 0], darts[kept, 1] = x, y
        kept += is_inside(raster, x, y)
    return darts[:kept]


@kernel
def _with_ground(raster: Raster, tiles: FloatArray, width: float, height: float) -> FloatArray:
    kept = 0
    for i in range(len(tiles)):
        x, y = tiles[i, 0], tiles[i, 1]
        tiles[kept, 0], tiles[kept, 1] = x, y
        kept += may_hold_ground(raster, x, y, width, height)
    return tiles[:kept]


@kernel
def _throw(
    rng: np.random.Generator,
    grid: DiscGrid,
    radius: float,
    tiles: FloatArray,
    width: float,
    height: float,
    thrown: int,
) -> FloatArray:
    """Independent uniform darts on the tiles, perhaps less some that are sure to miss."""
    darts = np.empty((thrown, 2))
    for i in range(thrown):
        darts[i, 0], darts[i, 1] = rng.random() * width, rng.random() * height
    if len(tiles) == 1:
        for i in range(thrown):
            darts[i, 0] += tiles[0, 0]
            darts[i, 1] += tiles[0, 1]
        return darts
    # Misses are found fastest in the tiles' order, which keeps near discs in the cache. Running
    # sums of exponentials, over their total, are uniform draws in order; a shuffle then undoes it.
    sums = np.empty(thrown + 1)
    total = 0.0
    for i in range(thrown + 1):
        total += rng.standard_exponential()
        sums[i] = total
    kept = 0
    for i in range(thrown):
        tile = min(int(sums[i] / total * len(tiles)), len(tiles) - 1)
        x, y = tiles[tile, 0] + darts[i, 0], tiles[tile, 1] + darts[i, 1]
        darts[kept, 0], darts[kept, 1] = x, y
        kept += not overlaps(grid, radius, x, y)
    for i in range(1, kept):
        j = int(rng.random() * (i + 1))
        darts[i, 0], darts[j, 0] = darts[j, 0], darts[i, 0]
        darts[i, 1], darts[j, 1] = darts[j, 1], darts[i, 1]
    return darts[:kept]


@kernel
def _land(
    grid: DiscGrid, width: float, height: float, darts: FloatArray, centres: FloatArray, count: int
) -> tuple[int, int]:
    """Try darts in turn until a disc of another radius is next. Gives the hits and darts tried."""
    discs = grid.discs
    disc, tried = count + 1, 0
    radius = discs[disc, 2]
    while tried < len(darts) and disc < len(discs) and discs[np.uint64(disc), 2] == radius:
        x, y = darts[tried, 0], darts[tried, 1]
        tried += 1
        # Rounding can put a dart on the far edge.
        if not overlaps(grid, radius, x, y) and x < width and y < height:
            add_disc(grid, np.uint64(disc), x, y)
            centres[np.uint64(disc - 1), 0], centres[np.uint64(disc - 1), 1] = x, y
            disc += 1
    return disc - count - 1, tried


@kernel
def _split(
    grid: DiscGrid, radius: float, tiles: FloatArray, width: float, height: float
) -> tuple[FloatArray, float, float]:
    """The parts of `tiles` that may still be free, and their size. Long tiles are only halved."""
    across = 2 if 2 * width > height else 1
    up = 2 if 2 * height > width else 1
    parts = np.empty((across * up * len(tiles), 2))
    kept = 0
    for tile in range(len(tiles)):
        x, y = tiles[tile, 0], tiles[tile, 1]
        blocked = blocked_quarters(
            grid, radius, x + width / 2, y + height / 2, width / 2, height / 2
        )
        for j in range(up):
            for i in range(across):
                quarters = (0b0101 << i if across == 2 else 15) & (0b11 << 2 * j if up == 2 else 15)
                parts[kept, 0], parts[kept, 1] = x + i * width / 2, y + j * height / 2
                kept += blocked & quarters != quarters
    return parts[:kept], width / across, height / up

"""The distance from a sample point to the n-th nearest individual in each sector.

The window is periodic: copies of it tile the plane, and every copy of an individual counts. So a
sector always has an n-th individual, however far off, and the plane has the window's density.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from estimators.compiled import inlined, kernel
from estimators.density.prefetch import prefetch

#: Individuals in a grid cell, on average. Larger cells are quicker to fill and slower to search.
_PER_CELL = 3.0
#: A stand of fewer individuals stays in the processor's cache.
_CACHED = 30_000
_RIGHT, _UP, _LEFT, _DOWN = range(4)
#: The window's width and height, and its columns and rows of cells.
_Grid = tuple[float, float, int, int]


@dataclass(frozen=True)
class Stand:
    """Individuals sorted by grid cell, row after row, so that a run of cells is one slice."""

    width: float
    height: float
    columns: int
    rows: int
    #: (individuals, 2).
    points: FloatArray
    #: Where each cell begins in `points`, and then their number.
    starts: NDArray[np.uint32]


def index_stand(individuals: FloatArray, width: float, height: float) -> Stand:
    """Index finite positions (individuals, 2) that lie in [0, width] × [0, height]."""
    if not len(individuals):
        raise ValueError("A stand needs an individual.")
    cells = max(1, int(len(individuals) / _PER_CELL))
    columns = min(max(1, round((cells * width / height) ** 0.5)), cells)
    rows = max(1, cells // columns)
    width, height = float(width), float(height)
    flat = np.ascontiguousarray(individuals, dtype=np.float64).reshape(-1)
    # Unlike numba, numpy asks for huge pages, which make a large stand quicker to jump about in.
    points, starts = np.empty((len(individuals), 2)), np.zeros(columns * rows + 1, np.uint32)
    _sort(flat, (width, height, columns, rows), points, starts)
    return Stand(width, height, columns, rows, points, starts)


def sector_distances(
    stand: Stand, sample_points: FloatArray, rotations: FloatArray, order: int, sectors: int
) -> FloatArray:
    """Distances (sample points, sectors) to the `order`-th nearest individual in each sector.

    A point's first sector starts at its rotation (radians, anticlockwise from the x axis), and
    the rest follow anticlockwise. An individual on a boundary belongs to the sector that starts
    there, and one on the sample point to the first. Individuals at equal distances each count.
    """
    grid = (stand.width, stand.height, stand.columns, stand.rows)
    return _search(
        stand.points, stand.starts, grid, sample_points, rotations, order, *_boundaries(sectors)
    )


@cache
def _boundaries(sectors: int) -> tuple[FloatArray, FloatArray]:
    """The direction in which each sector starts, the first again at the end, and their `_turn`s."""
    angles = 2 * np.pi * np.arange(sectors + 1) / sectors
    # Rounding puts the axes and the diagonals exactly where they belong.
    directions = np.column_stack([np.cos(angles), np.sin(angles)]).round(14)
    return directions, np.array([_turn(u, v) for u, v in directions[:-1]])


@inlined
def _turn(u: float, v: float) -> float:
    """Rises from 0 to 4 with the angle of (u, v), at a fraction of the cost of an arctangent."""
    lean = u / (abs(u) + abs(v))
    return 3 + lean if v < 0 else 1 - lean


@kernel
def _sort(flat: FloatArray, grid: _Grid, points: FloatArray, starts: NDArray[np.uint32]) -> None:
    """A counting sort. Indices are unsigned, which spares a test for negative ones at each use."""
    width, height, columns, rows = grid
    count = len(points)
    cells = np.empty(count, np.uint32)
    across, up = columns / width, rows / height
    for i in range(count):
        column = int(max(0.0, min(flat[2 * i] * across, columns - 1.0)))
        row = int(max(0.0, min(flat[2 * i + 1] * up, rows - 1.0)))
        cells[i] = row * columns + column
    ranks = np.empty(count, np.uint32)
    for i in range(count):
        ranks[i] = starts[cells[i]]
        starts[cells[i]] = ranks[i] + 1
    total = 0
    for cell in range(len(starts)):
        starts[cell], total = total, total + starts[cell]
    for i in range(count):
        slot = starts[cells[i]] + ranks[i]
        points[slot, 0], points[slot, 1] = flat[2 * i], flat[2 * i + 1]


@kernel
def _search(
    points: FloatArray,
    starts: NDArray[np.uint32],
    grid: _Grid,
    sample_points: FloatArray,
    rotations: FloatArray,
    order: int,
    directions: FloatArray,
    turns: FloatArray,
) -> FloatArray:
    """Scan a box of cells round each point, and widen it until it proves every sector's answer.

    The box holds all of a sector out to some radius, which one of its sides limits. Once the
    sector's n-th distance is within that radius it is final; until then that side moves out. So
    an empty sector is followed in its own direction only. Cells are numbered over the whole
    plane, and `nearest[sector]` holds the smallest squared distances so far, in order.
    """
    width, height, columns, rows = grid
    step_x, step_y = width / columns, height / rows
    sectors = len(turns)
    distances = np.empty((len(sample_points), sectors))
    nearest = np.empty((sectors, order))
    stretch = np.empty(4)
    usual = np.sqrt(order * sectors * width * height / (np.pi * len(points)))
    for i in range(len(sample_points)):
        _fetch_ahead(points, starts, grid, sample_points, i, 1.5 * usual)
        x, y = sample_points[i, 0], sample_points[i, 1]
        cos, sin = np.cos(rotations[i]), np.sin(rotations[i])
        nearest[:] = np.inf
        # A box includes its left and bottom cells, and stops short of its right and top ones.
        left, right = int(np.floor((x - usual) / step_x)), int(np.floor((x + usual) / step_x)) + 1
        down, up = int(np.floor((y - usual) / step_y)), int(np.floor((y + usual) / step_y)) + 1
        box = (left, right, down, up)
        sector = 0
        _stretch(directions, sector, cos, sin, stretch)
        while sector < sectors:
            _scan(points, starts, grid, box, (x, y, cos, sin), turns, nearest)
            gaps = (right * step_x - x, up * step_y - y, x - left * step_x, y - down * step_y)
            while sector < sectors:
                side, radius = _limit(gaps, stretch)
                if nearest[sector, order - 1] >= radius * radius:
                    break
                distances[i, sector] = np.sqrt(nearest[sector, order - 1])
                sector += 1
                _stretch(directions, sector % sectors, cos, sin, stretch)
            if side == _RIGHT:
                box, right = (right, right + 1, down, up), right + 1
            elif side == _UP:
                box, up = (left, right, up, up + 1), up + 1
            elif side == _LEFT:
                box, left = (left - 1, left, down, up), left - 1
            else:
                box, down = (left, right, down - 1, down), down - 1
    return distances


@inlined
def _fetch_ahead(
    points: FloatArray,
    starts: NDArray[np.uint32],
    grid: _Grid,
    sample_points: FloatArray,
    current: int,
    reach: float,
) -> None:
    """Ask memory for the next sample point's individuals, and for the cells of the one after.

    Without this, a stand too large for the processor's cache takes three times as long a point.
    """
    width, height, columns, rows = grid
    if len(points) < _CACHED:
        return
    across, up = columns / width, rows / height
    for i in range(current + 1, min(current + 3, len(sample_points))):
        x, y = sample_points[i, 0], sample_points[i, 1]
        first = min(max(int((x - reach) * across), 0), columns)
        last = min(max(int((x + reach) * across) + 1, 0), columns)
        for row in range(max(int((y - reach) * up), 0), min(int((y + reach) * up) + 1, rows)):
            if i > current + 1:
                prefetch(starts, row * columns + first)
                prefetch(starts, row * columns + last)
                continue
            for j in range(starts[row * columns + first], starts[row * columns + last] + 3, 4):
                prefetch(points, 2 * j)


@inlined
def _stretch(directions: FloatArray, sector: int, cos: float, sin: float, out: FloatArray) -> None:
    """The radius at which a sector has gone one unit to the right, up, to the left and down."""
    u, v = directions[sector, 0], directions[sector, 1]
    first_x, first_y = u * cos - v * sin, u * sin + v * cos
    u, v = directions[sector + 1, 0], directions[sector + 1, 1]
    last_x, last_y = u * cos - v * sin, u * sin + v * cos
    for side in range(4):
        holds_axis = (len(directions) == 2) | ((first_y <= 0) & (last_y >= 0))
        # The margin covers rounding, in the sector that an individual is given and in its cell.
        out[side] = 1 / ((1.0 if holds_axis else max(first_x, last_x, 0.0)) + 1e-9)
        first_x, first_y, last_x, last_y = first_y, -first_x, last_y, -last_x


@inlined
def _limit(gaps: tuple[float, float, float, float], stretch: FloatArray) -> tuple[int, float]:
    """The side through which a sector first leaves the box, and at what radius."""
    side, radius = 0, np.inf
    for candidate in range(4):
        reach = gaps[candidate] * stretch[candidate]
        if reach < radius:
            side, radius = candidate, reach
    return side, radius


@inlined
def _scan(
    points: FloatArray,
    starts: NDArray[np.uint32],
    grid: _Grid,
    box: tuple[int, int, int, int],
    origin: tuple[float, float, float, float],
    turns: FloatArray,
    nearest: FloatArray,
) -> None:
    """Offer every individual in a box of cells to its sector's list."""
    width, height, columns, rows = grid
    left, right, down, up = box
    x, y, cos, sin = origin
    order = nearest.shape[1]
    # The box is taken one copy of the window at a time.
    for tile_y in range(down // rows, (up - 1) // rows + 1):
        for tile_x in range(left // columns, (right - 1) // columns + 1):
            from_x, from_y = x - tile_x * width, y - tile_y * height
            first, last = max(left - tile_x * columns, 0), min(right - tile_x * columns, columns)
            for row in range(max(down - tile_y * rows, 0), min(up - tile_y * rows, rows)):
                for j in range(starts[row * columns + first], starts[row * columns + last]):
                    dx, dy = points[j, 0] - from_x, points[j, 1] - from_y
                    square = dx * dx + dy * dy
                    turn = _turn(dx * cos + dy * sin, dy * cos - dx * sin)
                    sector = np.uint64(0)
                    for boundary in range(1, len(turns)):
                        sector += np.uint64(turn >= turns[boundary])
                    # A short list is quicker to pass through than a branch is to mispredict.
                    if order <= 5 or square < nearest[sector, order - 1]:
                        for rank in range(order):
                            held = nearest[sector, rank]
                            nearest[sector, rank], square = min(held, square), max(held, square)

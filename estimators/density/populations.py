"""Populations of density 1 in a periodic window, each as positions (individuals, 2)."""

import math

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.patterns.window import Window


def poisson_population(rng: np.random.Generator, individuals: int) -> FloatArray:
    """Independent, uniform positions in a square: a Poisson pattern, given its count."""
    positions = rng.random((individuals, 2))
    positions *= math.sqrt(individuals)
    return positions


def clustered_population(
    rng: np.random.Generator, individuals: int, cluster_size: float, cluster_spread: float
) -> FloatArray:
    """A Thomas pattern in a square, given its counts of clusters and of individuals.

    Each individual joins a cluster at random, so sizes vary about `cluster_size` much as Poisson
    counts do. Its offset from the centre is normal, with deviation `cluster_spread` on each axis.
    """
    side = math.sqrt(individuals)
    clusters = max(1, round(individuals / cluster_size))
    sizes = rng.multinomial(individuals, np.full(clusters, 1 / clusters))
    positions = np.repeat(rng.random((clusters, 2)) * side, sizes, axis=0)
    positions += rng.normal(0, cluster_spread, positions.shape)
    return positions - side * np.floor(positions / side)


def lattice_population(individuals: int, hexagonal: bool) -> tuple[FloatArray, float, float]:
    """Whole rows of a lattice, about `individuals` in all, and their window's width and height.

    Copies of the window join into the same endless lattice, whatever its size.
    """
    if hexagonal:
        # Every other row is shifted, so the pattern repeats only after an even number.
        rows, spacing = 2 * max(1, round(math.sqrt(individuals) / 2)), math.sqrt(2 / math.sqrt(3))
    else:
        rows, spacing = round(math.sqrt(individuals)), 1.0
    columns = max(1, round(individuals / rows))
    row, column = np.divmod(np.arange(rows * columns), columns)
    positions = np.column_stack([(column + hexagonal * (row % 2) / 2) * spacing, row / spacing])
    return positions, columns * spacing, rows / spacing


def packed_population(rng: np.random.Generator, individuals: int, coverage: float) -> FloatArray:
    """Centres of discs that are dropped in a square, without overlap, until they cover this share.

    All NaN if the square fills up first.
    """
    # Imported here so that checking a study loads no compiler.
    from estimators.patterns.packing import packed_points

    diameter = math.sqrt(4 * coverage / math.pi)
    side = math.sqrt(individuals) / diameter
    return packed_points(rng, 1, individuals, Window(side, side, periodic=True))[0] * diameter


def patch_board(individuals: int, levels: int, patch_side: float) -> tuple[int, int, float]:
    """Columns, rows and side of the square patches, nearest `patch_side`, that fill the window.

    The columns are a multiple of `levels`, so that every density gets the same area.
    """
    wanted = individuals / patch_side**2
    repeats = math.sqrt(wanted) / levels
    choices = (levels * max(1, math.floor(repeats)), levels * math.ceil(repeats))
    columns, rows = min(
        ((columns, max(1, round(wanted / columns))) for columns in choices),
        key=lambda board: abs(math.log(board[0] * board[1] / wanted)),
    )
    return columns, rows, math.sqrt(individuals / (columns * rows))


def patch_shares(densities: FloatArray, columns: int, rows: int) -> FloatArray:
    """Each patch's share of the individuals, row after row, as on a chessboard of `densities`."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    weights = densities[(row + column) % len(densities)]
    return weights / weights.sum()


def patch_counts(individuals: int, shares: FloatArray) -> IntArray:
    """Whole numbers that add up to `individuals`, each within 1 of its share."""
    return np.diff(np.round(np.cumsum(shares) * individuals), prepend=0).astype(np.int64)


def patchy_population(
    rng: np.random.Generator,
    individuals: int,
    shares: FloatArray,
    columns: int,
    coverage: float | None,
) -> FloatArray:
    """Square patches that hold `shares` of the individuals, at random or packed to `coverage`.

    Each packed patch is a periodic packing of its own, with smaller discs where it is denser.
    """
    if coverage is None:
        counts = rng.multinomial(individuals, shares)
        within = rng.random((individuals, 2))
    else:
        counts = patch_counts(individuals, shares)
        within = np.concatenate(
            [packed_population(rng, int(n), coverage) / math.sqrt(n) for n in counts if n]
        )
    row, column = np.divmod(np.arange(len(shares), dtype=np.float64), columns)
    within += np.repeat(np.column_stack([column, row]), counts, axis=0)
    within *= math.sqrt(individuals / len(shares))
    return within

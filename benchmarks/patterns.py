"""Spacing models against spatstat's `rSSI` and `nndist`, and against SciPy's Qhull, on one core.

Packing is at density 0.08, and `rSSI` saturates until it gives up after 1000 misses in a row. An
adjustment step is a thirtieth of a trajectory from a Poisson pattern, distances included; Qhull
only triangulates the pattern, with periodic images in a halo three mean spacings wide.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import Delaunay

from benchmarks.measuring import Figure, best_time, duration, run_r
from estimators.arrays import FloatArray
from estimators.patterns.adjustment import adjustment_distances
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.packing import packed_points
from estimators.patterns.poisson import poisson_points
from estimators.patterns.saturation import saturated_points
from estimators.patterns.window import JAMMING_COVERAGE, Window

DENSITY = 0.08
JAMMING_DENSITY = JAMMING_COVERAGE * 4 / math.pi
STEPS = 30
HALO = 3

# Like `best_time`, it prints the shortest of five timings after one call to warm up.
SPATSTAT = """
window <- square({side})
work <- function() for (i in 1:{replicates}) {call}
set.seed(1); work()
cat(min(replicate(5, system.time(work())[["elapsed"]])) / {replicates})
"""


def measure() -> Iterator[Figure]:
    # A shared machine's speed drifts, so the two sides take turns and each keeps its best.
    call, side = "nndist(rSSI(1, 500, window))", square(500, DENSITY)
    turns = [(packing_time(500), spatstat_time(call, side, replicates=40)) for _ in range(5)]
    packing, adjustment = min(ours for ours, _ in turns), adjustment_time(500)
    yield against_spatstat(
        "Packing plus nearest neighbours, 500 points",
        packing,
        min((theirs for _, theirs in turns if theirs), default=None),
        at_least=300,
    )
    qhull = qhull_time(500)
    yield Figure(
        "Adjustment step, 500 points",
        qhull / adjustment,
        "times as fast as SciPy/Qhull",
        f"{duration(adjustment)} against {duration(qhull)}",
        at_least=25,
    )
    yield against_spatstat(
        "Saturated pattern, about 500 discs",
        saturation_time(500),
        spatstat_time("rSSI(1, Inf, window)", square(500, JAMMING_DENSITY), replicates=4),
        at_least=100,
    )
    yield growth("Packing plus nearest neighbours", packing_time, 500, 50_000, at_most=2)
    yield growth("Adjustment step", adjustment_time, 500, 50_000, at_most=2)
    yield growth("Saturated pattern", saturation_time, 10_000, 1_000_000, at_most=3)


def against_spatstat(work: str, ours: float, theirs: float | None, at_least: float) -> Figure:
    unit = "times as fast as spatstat"
    if theirs is None:
        return Figure(work, None, unit, "R with spatstat is not installed", at_least)
    return Figure(
        work, theirs / ours, unit, f"{duration(ours)} against {duration(theirs)}", at_least
    )


def growth(work: str, time: Callable[[int], float], few: int, many: int, at_most: float) -> Figure:
    small, large = time(few) / few, time(many) / many
    return Figure(
        f"{work}, {many:,} points",
        large / small,
        f"times the cost per point at {few:,}",
        f"{duration(large)} against {duration(small)}",
        at_most=at_most,
    )


def square(points: int, density: float) -> Window:
    side = math.sqrt(points / density)
    return Window(side, side)


def packing_time(points: int) -> float:
    rng, window = np.random.default_rng(1), square(points, DENSITY)
    replicates = max(1, 100_000 // points)

    def work() -> FloatArray:
        return nearest_distances(packed_points(rng, replicates, points, window), window)

    return best_time(work, repeats=20) / replicates


def adjustment_time(points: int) -> float:
    rng, window = np.random.default_rng(2), square(points, 1)
    replicates = max(1, 50_000 // points)

    def work() -> FloatArray:
        return adjustment_distances(poisson_points(rng, replicates, points, window), window, STEPS)

    return best_time(work) / replicates / STEPS


def saturation_time(points: int) -> float:
    rng, window = np.random.default_rng(3), square(points, JAMMING_DENSITY)
    replicates = max(1, 100_000 // points)
    return best_time(lambda: saturated_points(rng, replicates, window), repeats=3) / replicates


def qhull_time(points: int) -> float:
    window = square(points, 1)
    laps = window.width * (np.indices((3, 3)).reshape(2, -1).T - 1)
    haloed = []
    for pattern in poisson_points(np.random.default_rng(4), 20, points, window):
        images = (pattern + laps[:, None]).reshape(-1, 2)
        haloed.append(images[np.all((images > -HALO) & (images < window.width + HALO), axis=1)])
    return best_time(lambda: [Delaunay(pattern) for pattern in haloed]) / len(haloed)


def spatstat_time(call: str, window: Window, replicates: int) -> float | None:
    printed = run_r(
        "spatstat", SPATSTAT.format(side=window.width, replicates=replicates, call=call)
    )
    return None if printed is None else float(printed)

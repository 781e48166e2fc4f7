"""The kernels of the spacing models are timed alone. For a saturated pattern, spatstat's `rSSI`
lands discs until it misses 1000 times in a row. The other rows give the cost of each point in a
large pattern against a small one. There are five rounds.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import Delaunay

from benchmarks.measuring import Figure, Side, alternate, cost_ratio, speed_ratio, timer
from benchmarks.r_session import Evaluate, r_session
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
NO_SPATSTAT = "R with spatstat is not installed"


def measure() -> Iterator[Figure]:
    yield saturation()
    yield growth("Packing plus nearest neighbours", packing_time, 500, 50_000, at_most=2)
    yield growth("Adjustment step", adjustment_time, 500, 50_000, at_most=2)
    yield growth("Saturated pattern", saturation_time, 10_000, 1_000_000, at_most=3)


def saturation() -> Figure:
    work = "Saturated pattern, about 500 discs"
    with r_session("spatstat") as r:
        if r is None:
            return Figure(work, None, "", NO_SPATSTAT)
        peer = spatstat_time(r, "rSSI(1, Inf, window)", square(500, JAMMING_DENSITY), replicates=3)
        ours, theirs = alternate(saturation_time(500), peer)
    return speed_ratio(work, ours, theirs, "times as fast as spatstat", at_least=100)


def growth(work: str, time: Callable[[int], Side], few: int, many: int, at_most: float) -> Figure:
    small, large = alternate(time(few), time(many))
    return cost_ratio(
        f"{work}, {many:,} points",
        [each / many for each in large],
        [each / few for each in small],
        f"times the cost per point at {few:,}",
        at_most,
    )


def square(points: int, density: float) -> Window:
    side = math.sqrt(points / density)
    return Window(side, side)


def packing_time(points: int) -> Side:
    rng, window = np.random.default_rng(1), square(points, DENSITY)
    replicates = max(1, 100_000 // points)

    def work() -> None:
        for _ in range(20):
            nearest_distances(packed_points(rng, replicates, points, window), window)

    return timer(work, 20 * replicates)


def adjustment_time(points: int) -> Side:
    rng, window = np.random.default_rng(2), square(points, 1)
    replicates = max(1, 50_000 // points)

    def work() -> FloatArray:
        return adjustment_distances(poisson_points(rng, replicates, points, window), window, STEPS)

    return timer(work, replicates * STEPS)


def saturation_time(points: int) -> Side:
    rng, window = np.random.default_rng(3), square(points, JAMMING_DENSITY)
    replicates = max(1, 100_000 // points)
    return timer(lambda: saturated_points(rng, replicates, window), replicates)


def qhull_time(points: int, replicates: int) -> Side:
    window = square(points, 1)
    laps = window.width * (np.indices((3, 3)).reshape(2, -1).T - 1)
    haloed = []
    for pattern in poisson_points(np.random.default_rng(4), replicates, points, window):
        images = (pattern + laps[:, None]).reshape(-1, 2)
        haloed.append(images[np.all((images > -HALO) & (images < window.width + HALO), axis=1)])

    def work() -> None:
        for pattern in haloed:
            Delaunay(pattern)

    return timer(work, replicates)


def spatstat_time(r: Evaluate, call: str, window: Window, replicates: int) -> Side:
    r(f"window <- square({window.width}); set.seed(1); seconds(for (i in 1:3) {call})")
    return lambda: r(f"seconds(for (i in 1:{replicates}) {call})") / replicates

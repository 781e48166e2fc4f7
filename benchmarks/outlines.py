"""Spacing models inside an outline, against a rectangle of the same area with hard edges.

There are 500 points, and packing is at density 0.08. The outline is a coast with bays, whose
vertices are each moved by up to 2% of its radius. Times include the nearest distances. Each figure
is the median of seven ratios, for which the two sides take turns.
"""

import math
import statistics
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.measuring import Figure, best_time, duration
from estimators.patterns.adjustment import adjustment_distances
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.outline import Outline
from estimators.patterns.packing import packed_points
from estimators.patterns.poisson import poisson_points
from estimators.patterns.window import Window

POINTS, DENSITY, STEPS = 500, 0.08, 30


def measure() -> Iterator[Figure]:
    side = math.sqrt(POINTS / DENSITY)
    rectangle, plain, detailed = Window(side, side, periodic=False), coast(200), coast(20_000)
    for work, time, at_most in (("Packing", packing_time, 3), ("Adjustment step", step_time, 5)):
        yield ratio(
            f"{work}, outline of 200 vertices", time, plain, rectangle, "its rectangle", at_most
        )
        yield ratio(f"{work}, outline of 20,000 vertices", time, detailed, plain, "200 vertices", 3)


def ratio(
    work: str, time: Callable[[Window], float], ours: Window, peer: Window, name: str, at_most: int
) -> Figure:
    turns = [(time(ours), time(peer)) for _ in range(7)]
    ratios = [first / second for first, second in turns]
    first, second = (duration(statistics.median(side)) for side in zip(*turns, strict=True))
    detail = f"{first} against {second}; range {min(ratios):.2g} to {max(ratios):.2g}"
    return Figure(
        work, statistics.median(ratios), f"times the cost of {name}", detail, None, at_most
    )


def coast(vertices: int) -> Window:
    angles = np.arange(vertices) * 2 * np.pi / vertices
    radii = 1 + 0.3 * np.sin(5 * angles) + 0.1 * np.sin(17 * angles)
    radii += 0.02 * np.random.default_rng(1).random(vertices)
    ring = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    outline = Outline(np.vstack([ring, ring[0]]), np.array([0, vertices + 1]))
    return Window.around(outline, math.sqrt(POINTS / DENSITY / outline.area))


def packing_time(window: Window) -> float:
    rng = np.random.default_rng(1)
    return (
        best_time(lambda: nearest_distances(packed_points(rng, 100, POINTS, window), window)) / 100
    )


def step_time(window: Window) -> float:
    patterns = poisson_points(np.random.default_rng(2), 1, POINTS, window)
    return best_time(lambda: adjustment_distances(patterns, window, STEPS), repeats=3) / STEPS

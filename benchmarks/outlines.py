"""Spacing models inside an outline, against a rectangle of the same area with hard edges.

There are 500 points, and packing is at density 0.08. The outline is a coast with bays, whose
vertices are each moved by up to 2% of its radius. Times include the nearest distances.
"""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import Figure, Side, alternate, cost_ratio, timer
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
        square, few, many = alternate(time(rectangle), time(plain), time(detailed), rounds=9)
        unit = "times the cost of its rectangle"
        yield cost_ratio(f"{work}, outline of 200 vertices", few, square, unit, at_most)
        unit = "times the cost of 200 vertices"
        yield cost_ratio(f"{work}, outline of 20,000 vertices", many, few, unit, at_most=3)


def coast(vertices: int) -> Window:
    angles = np.arange(vertices) * 2 * np.pi / vertices
    radii = 1 + 0.3 * np.sin(5 * angles) + 0.1 * np.sin(17 * angles)
    radii += 0.02 * np.random.default_rng(1).random(vertices)
    ring = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    outline = Outline(np.vstack([ring, ring[0]]), np.array([0, vertices + 1]))
    return Window.around(outline, math.sqrt(POINTS / DENSITY / outline.area))


def packing_time(window: Window) -> Side:
    rng = np.random.default_rng(1)
    return timer(lambda: nearest_distances(packed_points(rng, 1000, POINTS, window), window), 1000)


def step_time(window: Window) -> Side:
    patterns = poisson_points(np.random.default_rng(2), 4, POINTS, window)
    return timer(lambda: adjustment_distances(patterns, window, STEPS), len(patterns) * STEPS)

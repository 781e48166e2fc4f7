"""Spacing models inside an outline or a rectangle with hard edges, and on a torus of the same area.

There are 500 points, and packing is at density 0.08. The outline is a coast with bays, whose
vertices are each moved by up to 2% of its radius. The island has bays of every size and five lakes,
with 2,000 vertices in all. Times include the nearest distances.
"""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import Figure, Side, alternate, cost_ratio, timer
from estimators.arrays import FloatArray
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
    windows = Window(side, side), rectangle, island()
    torus, *bounded = alternate(*map(step_time, windows), rounds=15)
    for name, seconds in zip(("rectangle", "island"), bounded, strict=True):
        unit = "times the cost on a torus"
        yield cost_ratio(f"Adjustment step, {name}", seconds, torus, unit, at_most=3)


def coast(vertices: int) -> Window:
    angles = np.arange(vertices) * 2 * np.pi / vertices
    radii = 1 + 0.3 * np.sin(5 * angles) + 0.1 * np.sin(17 * angles)
    radii += 0.02 * np.random.default_rng(1).random(vertices)
    return around([np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])])


def island() -> Window:
    rng = np.random.default_rng(1)
    lakes = [
        (0.45 * np.array([math.cos(angle), math.sin(angle)]) + 0.08 * shore(rng, 100))[::-1]
        for angle in np.arange(5) * 2 * np.pi / 5
    ]
    return around([shore(rng, 1500), *lakes])


def shore(rng: np.random.Generator, vertices: int) -> FloatArray:
    """A ring with a radius near 1, and with bays of every size."""
    angles, waves = np.arange(vertices) * 2 * np.pi / vertices, np.arange(3, vertices // 2)
    phases = 2 * np.pi * rng.random(len(waves))
    radii = 1 + np.sin(angles[:, None] * waves + phases) @ (0.6 * waves**-1.3)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def around(rings: list[FloatArray]) -> Window:
    closed = [np.vstack([ring, ring[0]]) for ring in rings]
    outline = Outline(np.vstack(closed), np.cumsum([0, *map(len, closed)]))
    return Window.around(outline, math.sqrt(POINTS / DENSITY / outline.area))


def packing_time(window: Window) -> Side:
    rng = np.random.default_rng(1)
    return timer(lambda: nearest_distances(packed_points(rng, 1000, POINTS, window), window), 1000)


def step_time(window: Window) -> Side:
    patterns = poisson_points(np.random.default_rng(2), 20, POINTS, window)
    return timer(lambda: adjustment_distances(patterns, window, STEPS), len(patterns) * STEPS)

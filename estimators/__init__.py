"""Simulators, estimators and statistics, as pure functions on arrays.

A function that draws random numbers takes them from its argument `rng`. The names here simulate and
measure point patterns, which are arrays of shape (..., points, 2).

Examples
--------
>>> import numpy as np
>>> import estimators
>>> window = estimators.Window(80, 80)
>>> patterns = estimators.poisson_points(np.random.default_rng(1), 200, 500, window)
>>> distances = estimators.nearest_distances(patterns, window)
>>> print(abs(estimators.eberhardt_index(distances).mean() - 4 / np.pi) < 0.01)
True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimators.patterns.adjustment import adjusted_points
    from estimators.patterns.mixed_packing import mixed_packed_points
    from estimators.patterns.neighbours import nearest_distances
    from estimators.patterns.packing import packed_points
    from estimators.patterns.poisson import poisson_points
    from estimators.patterns.saturation import saturated_points, territory_points
    from estimators.patterns.voronoi import voronoi_cells, voronoi_centroids
    from estimators.patterns.window import Window
    from estimators.spacing.indices import clark_evans_index, eberhardt_index

_HOMES = {
    "Window": "patterns.window",
    "adjusted_points": "patterns.adjustment",
    "clark_evans_index": "spacing.indices",
    "eberhardt_index": "spacing.indices",
    "mixed_packed_points": "patterns.mixed_packing",
    "nearest_distances": "patterns.neighbours",
    "packed_points": "patterns.packing",
    "poisson_points": "patterns.poisson",
    "saturated_points": "patterns.saturation",
    "territory_points": "patterns.saturation",
    "voronoi_cells": "patterns.voronoi",
    "voronoi_centroids": "patterns.voronoi",
}
__all__ = [
    "Window",
    "adjusted_points",
    "clark_evans_index",
    "eberhardt_index",
    "mixed_packed_points",
    "nearest_distances",
    "packed_points",
    "poisson_points",
    "saturated_points",
    "territory_points",
    "voronoi_cells",
    "voronoi_centroids",
]


def __getattr__(name: str) -> Any:
    # Imported on first use: every command imports this package, and few need numba.
    if name in _HOMES:
        return getattr(import_module(f"estimators.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

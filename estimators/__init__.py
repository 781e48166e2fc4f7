"""Pure functions on arrays, with an explicit `rng`: simulators, estimators and statistics."""

from importlib import import_module
from typing import Any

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
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # Imported on first use: every command imports this package, and few need numba.
    if name in _HOMES:
        return getattr(import_module(f"estimators.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""The population that a cell surveys: periodic, or inside an outline.

Kernels are imported where they are used, so that checking a study loads no compiler.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.arrays import FloatArray
from estimators.density import populations
from estimators.patterns.outline import Outline
from estimators.patterns.poisson import poisson_points
from estimators.patterns.window import Window
from workers.kind import Cell

Draw = Callable[[np.random.Generator], FloatArray]


@dataclass(frozen=True)
class Surveyed:
    window: Window
    #: Positions from the window's corner, or what draws them afresh for each replicate.
    individuals: FloatArray | Draw
    density: float = 1.0
    #: Where the window's corner lies on the map of a mapped stand.
    corner: FloatArray = field(default_factory=lambda: np.zeros(2))


def surveyed(cell: Cell) -> Surveyed:
    values = cell.parameters
    outline = Outline.from_arrays(cell.data) if "outline" in cell.data else None
    if values["population"] != "mapped":
        return _periodic(values) if outline is None else _bounded(values, outline)
    if outline is None:
        left, right, bottom, top = values["window"]
        window, corner = Window(right - left, top - bottom), np.array([left, bottom])
    else:
        window, corner = Window.around(outline), outline.box[0]
    # Rounding may have put an individual just beyond the edge.
    stand = np.clip(cell.data["stand"] - corner, 0, [window.width, window.height])
    return Surveyed(window, stand, len(stand) / window.area, corner)


def _periodic(values: Mapping[str, Any]) -> Surveyed:
    name, individuals, coverage = values["population"], values["individuals"], values["coverage"]
    if name in ("hexagonal", "square"):
        lattice, width, height = populations.lattice_population(individuals, name == "hexagonal")
        return Surveyed(Window(width, height), lattice)
    if name == "patches":
        levels = np.array(values["patch_densities"])
        columns, rows, side = populations.patch_board(
            individuals, len(levels), values["patch_side"]
        )
        shares = populations.patch_shares(levels, columns, rows)
        return Surveyed(
            Window(columns * side, rows * side),
            lambda rng: populations.patchy_population(rng, individuals, shares, columns, coverage),
        )
    draws: dict[str, Draw] = {
        "poisson": lambda rng: populations.poisson_population(rng, individuals),
        "packing": lambda rng: populations.packed_population(rng, individuals, coverage),
        "clustered": lambda rng: populations.clustered_population(
            rng, individuals, values["cluster_size"], values["cluster_spread"]
        ),
    }
    return Surveyed(Window(math.sqrt(individuals), math.sqrt(individuals)), draws[name])


def unit_window(outline: Outline, individuals: int) -> Window:
    """The outline at the size that gives each individual a unit of area."""
    return Window.around(outline, math.sqrt(individuals / outline.area))


def _bounded(values: Mapping[str, Any], outline: Outline) -> Surveyed:
    from estimators.density.bounded_layouts import lattice_inside
    from estimators.patterns.clusters import clustered_points
    from estimators.patterns.packing import packed_points

    name, count = values["population"], values["individuals"]
    window = unit_window(outline, count)
    if name in ("hexagonal", "square"):
        lattice = lattice_inside(window, 1.0, name == "hexagonal", np.array([0.25, 0.5]))
        return Surveyed(window, lattice, len(lattice) / window.area)
    if name == "patches":
        return Surveyed(window, _patches(values, window))
    if name == "packing":
        diameter = math.sqrt(4 * values["coverage"] / math.pi)
        larger = Window.around(outline, math.sqrt(count / outline.area) / diameter)
        return Surveyed(window, lambda rng: packed_points(rng, 1, count, larger)[0] * diameter)
    if name == "clustered":
        shape = values["cluster_size"], values["cluster_spread"]
        return Surveyed(window, lambda rng: clustered_points(rng, 1, count, window, *shape)[0])
    return Surveyed(window, lambda rng: poisson_points(rng, 1, count, window)[0])


def patches_inside(values: Mapping[str, Any], window: Window) -> tuple[FloatArray, FloatArray]:
    """The corners of the patches with ground and individuals in them, and each one's density."""
    import shapely

    from workers.maps.polygons import as_polygons

    assert window.outline is not None
    side, levels = values["patch_side"], np.array(values["patch_densities"])
    shape = math.ceil(window.width / side), math.ceil(window.height / side)
    places = np.indices(shape).reshape(2, -1).T
    boxes = shapely.box(*(places * side).T, *((places + 1) * side).T)
    shapely.prepare(ground := as_polygons(window.outline))
    areas = shapely.contains(ground, boxes) * float(side) ** 2
    cut = (areas == 0) & shapely.intersects(ground, boxes)
    areas[cut] = shapely.area(shapely.intersection(ground, boxes[cut]))
    relative = levels[places.sum(axis=1) % len(levels)]
    used = areas * relative > 0
    return places[used] * side, relative[used] * window.area / max(areas @ relative, 1e-300)


def _patches(values: Mapping[str, Any], window: Window) -> Draw:
    from estimators.density.bounded_layouts import inside

    corners, densities = patches_inside(values, window)
    side, wanted, coverage = values["patch_side"], values["individuals"], values["coverage"]

    def random(rng: np.random.Generator) -> FloatArray:
        found = np.empty((0, 2))
        while len(found) < wanted:
            patches = rng.choice(len(corners), wanted, p=densities / densities.sum())
            more = inside(window, corners[patches] + side * rng.random((wanted, 2)))
            found = np.concatenate([found, more])
        return found[:wanted]

    def packed(rng: np.random.Generator) -> FloatArray:
        counts = np.floor(densities * side**2 + rng.random(len(corners))).astype(int)
        whole = np.concatenate(
            [
                corner + populations.packed_population(rng, n, coverage) * side / math.sqrt(n)
                for corner, n in zip(corners, counts.tolist(), strict=True)
            ]
        )
        return whole if np.isnan(whole).any() else inside(window, whole)

    return random if coverage is None else packed

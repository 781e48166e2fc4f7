"""A block of surveys: draw a population, measure its distances, apply the methods.

The compiled search is imported where it is used, so that checking a study loads no compiler.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from estimators.arrays import Arrays, FloatArray
from estimators.density import populations
from estimators.density.layouts import lay_out
from estimators.density.methods import EDGE, VACANT, estimate_density
from estimators.density.theory import density_variance
from workers.block import Block, Failure, Results, estimate_rows
from workers.kind import Cell, Setting, Simulator
from workers.kinds.density.stands import Surveyed, surveyed

_JAMMED = "The packing jammed before it held every individual. Use a smaller coverage."
_EMPTY = "No individual fell inside the outline. Use more individuals."
_VACANT = (
    "Vacant",
    "A sector that does not face outside held too few individuals, and only warde_petranka allows "
    "for that. Use a larger buffer.",
)
_EDGES = ("Edges", "Too few sectors lay inside the outline. Use a smaller buffer or more points.")


def surveys(
    cell: Cell, population: Surveyed, block: Block
) -> Iterator[tuple[int, FloatArray, FloatArray, FloatArray]]:
    """Each wanted replicate's position, individuals, sample points and their rotations."""
    rng = block.rng()
    layout, count = cell.parameters["layout"], cell.parameters["sample_points"]
    window = population.window
    if window.outline:
        from estimators.density.bounded_layouts import lay_out_inside

        sample_points = [lay_out_inside(rng, layout, count, window) for _ in range(block.size)]
        rotations = [rng.uniform(0, 2 * np.pi, len(points)) for points in sample_points]
    else:
        sample_points = list(lay_out(rng, block.size, layout, count, window.width, window.height))
        rotations = list(rng.uniform(0, 2 * np.pi, (block.size, count)))
    source = population.individuals
    for replicate in range(block.last):
        individuals = source(rng) if callable(source) else source
        if replicate >= block.first:
            yield replicate, individuals, sample_points[replicate], rotations[replicate]


def _theory_se(cell: Cell, method: str) -> float:
    values = cell.parameters
    if "outline" in cell.data or "poisson" not in (values["population"], values["within"]):
        return np.nan
    if values["within"] and values["layout"] != "random":
        return np.nan
    relative = np.array(values["patch_densities"] or [1.0])
    design = (values["order"], values["sectors"], values["sample_points"])
    return math.sqrt(density_variance(method, relative / relative.mean(), *design))


def simulator(cell: Cell, setting: Setting) -> Simulator:
    from estimators.density.bounded_search import bounded_distances, edge_sectors
    from estimators.density.search import index_stand, sector_distances

    population = surveyed(cell)
    window, outline = population.window, population.window.outline
    order, sectors = cell.parameters["order"], cell.parameters["sectors"]
    fixed = None
    if not callable(population.individuals) and len(population.individuals):
        fixed = index_stand(population.individuals, window.width, window.height)
    known = {
        method: {"truth": population.density, "theory_se": _theory_se(cell, method)}
        for method in cell.methods
    }

    def simulate(block: Block) -> Results:
        found, failures = {}, []
        for replicate, individuals, sample_points, rotations in surveys(cell, population, block):
            if cell.parameters["coverage"] and np.isnan(individuals).any():
                failures.append(Failure(replicate, None, "Jammed", _JAMMED))
                continue
            if not len(individuals):
                failures.append(Failure(replicate, None, "Empty", _EMPTY))
                continue
            stand = fixed or index_stand(individuals, window.width, window.height)
            if outline is None:
                found[replicate] = sector_distances(stand, sample_points, rotations, order, sectors)
                continue
            buffer = cell.parameters["buffer"]
            edge = edge_sectors(outline, sample_points, rotations, sectors, buffer)
            found[replicate] = bounded_distances(stand, sample_points, rotations, order, edge)
        replicates = np.array(list(found), dtype=np.int64)
        # A grid inside an outline varies in its points. One that is all edge is no point.
        distances = np.full((len(found), max([1, *map(len, found.values())]), sectors), EDGE)
        for row, survey in zip(distances, found.values(), strict=True):
            row[: len(survey)] = survey
        rows: dict[tuple[str, str], dict[str, FloatArray | float]] = {}
        estimates = estimate_density(distances, order, cell.methods, setting.level)
        for method, each in estimates.items():
            rows[method, "density"] = {
                "estimate": each.density,
                "se": each.se,
                "lower": each.lower,
                "upper": each.upper,
                **known[method],
            }
        results = estimate_rows(replicates, rows, failures)
        if outline is None:
            return results
        return _explained(results, set(replicates[(distances == VACANT).any(axis=(1, 2))].tolist()))

    return simulate


def _explained(results: Results, vacant: set[int]) -> Results:
    """With the reason for each estimate that a field sheet would withhold."""
    failures = [
        Failure(each.replicate, each.method, *(_VACANT if each.replicate in vacant else _EDGES))
        if each.method
        else each
        for each in results.failures
    ]
    return replace(results, failures=failures)


def block_size(cell: Cell) -> int:
    """A power of two that takes some 20 ms, going by rough costs in nanoseconds."""
    values = cell.parameters
    per_individual = {"poisson": 6, "patches": 8, "clustered": 25}.get(values["population"], 0)
    if values["coverage"]:
        per_individual = 250
    survey = values["sample_points"] * values["sectors"] * (100 + 40 * values["order"])
    if "outline" in cell.data:
        per_individual, survey = 2 * per_individual, 4 * survey
    cost = 5000 + per_individual * (values["individuals"] or 0) + survey
    return 2 ** max(0, int(math.log2(30e6 / cost)))


def simulated_data(cell: Cell, setting: Setting, block: Block) -> Arrays:
    """The individuals, then the sample points with the angle at which their first sector starts."""
    population = surveyed(cell)
    _, individuals, sample_points, rotations = next(surveys(cell, population, block))
    if "stand" in cell.data:
        individuals, sample_points = cell.data["stand"], sample_points + population.corner
    x, y = np.concatenate([individuals, sample_points]).T
    return {
        "role": np.repeat(["individual", "sample_point"], [len(individuals), len(sample_points)]),
        "x": x,
        "y": y,
        "rotation": np.concatenate([np.full(len(individuals), np.nan), rotations]),
    }


def compile_kernels(cells: Sequence[Cell]) -> None:
    from estimators.density.search import index_stand, sector_distances

    sector_distances(index_stand(np.zeros((1, 2)), 1, 1), np.zeros((1, 2)), np.zeros(1), 1, 1)
    if any(cell.parameters["coverage"] for cell in cells):
        populations.packed_population(np.random.default_rng(0), 10, 0.1)
    bounded = {cell.parameters["population"]: cell for cell in cells if "outline" in cell.data}
    for cell in bounded.values():
        small: dict[str, object] = {"individuals": min(cell.parameters["individuals"] or 0, 100)}
        small |= {"cluster_size": 2, "patch_densities": [1.0], "patch_side": 5}
        for layout in ("regular", "random"):
            tiny = replace(cell, parameters={**cell.parameters, **small, "layout": layout})
            simulator(tiny, Setting({}, 0.95))(Block(0, 0, 0, size=1, first=0, last=1))

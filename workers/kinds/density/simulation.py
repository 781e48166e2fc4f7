"""A block of surveys: draw a population, measure its distances, apply the methods.

The compiled search is imported where it is used, so that checking a study loads no compiler.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Arrays, FloatArray
from estimators.density import populations
from estimators.density.layouts import lay_out
from estimators.density.methods import estimate_density
from estimators.density.theory import density_variance
from workers.block import Block, Failure, Results, estimate_rows
from workers.kind import Cell, Setting, Simulator

_JAMMED = "The packing jammed before it held every individual. Use a smaller coverage."


@dataclass(frozen=True)
class _Population:
    width: float
    height: float
    #: Positions from the window's corner, or what draws them afresh for each replicate.
    individuals: FloatArray | Callable[[np.random.Generator], FloatArray]
    density: float = 1.0


def _population(cell: Cell) -> _Population:
    values = cell.parameters
    name, individuals, coverage = values["population"], values["individuals"], values["coverage"]
    if name == "mapped":
        left, right, bottom, top = values["window"]
        stand = cell.data["stand"] - [left, bottom]
        width, height = right - left, top - bottom
        return _Population(width, height, stand, len(stand) / (width * height))
    if name in ("hexagonal", "square"):
        lattice, width, height = populations.lattice_population(individuals, name == "hexagonal")
        return _Population(width, height, lattice)
    if name == "patches":
        levels = np.array(values["patch_densities"])
        columns, rows, side = populations.patch_board(
            individuals, len(levels), values["patch_side"]
        )
        shares = populations.patch_shares(levels, columns, rows)
        return _Population(
            columns * side,
            rows * side,
            lambda rng: populations.patchy_population(rng, individuals, shares, columns, coverage),
        )
    draws: dict[str, Callable[[np.random.Generator], FloatArray]] = {
        "poisson": lambda rng: populations.poisson_population(rng, individuals),
        "packing": lambda rng: populations.packed_population(rng, individuals, coverage),
        "clustered": lambda rng: populations.clustered_population(
            rng, individuals, values["cluster_size"], values["cluster_spread"]
        ),
    }
    return _Population(math.sqrt(individuals), math.sqrt(individuals), draws[name])


def _surveys(
    cell: Cell, population: _Population, block: Block
) -> Iterator[tuple[int, FloatArray, FloatArray, FloatArray]]:
    """Each wanted replicate's position, individuals, sample points and their rotations."""
    rng = block.rng()
    layout, count = cell.parameters["layout"], cell.parameters["sample_points"]
    sample_points = lay_out(rng, block.size, layout, count, population.width, population.height)
    rotations = rng.uniform(0, 2 * np.pi, (block.size, count))
    source = population.individuals
    for replicate in range(block.last):
        individuals = source(rng) if callable(source) else source
        if replicate >= block.first:
            yield replicate, individuals, sample_points[replicate], rotations[replicate]


def _theory_se(cell: Cell, method: str) -> float:
    values = cell.parameters
    if "poisson" not in (values["population"], values["within"]):
        return np.nan
    if values["within"] and values["layout"] != "random":
        return np.nan
    relative = np.array(values["patch_densities"] or [1.0])
    design = (values["order"], values["sectors"], values["sample_points"])
    return math.sqrt(density_variance(method, relative / relative.mean(), *design))


def simulator(cell: Cell, setting: Setting) -> Simulator:
    from estimators.density.search import index_stand, sector_distances

    population = _population(cell)
    order, sectors = cell.parameters["order"], cell.parameters["sectors"]
    fixed = None
    if not callable(population.individuals):
        fixed = index_stand(population.individuals, population.width, population.height)
    known = {
        method: {"truth": population.density, "theory_se": _theory_se(cell, method)}
        for method in cell.methods
    }

    def simulate(block: Block) -> Results:
        distances = np.empty((block.size, cell.parameters["sample_points"], sectors))
        surveyed, failures = [], []
        for replicate, individuals, sample_points, rotations in _surveys(cell, population, block):
            if cell.parameters["coverage"] and np.isnan(individuals).any():
                failures.append(Failure(replicate, None, "Jammed", _JAMMED))
                continue
            stand = fixed or index_stand(individuals, population.width, population.height)
            distances[replicate] = sector_distances(stand, sample_points, rotations, order, sectors)
            surveyed.append(replicate)
        replicates = np.array(surveyed, dtype=np.int64)
        rows: dict[tuple[str, str], dict[str, FloatArray | float]] = {}
        estimates = estimate_density(distances[replicates], order, cell.methods, setting.level)
        for method, found in estimates.items():
            rows[method, "density"] = {
                "estimate": found.density,
                "se": found.se,
                "lower": found.lower,
                "upper": found.upper,
                **known[method],
            }
        return estimate_rows(replicates, rows, failures)

    return simulate


def block_size(cell: Cell) -> int:
    """A power of two that takes some 20 ms, going by rough costs in nanoseconds."""
    values = cell.parameters
    per_individual = {"poisson": 6, "patches": 8, "clustered": 25}.get(values["population"], 0)
    if values["coverage"]:
        per_individual = 250
    survey = values["sample_points"] * values["sectors"] * (100 + 40 * values["order"])
    cost = 5000 + per_individual * (values["individuals"] or 0) + survey
    return 2 ** max(0, int(math.log2(30e6 / cost)))


def simulated_data(cell: Cell, setting: Setting, block: Block) -> Arrays:
    """The individuals, then the sample points with the angle at which their first sector starts."""
    _, individuals, sample_points, rotations = next(_surveys(cell, _population(cell), block))
    if window := cell.parameters["window"]:
        individuals, sample_points = cell.data["stand"], sample_points + window[::2]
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

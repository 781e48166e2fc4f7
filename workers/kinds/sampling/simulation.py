"""Simulates a block of a sampling study."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Arrays
from estimators.sampling.designs import SELF_WEIGHTING, Design, design
from estimators.sampling.dispersion import population_index_of_sums, total_and_pairs
from estimators.sampling.populations import Census, Population, population_of
from workers.block import Block, Results, estimate_rows
from workers.kind import Cell, Setting, Simulator


def block_size(cell: Cell) -> int:
    """About a megabyte of counts, and a round number, so that a study's last block is full."""
    strata = len(cell.data["sizes"] if cell.data else cell.parameters["means"])
    room = max(150_000 // max(cell.parameters["units"], strata), 1)
    rounds = (digit * 10**power for digit in (1, 2, 5) for power in range(4))
    return max(size for size in rounds if size <= room)


def simulator(cell: Cell, setting: Setting) -> Simulator:
    population = population_of(cell.parameters, cell.data)
    designs = _designs(cell, population)
    theory = {method: math.sqrt(plan.variance) for method, plan in designs.items()}
    mean, index, units = population.mean, population.index, cell.parameters["units"]

    def simulate(block: Block) -> Results:
        estimates: dict[tuple[str, str], Mapping[str, ArrayLike]] = {}
        for method, plan in designs.items():
            samples = plan.sample(block.rng(method), block.size)
            # A full census has a standard error of 0, so rounding alone would spoil its coverage.
            exact = np.abs(samples.mean - mean) < 1e-14 * mean
            estimates[method, "mean"] = {
                "estimate": np.where(exact, mean, samples.mean),
                "truth": mean,
                "se": samples.se,
                "theory_se": theory[method],
            }
            if method in SELF_WEIGHTING:
                total, pairs = total_and_pairs(samples.counts)
                estimates[method, "dispersion"] = {
                    "estimate": population_index_of_sums(units, total, pairs),
                    "truth": index,
                    "total": total,
                    "pairs": pairs,
                }
        return estimate_rows(np.arange(block.size), estimates)

    return simulate


def simulated_data(cell: Cell, setting: Setting, block: Block) -> Arrays:
    """Each method's sample, a row to a unit. A simple sample takes no note of strata."""
    population = population_of(cell.parameters, cell.data)
    names = cell.data.get("strata", np.arange(1, len(population.means) + 1).astype(np.str_))
    counts, strata = [], []
    for method, plan in _designs(cell, population).items():
        samples = plan.sample(block.rng(method), block.size)
        counts.append(samples.counts[block.first])
        if samples.strata is None:
            labels = np.array([""])
        else:
            drawn = np.broadcast_to(samples.strata, (block.size, len(plan.allocation)))
            labels = names[drawn[block.first]]
        strata.append(np.repeat(labels, plan.allocation))
    return {
        "method": np.repeat(cell.methods, cell.parameters["units"]),
        "stratum": np.concatenate(strata),
        "count": np.concatenate(counts).astype(np.int64),
    }


def tables(cells: Sequence[Cell]) -> tuple[str, ...]:
    indexed = any(method in SELF_WEIGHTING for cell in cells for method in cell.methods)
    return ("efficiency", "dispersion") if indexed else ("efficiency",)


def compile_kernels(cells: Sequence[Cell]) -> None:
    if any(cell.data for cell in cells):
        Census(np.ones(2), np.array([2])).draw(np.random.default_rng(0), 1, 2)


def _designs(cell: Cell, population: Population) -> dict[str, Design]:
    units, sampled = cell.parameters["units"], cell.parameters.get("strata_sampled") or 0
    return {method: design(method, population, units, sampled) for method in cell.methods}

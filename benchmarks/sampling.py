"""A block of the kind's simulator with all four designs, from random streams to finished rows,
against one numpy call that draws as many counts from the same strata. There are six strata and 48
units. Counts with large means are drawn by numpy itself, and others from tables.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.measuring import Figure, best_time, duration
from estimators.arrays import FloatArray
from workers.block import Block
from workers.kind import Cell, Setting
from workers.kinds.sampling import KIND

MEANS = np.array([1.0, 2, 4, 8, 16, 3])
UNITS = 48


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(1971)

    def negative_binomial(means: FloatArray, shape: tuple[int, int]) -> Any:
        return rng.negative_binomial(2, 2 / (2 + means), shape)

    yield _compare("negative binomial", MEANS, "negative_binomial", 2, negative_binomial)
    yield _compare("Poisson", MEANS, "poisson", None, rng.poisson)
    yield _compare(
        "binomial", MEANS, "binomial", 20, lambda means, shape: rng.binomial(20, means / 20, shape)
    )
    yield _compare("large means", MEANS * 1000, "negative_binomial", 2, negative_binomial)


def _compare(
    name: str,
    means: FloatArray,
    distribution: str,
    k: float | None,
    draw: Callable[[FloatArray, tuple[int, int]], Any],
) -> Figure:
    parameters = {
        "means": means.tolist(),
        "weights": [1 / len(means)] * len(means),
        "distribution": distribution,
        "k": k,
        "units": UNITS,
        "strata_sampled": 3,
    }
    cell = Cell(parameters, methods=KIND.methods or ())
    size = KIND.block_size(cell)
    simulate = KIND.simulator(cell, Setting(prepared={}, level=0.95))
    block = Block(seed=1971, key=0, index=0, size=size, first=0, last=size)
    unit_means = np.repeat(means, UNITS // len(means))
    ours = best_time(lambda: simulate(block), 20) / size
    draws = best_time(lambda: draw(unit_means, (size * len(cell.methods), UNITS)), 20) / size
    return Figure(
        work=f"Sampling replicate, {name}",
        value=ours / draws,
        unit="times numpy's draws of its counts",
        detail=f"{duration(ours)} against {duration(draws)}",
        at_most=1.5,
    )

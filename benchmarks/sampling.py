"""A block of the kind's simulator with all four designs, six strata and 48 units, from random
streams to finished rows, against one numpy call that draws as many counts. Large counts are drawn
by numpy itself and others from tables. Real counts are set against `choice` without replacement.
"""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.measuring import Figure, alternate, cost_ratio, timer
from estimators.arrays import FloatArray
from estimators.sampling.designs import METHODS
from workers.block import Block
from workers.kind import Cell, Setting
from workers.kinds.sampling import KIND

MEANS = np.array([1.0, 2, 4, 8, 16, 3])
UNITS = 48
BLOCKS = 10
SAMPLE = {"units": UNITS, "strata_sampled": 3}


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(1971)
    means = np.repeat(MEANS, UNITS // len(MEANS))
    yield _compare(
        "negative binomial",
        _model(MEANS, "negative_binomial", 2),
        lambda samples: rng.negative_binomial(2, 2 / (2 + means), (samples, UNITS)),
    )
    yield _compare(
        "Poisson",
        _model(MEANS, "poisson", None),
        lambda samples: rng.poisson(means, (samples, UNITS)),
    )
    yield _compare(
        "binomial",
        _model(MEANS, "binomial", 20),
        lambda samples: rng.binomial(20, means / 20, (samples, UNITS)),
    )
    yield _compare(
        "large counts",
        _model(1000 * MEANS, "negative_binomial", 2),
        lambda samples: rng.negative_binomial(2, 2 / (2 + 1000 * means), (samples, UNITS)),
    )
    field = rng.poisson(np.repeat(MEANS, 100)).astype(float)
    yield _compare(
        "real counts",
        Cell(SAMPLE, {"counts": field, "sizes": np.full(len(MEANS), 100)}, METHODS),
        lambda samples: [rng.choice(field, UNITS, replace=False) for _ in range(samples)],
    )


def _model(means: FloatArray, distribution: str, k: float | None) -> Cell:
    strata = {"means": means.tolist(), "weights": [1 / len(means)] * len(means)}
    return Cell({**SAMPLE, **strata, "distribution": distribution, "k": k}, methods=METHODS)


def _compare(name: str, cell: Cell, draw: Callable[[int], object]) -> Figure:
    size = KIND.block_size(cell)
    simulate = KIND.simulator(cell, Setting(prepared={}, level=0.95))
    block = Block(seed=1971, key=0, index=0, size=size, first=0, last=size)
    ours, draws = alternate(
        timer(lambda: [simulate(block) for _ in range(BLOCKS)], BLOCKS * size),
        timer(lambda: [draw(size * len(METHODS)) for _ in range(BLOCKS)], BLOCKS * size),
        rounds=9,
    )
    unit = "times numpy's draws of its counts"
    return cost_ratio(f"Sampling replicate, {name}", ours, draws, unit, at_most=1.5)

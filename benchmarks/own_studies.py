"""The study is that of the headline figure, with vectorised functions. It is timed from reading it
to its last table, on a Ray with two cores that has already started. The peer is a bare loop in each
of two running processes. There are five rounds.
"""

import shutil
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import location_loops
from benchmarks.measuring import Figure, alternate, cost_ratio
from benchmarks.whole_runs import started_ray, study_file, timed

N = location_loops.N
BLOCK = 1000
VECTORISED_SECONDS = 10


def generate(rng, size, n):
    return rng.standard_t(3, (size, n))


def truth():
    return 0.0


def mean(data, n):
    return {"estimate": data.mean(axis=1), "se": data.std(axis=1, ddof=1) / n**0.5}


def median(data):
    return np.median(data, axis=1)


def bare_loop(blocks: int) -> int:
    rng, kept = np.random.default_rng(1), []
    for _ in range(blocks):
        data = generate(rng, BLOCK, N)
        kept.append((mean(data, N), median(data)))
    return len(kept)


def study(replicates: int) -> dict:
    return {"kind": "python", "seed": 1, "replicates": replicates, "parameters": {"n": N}}


def location_study(folder: Path) -> Path:
    """The file of the study that makes one call for each replicate."""
    module = Path(shutil.copy(location_loops.__file__, folder)).name
    return study_file(folder, {"n": N}, kind="python", module=module, methods=["mean", "median"])


def measure() -> Iterator[Figure]:
    yield vectorised()


def bare_seconds(blocks: int) -> float:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(bare_loop, [50, 50]))
        began = time.perf_counter()
        list(pool.map(bare_loop, [blocks, blocks]))
        return time.perf_counter() - began


def study_seconds(blocks: int) -> float:
    with started_ray(2):
        return timed(study(2 * blocks * BLOCK), functions=[generate, truth, mean, median]).seconds


def vectorised() -> Figure:
    blocks = int(200 * VECTORISED_SECONDS / bare_seconds(200))
    ours, bare = alternate(partial(study_seconds, blocks), partial(bare_seconds, blocks))
    return cost_ratio("Vectorised", ours, bare, "times as long as a bare loop", at_most=1.2)

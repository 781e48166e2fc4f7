"""The study is that of the headline figure: the mean and the median of 200 values from a t
distribution. Every side has two cores, and there are five rounds.

The first two rows time whole programs, start-up included, on 250,000 replicates with one call for
each. One joblib loop makes a task of each replicate, and the other is split by hand into chunks of
5,000. The joblib loops keep their results in memory, and write no rows and no table.

In the last row the functions are vectorised. The study is timed from reading it to its last table,
on a Ray that has already started. The peer is a bare loop in each of two running processes.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import location_loops
from benchmarks.measuring import Figure, alternate, cost_ratio
from benchmarks.whole_runs import command_seconds, started_ray, study_file, timed

N = location_loops.N
BLOCK = 1000
REPLICATES = 250_000
CHUNK = 5000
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
    yield from against_joblib()
    yield vectorised()


def joblib_seconds(chunk: int) -> float:
    command = [sys.executable, location_loops.__file__, str(REPLICATES), str(chunk)]
    began = time.perf_counter()
    subprocess.run(command, check=True)
    return time.perf_counter() - began


def against_joblib() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        single, ours, chunked = alternate(
            partial(joblib_seconds, 1),
            partial(command_seconds, location_study(Path(folder)), REPLICATES),
            partial(joblib_seconds, CHUNK),
        )
    work, unit = "One call for each replicate", "times as long as joblib"
    yield cost_ratio(work, ours, single, f"{unit} with a task for each replicate")
    yield cost_ratio(work, ours, chunked, f"{unit} with chunks")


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

"""The mean and median of samples of 200 from a t distribution, as a user's study and as a bare
loop over the same functions. The study's time runs from reading it to its last table, on a Ray
that has already started; the bare loop keeps its estimates in memory and makes no table.

The vectorised study lasts about 30 seconds, and the machine's speed changes more within that time
than the two sides differ. So each runs six times, going first by turns, and the figure is the ratio
of their mean times, with its standard error from the six pairs. No Ray runs beside the bare loop.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.measuring import Figure, best_time, duration
from benchmarks.whole_runs import started_ray, timed

N = 200
BLOCK = 1000
PAIRS = 6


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


def measure() -> Iterator[Figure]:
    yield per_replicate()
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
    blocks = int(500 * 26 / bare_seconds(500))
    times: dict[Callable[[int], float], list[float]] = {bare_seconds: [], study_seconds: []}
    for pair in range(PAIRS):
        for side in reversed(times) if pair % 2 else times:
            times[side].append(side(blocks))
    bare, ours = map(np.array, times.values())
    ratio = ours.mean() / bare.mean()
    error = (ours - ratio * bare).std(ddof=1) / PAIRS**0.5 / bare.mean()
    return Figure(
        "A vectorised study on two cores",
        ratio,
        "times the bare loop's time",
        f"{duration(ours.mean())} against {duration(bare.mean())}; standard error {error:.3f}",
        at_most=1.2,
    )


def per_replicate() -> Figure:
    functions = {
        "generate": lambda rng, n: rng.standard_t(3, n),
        "first": lambda data: {"estimate": data[0], "se": data[1]},
        "last": lambda data: data[-1],
    }
    count, rng = 300_000, np.random.default_rng(1)

    def bare() -> None:
        for _ in range(count):
            data = functions["generate"](rng, N)
            functions["first"](data), functions["last"](data)

    peer = best_time(bare, 2)
    ours = best_time(lambda: timed(study(count), functions=functions, serial=True), 2)
    return Figure(
        "A study with one call for each replicate",
        (ours - peer) / (2 * count) * 1e6,
        "µs added to each replicate and method",
        f"{duration(ours / count)} against {duration(peer / count)} for a replicate of two methods",
        at_most=20,
    )

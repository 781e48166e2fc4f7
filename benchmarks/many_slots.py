"""A real Ray with 24 logical cores, already started, and a method that sleeps. A side's *use* is
the time that its wanted replicates sleep, over the time of 24 slots. A study is timed from reading
it to its last table.

Even work has replicates of 50 ms. The peer is bare Ray tasks that each sleep for a second. In the
second row, one replicate in 500 sleeps for 2 s, and the 12 cells need different numbers of
replicates. The peer is the same study with a fixed count and as many replicates in all. There are
three rounds.
"""

import tempfile
import time
from collections.abc import Iterator
from functools import partial

import orchestrator
from benchmarks.measuring import Figure, against, alternate, median_figure
from orchestrator.execution.ray.local import local_ray

SLOTS, SECONDS = 24, 40
QUICK, SLOW, SLOW_SHARE = 0.05, 2.0, 1 / 500
SPREADS = [1 + step / 12 for step in range(12)]


def generate(rng, spread, slow_share):
    return rng.normal(0, spread), SLOW if rng.random() < slow_share else QUICK


def truth():
    return 0.0


def sleeper(data):
    time.sleep(data[1])
    return {"estimate": data[0], "slept": data[1]}


def study_use(slow_share: float, replicates: int, counts: list[int], **keys: object) -> float:
    grid = [{"spread": SPREADS, "slow_share": slow_share}]
    study = {"kind": "python", "seed": 1, "replicates": replicates, "grid": grid, **keys}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run = orchestrator.run(study, folder, functions=[generate, truth, sleeper], progress=False)
        seconds = time.perf_counter() - began
        count, slept = run.query("SELECT count(*), sum(slept) FROM replicates").row(0)
    counts.append(count)
    return slept / SLOTS / seconds


def bare_use() -> float:
    import ray

    sleep, began = ray.remote(lambda: time.sleep(1)), time.perf_counter()
    ray.get([sleep.remote() for _ in range(SLOTS * SECONDS)])
    return SECONDS / (time.perf_counter() - began)


def measure() -> Iterator[Figure]:
    even, counts = int(SLOTS * SECONDS / QUICK / len(SPREADS)), []
    with local_ray(SLOTS, show_output=False):
        study_use(0, even // 2, [])  # The workers import mcstudy.
        sides = alternate(partial(study_use, 0, even, []), bare_use, rounds=3)
        yield _ratio("Even work", *sides, "bare Ray tasks", 0.95)
        sides = alternate(
            partial(study_use, SLOW_SHARE, 100_000, counts, stop={"bias": 0.04}),
            lambda: study_use(SLOW_SHARE, counts[0] // len(SPREADS), []),
            rounds=3,
        )
        yield _ratio("Rare slow replicates, with `[stop]`", *sides, "a fixed count", 0.85)


def _ratio(work: str, ours: list[float], theirs: list[float], peer: str, least: float) -> Figure:
    ratios = [our / their for our, their in zip(ours, theirs, strict=True)]
    detail = against(ours, theirs, "{:.0%}".format)
    return median_figure(work, ratios, f"times the use of {peer}", detail, at_least=least)

"""Random packings of 500 points on a local Ray that has already started, timed from reading the
study to its last table. The runs on two workers last about half a minute. Time in kernels is what
the workers measure around their blocks, as a share of two cores for the whole run. There are three
rounds.
"""

from collections.abc import Iterator
from functools import partial

from benchmarks.measuring import Figure, against, alternate, cost_ratio, median_figure, speed_ratio
from benchmarks.whole_runs import driver_megabytes, megabytes, packing, started_ray, timed

ROUNDS = 3
CORE_SECONDS = 60


def measure() -> Iterator[Figure]:
    with started_ray(2) as each:
        per_cell = round(0.005 / each)
        many, one_cell = alternate(
            lambda: timed(packing(per_cell, cells=10_000)).seconds,
            lambda: timed(packing(per_cell * 10_000)).seconds,
            rounds=ROUNDS,
        )
    yield from two_workers(packing(int(CORE_SECONDS / each)))
    unit = "times the speed of the same work in one cell"
    yield speed_ratio("10,000 cells of 5 ms", many, one_cell, unit, at_least=0.5)
    # Both are stopped early, so that what differs is the plan and not the tables.
    sides = (partial(driver_megabytes, packing(n, 20_000), time_limit=12) for n in (10**9, 10**5))
    large, small = alternate(*sides, rounds=ROUNDS)
    work = "The driver's memory with 10⁹ replicates planned"
    yield cost_ratio(work, large, small, "times that with 10⁵", at_most=1.05, show=megabytes)


def two_workers(study: dict) -> Iterator[Figure]:
    in_kernels: dict[int, list[float]] = {1: [], 2: []}

    def seconds(workers: int) -> float:
        with started_ray(workers):
            timing = timed(study)
        in_kernels[workers].append(timing.core_seconds / workers)
        return timing.seconds

    two, one = alternate(partial(seconds, 2), partial(seconds, 1), rounds=ROUNDS)
    yield speed_ratio("Two workers against one", two, one, "times as fast", at_least=1.85)
    shares = [100 * busy / whole for busy, whole in zip(in_kernels[2], two, strict=True)]
    detail = f"{against(in_kernels[2], two)} for each worker"
    yield median_figure("Workers' time in kernels", shares, "per cent", detail, at_least=90)

"""Random packings of 500 points on a local Ray that has already started, timed from reading the
study to its last table. The runs on two workers last about a minute. Time in kernels is what the
workers measure around their blocks, as a share of two cores for the whole run.
"""

from collections.abc import Iterator

from benchmarks.measuring import Figure, duration
from benchmarks.whole_runs import driver_megabytes, packing, started_ray, timed


def measure() -> Iterator[Figure]:
    with started_ray(2) as each:
        replicates, per_cell = int(120 / each), round(0.005 / each)
        two = timed(packing(replicates))
        many = timed(packing(per_cell, cells=10_000))
        few = timed(packing(per_cell * 10_000))
    with started_ray(1):
        one = timed(packing(replicates))
    yield Figure(
        "Two workers against one",
        one.seconds / two.seconds,
        "times as fast",
        f"{duration(two.seconds)} against {duration(one.seconds)}",
        at_least=1.85,
    )
    yield Figure(
        "Workers' time in kernels",
        100 * two.core_seconds / (2 * two.seconds),
        "per cent",
        f"{duration(two.core_seconds)} of 2 × {duration(two.seconds)}",
        at_least=90,
    )
    yield Figure(
        "10,000 cells of 5 ms",
        few.seconds / many.seconds,
        "times the speed of the same work in one cell",
        f"{duration(many.seconds)} against {duration(few.seconds)}",
        at_least=0.5,
    )
    # Both are stopped early, so that what differs is the plan and not the tables.
    small, large = (driver_megabytes(packing(n, 20_000), time_limit=12) for n in (10**5, 10**9))
    yield Figure(
        "The driver's memory with 10⁹ replicates planned",
        large / small,
        "times that with 10⁵",
        f"{large:.0f} MB against {small:.0f} MB",
        at_most=1.05,
    )

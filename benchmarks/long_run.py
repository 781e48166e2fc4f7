"""Whole commands on the example `gulls`, with about 20 seconds of work for each core. `--workers`
starts Ray at once on every core, and runs between two default runs.
"""

from collections.abc import Iterator

from benchmarks.measuring import Figure, duration
from benchmarks.whole_runs import command_seconds, median_and_range, replicates_for
from orchestrator.execution.machine import available_cores

SECONDS = 20


def measure() -> Iterator[Figure]:
    cores = available_cores()
    count, workers = replicates_for("gulls", SECONDS * cores), [f"--workers={cores}"]
    first, on_ray, last = (command_seconds("gulls", count, *o) for o in ([], workers, []))
    ratio, spread = median_and_range([on_ray / first, on_ray / last])
    detail = f"{spread}; {duration(first)} and {duration(last)} against {duration(on_ray)}"
    yield Figure("By default", ratio, "times as fast as with `--workers`", detail, at_least=1)

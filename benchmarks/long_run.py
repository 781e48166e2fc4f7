"""Whole commands on the example `gulls`, with about 20 seconds of work for each core. `--workers`
starts Ray at once on every core. There are three rounds.
"""

from collections.abc import Iterator
from functools import partial

from benchmarks.measuring import Figure, alternate, speed_ratio
from benchmarks.whole_runs import command_seconds, replicates_for
from orchestrator.execution.machine import available_cores

SECONDS = 20


def measure() -> Iterator[Figure]:
    cores = available_cores()
    run = partial(command_seconds, "gulls", replicates_for("gulls", SECONDS * cores))
    default, on_ray = alternate(run, partial(run, f"--workers={cores}"), rounds=3)
    unit = "times as fast as with `--workers`"
    yield speed_ratio("By default", default, on_ray, unit, at_least=1)

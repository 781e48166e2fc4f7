"""Whole commands on the example `location`, beside as many busy processes as there are cores. The
study computes for about 30 seconds with `--serial`, which runs between two default runs.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.measuring import Figure, duration
from benchmarks.whole_runs import command_seconds, median_and_range, replicates_for
from orchestrator.execution.machine import available_cores

SECONDS = 30


def measure() -> Iterator[Figure]:
    with ExitStack() as stack:
        for _ in range(available_cores()):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        count = replicates_for("location", SECONDS)
        first, serial, last = (
            command_seconds("location", count, *o) for o in ([], ["--serial"], [])
        )
    ratio, spread = median_and_range([serial / first, serial / last])
    detail = f"{spread}; {duration(first)} and {duration(last)} against {duration(serial)}"
    yield Figure("By default", ratio, "times as fast as with `--serial`", detail, at_least=1)

"""Whole commands on the example `location`, beside as many busy processes as there are cores. The
study computes for about 10 seconds with `--serial`. There are three rounds.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from benchmarks.measuring import Figure, alternate, speed_ratio
from benchmarks.whole_runs import command_seconds, replicates_for
from orchestrator.execution.machine import available_cores

SECONDS = 10


def measure() -> Iterator[Figure]:
    with ExitStack() as stack:
        for _ in range(available_cores()):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        run = partial(command_seconds, "location", replicates_for("location", SECONDS))
        default, serial = alternate(run, partial(run, "--serial"), rounds=3)
    unit = "times as fast as with `--serial`"
    yield speed_ratio("By default", default, serial, unit, at_least=0.9)

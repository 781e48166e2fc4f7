"""Whole commands on two cores, start-up included. Each replicate is one of SciPy's t tests. The
peer is a joblib loop that is split into chunks by hand. It keeps its p-values in memory, and writes
no rows and no table. The work is in seconds of a bare loop on one core. There are three rounds.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

from benchmarks import t_tests
from benchmarks.measuring import Figure, alternate, cost_ratio, timer
from benchmarks.whole_runs import command_seconds, study_file


def joblib_seconds(replicates: int) -> float:
    began = perf_counter()
    command = [sys.executable, t_tests.__file__, str(replicates)]
    subprocess.run(command, check=True, capture_output=True)
    return perf_counter() - began


def measure() -> Iterator[Figure]:
    each = timer(partial(t_tests.bare_loop, 2000), 2000)()
    with tempfile.TemporaryDirectory() as folder:
        module = Path(shutil.copy(t_tests.__file__, folder)).name
        study = study_file(Path(folder), {}, kind="python", module=module, methods=["t_test"])
        for seconds, most in ((1, None), (15, 1.25), (60, 1.1)):
            count = int(round(seconds / each, -2))
            sides = partial(command_seconds, study, count), partial(joblib_seconds, count)
            work = f"{seconds} s of work, {count:,} replicates"
            yield cost_ratio(work, *alternate(*sides, rounds=3), "times as long as joblib", most)

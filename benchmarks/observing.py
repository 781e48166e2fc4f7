"""What it costs to observe a user's code, and to check a finished run.

The first figure compares a loop of t tests in two fresh processes, with and without the audit hook.
The second compares whole commands on a finished study, with and without the check.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import Figure, against, alternate, cost_ratio, median_figure

MODULE = """
from scipy import stats

def generate(rng):
    return rng.normal(size=(2, 30))

def welch(data):
    return {"p_value": stats.ttest_ind(*data, equal_var=False).pvalue}
"""
LOOP = """
import contextlib, sys, time, numpy, model
from workers.user_code.observer import Observer
rng, times = numpy.random.default_rng(1), []
with Observer(".", (), ()).watching() if sys.argv[1] == "on" else contextlib.nullcontext():
    for _ in range(15):
        began = time.process_time()
        for _ in range(100):
            model.welch(model.generate(rng))
        times.append(time.process_time() - began)
print(numpy.median(times) / 100)
"""
COMMAND = """
import sys
from orchestrator.cli.app import main
from orchestrator.resume.kept_rows import KeptRows
if sys.argv[1] == "off":
    KeptRows.check = lambda *_, **__: None
main(["run", "study.toml", "--serial"])
"""


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(MODULE)
        Path(folder, "study.toml").write_text(
            'kind = "python"\nmodule = "model.py"\nmethods = ["welch"]\nseed = 1\nreplicates = 500'
        )

        def output(script: str, switch: str) -> bytes:
            command = [sys.executable, "-c", script, switch]
            return subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout

        def seconds(switch: str) -> float:
            began = time.perf_counter()
            output(COMMAND, switch)
            return time.perf_counter() - began

        on, off = alternate(lambda: float(output(LOOP, "on")), lambda: float(output(LOOP, "off")))
        yield cost_ratio("A replicate, observed", on, off, "times unobserved", at_most=1.02)
        seconds("off")
        on, off = alternate(partial(seconds, "on"), partial(seconds, "off"))
    extra = [ours - theirs for ours, theirs in zip(on, off, strict=True)]
    yield median_figure("The check of a finished study", extra, "s", against(on, off), at_most=2)

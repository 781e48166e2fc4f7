"""Functions in R. A call has 200 numbers as its data. In the study, a replicate fits a linear model
to 1,000 rows. Its time is that of 3,000 more replicates, so that starting up is left out. Where
Python and R have a core each, a call can take 200 µs longer, while an idle core wakes up.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mcstudy
from benchmarks.headline import one_core
from benchmarks.measuring import Figure, against, alternate, cost_ratio, median_figure, timer
from workers.kinds.python.functions import function
from workers.user_code import UserCode, load

REPLICATES = 3000
MODULE = """
generate <- function() { x <- rnorm(1000); data.frame(x, y = x + rnorm(1000)) }
truth <- function() 1
slope <- function(data) unname(coef(summary(lm(y ~ x, data)))[2, 1])
average <- function(data) mean(data)
"""
ONE = "function(i) slope(generate())"


def in_r(folder: Path, work: str, units: int) -> float:
    script = f'source("s.R"); x <- rnorm(200); cat(system.time({work})[["elapsed"]])'
    return float(subprocess.check_output(["Rscript", "-e", script], cwd=folder)) / units


def study_seconds(folder: Path) -> float:
    def seconds(replicates: int) -> float:
        study = {"kind": "r", "module": str(folder / "s.R"), "methods": ["slope"], "seed": 1}
        with tempfile.TemporaryDirectory() as out:
            began = time.perf_counter()
            mcstudy.run(study, out, replicates=replicates, progress=False, serial=True)
            return time.perf_counter() - began

    return (seconds(REPLICATES + 100) - seconds(100)) / REPLICATES


def measure() -> Iterator[Figure]:
    if not shutil.which("Rscript"):
        yield Figure("Functions in R", None, "", "R is not installed")
        return
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("s.R").write_text(MODULE)
        with one_core():
            yield cost_of_a_call(folder)
            study_seconds(folder)
            ours, loop = alternate(
                lambda: study_seconds(folder),
                lambda: in_r(folder, f"lapply(1:{REPLICATES}, {ONE})", REPLICATES),
                rounds=3,
            )
        yield cost_ratio("A study in R, on one core", ours, loop, "times a bare loop", at_most=1.2)
        forks = f"parallel::mclapply(1:200, {ONE}, mc.preschedule = FALSE, mc.cores = 2)"
        ours, forked = alternate(
            lambda: study_seconds(folder), lambda: in_r(folder, forks, 200), rounds=3
        )
        unit = "times `mclapply` with a task for each replicate"
        yield cost_ratio("A serial study in R, on two cores", ours, forked, unit, at_most=1)


def cost_of_a_call(folder: Path) -> Figure:
    code = UserCode("s.R", (("s.R", MODULE.encode()),), str(folder), ("s.R",), r_module="s.R")
    call, rng = function(load(code), "average").call, np.random.default_rng(1)
    data = rng.normal(size=200)
    ours, bare = alternate(
        timer(lambda: [call(data, rng=rng) for _ in range(2000)], 2000),
        lambda: in_r(folder, "for (i in 1:20000) average(x)", 20000),
    )
    extra = [1e6 * (a - b) for a, b in zip(ours, bare, strict=True)]
    work = "A call from Python, on one core"
    return median_figure(work, extra, "µs more", against(ours, bare), at_most=200)

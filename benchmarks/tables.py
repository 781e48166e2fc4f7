"""A study of 100 cells with two vectorised methods of a few operations each, so that rows are as
cheap as they can be. It runs with the default settings. Its peer is the same run with no sums
from the tasks, whose driver reads every row. Queries and DuckDB are timed as whole processes.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import Figure, against, alternate, cost_ratio, median_figure, timer
from benchmarks.whole_runs import COMMAND, megabytes

CELLS = 100
MODULE = """
def generate(rng, shift, size):
    return rng.normal(shift, size=(size, 4))

def truth(shift):
    return shift

def mean(data):
    return {"estimate": (data[:, 0] + data[:, 1] + data[:, 2] + data[:, 3]) / 4, "se": 0.5}

def first(data):
    return data[:, 0]
"""
_DRIVER = """
import json, sys, time
import orchestrator
from orchestrator.execution import driver
from results_store.cache import table_cache

times, drive, save = {}, driver.Driver.drive, table_cache.save

def driving(self, *arguments):
    if sys.argv[3] == "rows":
        self.context = driver.replace(self.context, sums=None)
    began = time.time()
    drive(self, *arguments)
    times.update(simulating=time.time() - began, last=time.time())

def saving(storage, name, *arguments):
    save(storage, name, *arguments)
    if name == "efficiency" and len(arguments) == 3:
        times["table"] = time.time() - times["last"]

driver.Driver.drive, table_cache.save = driving, saving
orchestrator.run(sys.argv[1], sys.argv[2], progress=False)
with open("/proc/self/status") as status:
    times["megabytes"] = int(status.read().split("VmHWM:")[1].split()[0]) / 1024
print(json.dumps(times))
"""


def study_in(folder: Path, cells: int, replicates: int, keys: str = "") -> Path:
    (folder / "cheap.py").write_text(MODULE, "utf-8")
    (study := folder / "cheap.toml").write_text(
        'kind = "python"\nmodule = "cheap.py"\nmethods = ["mean", "first"]\nseed = 1\n'
        f"replicates = {replicates}\n{keys}\n[[grid]]\nshift = {list(range(cells))}\n",
        "utf-8",
    )
    return study


def measure(rows: int = 10**8, rounds: int = 3) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder, replicates = Path(name), rows // CELLS // 2
        size, runs = f"{rows:,} rows", dict[str, list[dict[str, float]]](rows=[], sums=[])

        def whole(way: str) -> float:
            shutil.rmtree(folder / "run", ignore_errors=True)
            runs[way].append(_run(folder, CELLS, replicates, way))
            return runs[way][-1]["whole"]

        # With an odd number of rounds, the run that is left is the one with sums.
        theirs, ours = alternate(partial(whole, "rows"), partial(whole, "sums"), rounds=rounds)
        yield cost_ratio(f"the whole run, {size}", ours, theirs, "times as long as its peer", 1)
        table, simulating, memory = (
            [run[key] for run in runs["sums"]] for key in ("table", "simulating", "megabytes")
        )
        yield cost_ratio(
            "the table, after the last task", table, simulating, "of the simulation", 0.05
        )
        peer = [run["megabytes"] for run in runs["rows"]]
        detail = against(memory, peer, megabytes)
        yield median_figure("the driver's memory", memory, "MB", detail, at_most=1000)
        added = [_run(folder, CELLS + more, replicates, "sums") for more in (1, 2, 3)]
        whole_times, own = ([run[key] for run in added] for key in ("whole", "simulating"))
        beyond = [a - b for a, b in zip(whole_times, own, strict=True)]
        detail = against(whole_times, own)
        yield median_figure(
            "adding a cell", beyond, "s more than its simulation", detail, at_most=5
        )
        yield _query(folder, "a query of one cell", "SELECT avg(estimate) FROM {} WHERE shift = 7")
        yield _query(folder, "a query with LIMIT 3", "SELECT * FROM {} LIMIT 3")


def _run(folder: Path, cells: int, replicates: int, way: str) -> dict[str, float]:
    study, began = study_in(folder, cells, replicates), time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", _DRIVER, study, folder / "run", way])
    return json.loads(printed) | {"whole": time.perf_counter() - began}


def _query(folder: Path, work: str, sql: str) -> Figure:
    parts = f"'{folder / 'run/replicates/*.parquet'}'"
    duckdb = "import duckdb, sys; print(duckdb.sql(sys.argv[1]).fetchall())"
    commands = (
        [COMMAND, "query", str(folder / "run"), sql.format("replicates")],
        [sys.executable, "-c", duckdb, sql.format(parts)],
    )
    ours, theirs = alternate(*(timer(partial(subprocess.check_output, each)) for each in commands))
    allowed = [max(1.5 * each, 1.0) for each in theirs]
    ratios = [our / most for our, most in zip(ours, allowed, strict=True)]
    unit = "of 1.5 times DuckDB's time, or of 1 s if that is more"
    return median_figure(work, ratios, unit, against(ours, theirs), at_most=1)

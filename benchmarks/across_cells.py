"""The tables `overview`, `factors` and `rules` are built in a fresh process, from a synthetic
source of 100,000 cells with five factors, two methods and 30 replicates. The time includes the sums
of the efficiency table. The report and the plot are whole commands on the example `factorial`.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NoReturn

import numpy as np
import polars as pl

from benchmarks.efficiency import peak_bytes
from benchmarks.measuring import Figure
from results_store.tables.across_cells import TABLES
from results_store.tables.source import Source, SourceCell

LEVELS, REPLICATES, METHODS = 10, 30, ("plain", "halved")
_CELLS_IN_BATCH = 10_000


def measure() -> Iterator[Figure]:
    import orchestrator
    from orchestrator.examples import files_of

    command = [sys.executable, "-m", "benchmarks.across_cells", str(LEVELS)]
    seconds, peak, rules = json.loads(
        subprocess.check_output(command, cwd=Path(__file__).parents[1])
    )
    work = f"Three tables for {LEVELS**5:,} cells"
    yield Figure(work, seconds, "s", f"{rules} rules for RMSE", at_most=30)
    yield Figure(work, peak / 1e9, "GB of memory", "the peak of the process", at_most=2)
    with tempfile.TemporaryDirectory() as folder:
        run = orchestrator.run(files_of("factorial")[0], Path(folder, "run"), serial=True).path
        unit = "s of processor time"
        seconds = _processor_seconds("report", run)
        yield Figure("Report of 400 cells", seconds, unit, "with the tables it builds", at_most=15)
        layout = "--x", "n", "--panels", "shift,contamination", "--out", f"{folder}/plot.pdf"
        seconds = _processor_seconds("plot", run, "coverage", *layout)
        yield Figure("One plot of 400 cells", seconds, unit, "eight panels, as PDF", at_most=4)


def _processor_seconds(*arguments: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "mcstudy", *arguments], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _source(levels: int) -> Source:
    """Halving an estimate pays where the effect, which two of the factors set, is small."""
    grid = np.array(list(product(range(levels), repeat=5)))
    cells = [
        SourceCell(str(at), dict(zip("abcde", values, strict=True)), METHODS, REPLICATES)
        for at, values in enumerate(grid.tolist())
    ]

    def batches() -> Iterator[pl.LazyFrame]:
        for first in range(0, len(grid), _CELLS_IN_BATCH):
            cell = np.arange(first, min(first + _CELLS_IN_BATCH, len(grid))).repeat(REPLICATES)
            truth = 2 * (grid[cell, 0] + grid[cell, 1]) / levels
            value = np.random.default_rng(first).normal(truth)
            rows = pl.LazyFrame({"cell": cell, "replicate": np.arange(len(cell)) % REPLICATES})
            rows = rows.with_columns(
                pl.col("cell").cast(pl.String), estimand=pl.lit("value"), truth=truth, se=1.0
            )
            yield pl.concat(
                rows.with_columns(method=pl.lit(name), estimate=value / divisor)
                for divisor, name in enumerate(METHODS, start=1)
            )

    def absent(name: str) -> NoReturn:
        raise KeyError(name)

    return Source(cells, batches, absent, absent, absent, 0.95, "general", None)


if __name__ == "__main__":
    source = _source(int(sys.argv[1]))
    start = time.perf_counter()
    built = {table.name: table.build(source) for table in TABLES}
    leaves = built["rules"].filter(measure="rmse").height
    if leaves < 2:
        raise RuntimeError("The rules did not find where halving pays.")
    print(json.dumps([time.perf_counter() - start, peak_bytes(), leaves]))

"""The tables that rest on `efficiency` are built one after another in a fresh process, from 10⁸
synthetic rows: two cells and two methods, with a truth, a standard error and a extra column. One
method fails in 1% of replicates. `tests` has three α and a null cell, and `measures` a quantile and
a ratio. Each figure is the peak resident memory so far, so it bounds that of its own table.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.efficiency import METHODS, RUN, peak_bytes
from benchmarks.measuring import Figure, duration
from results_store.tables import tables_of
from results_store.tables.source import Source, SourceCell

TABLES = ("tests", "comparisons", "robust", "measures", "sensitivity")
CELLS = {"null": 0.0, "shifted": 0.5}
#: As many rows as a run gives its tables at once.
BATCH_REPLICATES = 625_000
BATCHES = 80
ASKED = {
    "tests": {"alpha": [0.01, 0.05, 0.1], "null": {"shift": 0.0}},
    "measures": {
        "worst_tenth": "quantile_cont(abs(estimate - truth), 0.9)",
        "se_ratio": "avg(se) / stddev(estimate)",
    },
}


def measure(batches: int = BATCHES) -> Iterator[Figure]:
    rows = batches * BATCH_REPLICATES * len(METHODS)
    with tempfile.TemporaryDirectory() as folder:
        write_batches(Path(folder), batches)
        command = [sys.executable, "-m", "benchmarks.paper_tables", folder]
        output = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    for name, seconds, peak in json.loads(output):
        detail = f"{rows:,} rows in {duration(seconds)} of processor time"
        yield Figure(f"Table {name}, 10⁸ rows", peak / 1e9, "GB at most", detail, at_most=2)


def write_batches(folder: Path, count: int) -> None:
    rng = np.random.default_rng(1)
    run, within = np.divmod(np.arange(BATCH_REPLICATES * len(METHODS)), RUN)
    block, method = np.divmod(run, len(METHODS))
    fixed = pl.DataFrame(
        {
            "method": pl.Series(METHODS).gather(method),
            "estimand": "location",
            "se": rng.uniform(0.1, 0.3, len(run)),
            "converged": rng.random(len(run)) < 0.9,
        }
    )
    for batch in range(count):
        cell, shift = list(CELLS.items())[batch % len(CELLS)]
        # Drawn afresh, since ties would make a median easier to find.
        rows = fixed.with_columns(
            cell=pl.lit(cell),
            replicate=block * RUN + within + batch // len(CELLS) * BATCH_REPLICATES,
            truth=shift,
            estimate=rng.normal(shift, 0.2, len(run)),
        ).filter((method == 0) | (within % 100 > 0))
        rows.write_parquet(folder / f"{batch}.parquet", compression="lz4", statistics=False)


def build_from(folder: Path) -> Iterator[tuple[str, float, int]]:
    paths = sorted(folder.iterdir())
    attempted = len(paths) // len(CELLS) * BATCH_REPLICATES
    cells = [SourceCell(id, {"shift": shift}, METHODS, attempted) for id, shift in CELLS.items()]

    def batches() -> Iterator[pl.LazyFrame]:
        return (pl.scan_parquet(path, glob=False) for path in paths)

    unused = {"": pl.DataFrame()}.__getitem__
    source = Source(
        cells, batches, lambda _: {}, lambda _: {}, unused, 0.95, "general", None, ASKED
    )
    tables = tables_of("python")
    tables["efficiency"].build(source)
    for name in TABLES:
        start = time.process_time()
        table = tables[name].build(source)
        if source.notes or set(table["replicates"]) - {attempted, attempted * 99 // 100}:
            raise RuntimeError(f"The table {name} is not complete: {source.notes} {table}")
        yield name, time.process_time() - start, peak_bytes()


if __name__ == "__main__":
    print(json.dumps(list(build_from(Path(sys.argv[1])))))

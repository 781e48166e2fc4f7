"""The efficiency table is built in a fresh process from 10⁸ synthetic rows with a truth and a
standard error: 50 Parquet batches of one cell and two methods. The figure is that process's peak
resident memory.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import Figure, duration
from results_store.tables.efficiency import efficiency
from results_store.tables.source import Source, SourceCell

BATCHES = 50
BATCH_REPLICATES = 1_000_000
METHODS = ("mean", "median")
#: Rows of one method that stand together, as a block leaves them.
RUN = 5000


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        write_batches(Path(folder), BATCHES)
        command = [sys.executable, "-m", "benchmarks.efficiency", folder]
        rows, seconds, peak = json.loads(
            subprocess.check_output(command, cwd=Path(__file__).parents[1])
        )
    if rows != BATCHES * BATCH_REPLICATES * len(METHODS):
        raise RuntimeError(f"The table counted {rows} rows.")
    detail = f"{rows:,} rows in {duration(seconds)}"
    yield Figure("Efficiency table, 10⁸ rows", peak / 1e9, "GB at most", detail, at_most=1.5)


def write_batches(folder: Path, count: int) -> None:
    rng = np.random.default_rng(1)
    run, within = np.divmod(np.arange(BATCH_REPLICATES * len(METHODS)), RUN)
    block, method = np.divmod(run, len(METHODS))
    rows = pl.DataFrame(
        {
            "cell": "0123456789ab",
            "replicate": block * RUN + within,
            "method": pl.Series(METHODS).gather(method),
            "estimand": "location",
            "truth": 1.0,
            # Every batch holds the same values: drawing them afresh would only slow the set-up.
            "estimate": rng.normal(1, 0.2, len(run)),
            "se": rng.uniform(0.1, 0.3, len(run)),
        }
    )
    for batch in range(count):
        later = rows.with_columns(pl.col("replicate") + batch * BATCH_REPLICATES)
        later.write_parquet(folder / f"{batch}.parquet", compression="lz4", statistics=False)


def build_from(folder: Path) -> pl.DataFrame:
    paths = sorted(folder.iterdir())
    cell = SourceCell("0123456789ab", {}, METHODS, len(paths) * BATCH_REPLICATES)

    def batches() -> Iterator[pl.LazyFrame]:
        return (pl.scan_parquet(path, glob=False) for path in paths)

    unused = {"": pl.DataFrame()}.__getitem__
    return efficiency.build(
        Source([cell], batches, lambda _: {}, lambda _: {}, unused, 0.95, "general", None)
    )


def peak_bytes() -> int:
    # Linux carries a parent's peak over into `ru_maxrss`, but not into this line.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    start = time.perf_counter()
    table = build_from(Path(sys.argv[1]))
    print(json.dumps([table["replicates"].sum(), time.perf_counter() - start, peak_bytes()]))

"""The table `joint` is built in a fresh process from synthetic rows with a truth and a standard
error: one cell, two methods, two α, and a named family beside `all`. The figures include the sums
of `efficiency`, on which it rests. Cost is processor time, for the same number of replicates.
"""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.efficiency import METHODS, peak_bytes
from benchmarks.measuring import Figure, duration
from results_store.tables.efficiency import joint
from results_store.tables.source import Source, SourceCell

#: As many rows as a run gives its tables at once, and as many as one of its blocks holds.
BATCH_ROWS, BLOCK_ROWS = 1_250_000, 250_000
ASKED = {"tests": {"alpha": [0.01, 0.05]}, "families": {"first": "x?"}}


def measure(batches: int = 80) -> Iterator[Figure]:
    (few, _), (many, peak) = built(10, batches // 10), built(100, batches)
    detail = f"{batches * BATCH_ROWS:,} rows in {duration(many)} of processor time"
    yield Figure("Table joint, 10⁸ rows", peak / 1e9, "GB at most", detail, at_most=2)
    detail = f"{duration(many)} against {duration(few)}"
    yield Figure("100 estimands against 10", many / few, "times the cost", detail, at_most=12)


def built(estimands: int, batches: int) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.joint", str(estimands), str(batches)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def build(estimands: int, count: int) -> tuple[float, int]:
    size = BLOCK_ROWS // len(METHODS) // estimands
    shape = (BATCH_ROWS // BLOCK_ROWS, len(METHODS), estimands, size)
    block, method, estimand, within = np.indices(shape).reshape(4, -1)
    truth, each = 2.0 * (estimand % 2), shape[0] * size
    rows = pl.DataFrame(
        {
            "method": pl.Series(METHODS, dtype=pl.Categorical).gather(method),
            "estimand": pl.Series([f"x{k}" for k in range(estimands)], dtype=pl.Categorical).gather(
                estimand
            ),
            "replicate": block * size + within,
            "truth": truth,
            "estimate": np.random.default_rng(1).normal(truth),
            "se": np.ones(len(truth)),
        }
    ).with_columns(cell=pl.lit("cell", pl.Categorical))

    def batches() -> Iterator[pl.LazyFrame]:
        for number in range(count):
            # Each batch gets its own copy of the figures, as if it had been read from a file.
            moved = pl.col("replicate") + number * each, pl.col("estimate", "truth", "se") + 0.0
            yield rows.lazy().with_columns(*moved)

    unused, cells = (
        {"": pl.DataFrame()}.__getitem__,
        [SourceCell("cell", {}, METHODS, count * each)],
    )
    source = Source(
        cells, batches, lambda _: {}, lambda _: {}, unused, 0.95, "general", None, ASKED
    )
    start = time.process_time()
    table = joint.build(source)
    if source.notes or set(table["replicates"]) != {count * each}:
        raise RuntimeError(f"The table joint is not complete: {source.notes} {table}")
    return time.process_time() - start, peak_bytes()


if __name__ == "__main__":
    print(json.dumps(build(*map(int, sys.argv[1:]))))

"""A study of random packings against the same study with a tenth of the replicates, cells or
points. Times are in one process, tables included; memory is the driver's peak on a local Ray.
The run of 10,000 parts is compared with pyarrow reading the same files.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

import orchestrator
from benchmarks.measuring import Figure, best_time, duration
from benchmarks.whole_runs import COMMAND, driver_megabytes, packing, timed
from orchestrator.execution.admission import admit, describe_run
from orchestrator.execution.driver import Driver
from orchestrator.execution.progress import Progress
from orchestrator.study.resolving import resolve
from results_store.ledger import Ledger
from results_store.ranges import Span
from results_store.storage import open_storage
from workers.task import Task, run_task

PARTS = 10_000


def measure() -> Iterator[Figure]:
    timed(packing(100), serial=True)
    for name, small, large in (
        ("replicates", packing(50_000), packing(500_000)),
        ("cells", packing(100, cells=300), packing(100, cells=3000)),
        ("points", packing(5000, 5000), packing(5000, 50_000)),
    ):
        short, long = (timed(study, serial=True).seconds for study in (small, large))
        detail = f"{duration(long)} against {duration(short)}"
        yield Figure(f"Ten times the {name}", long / short, "times the time", detail, at_most=12)
    less, more = (driver_megabytes(packing(count, 10)) for count in (5_000_000, 50_000_000))
    yield Figure(
        "Ten times the replicates, up to 50 million",
        more / less,
        "times the driver's memory",
        f"{more:.0f} MB against {less:.0f} MB",
        at_most=1.25,
    )
    yield from many_parts()


def many_parts() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        keys = packing(10 * PARTS, 100)
        study, storage = resolve(keys), open_storage(folder)
        manifest = describe_run(study, None)
        with Progress().beating(storage, "0" * 16):
            admit(storage, study, manifest, None)
            context = Driver("0" * 16, storage, study, manifest, Ledger()).context
            for start in range(0, 10 * PARTS, 10):
                cell = study.cells[0]
                run_task(
                    Task(context, (Span(cell.id, start, start + 10),), {cell.id: cell}, 9, 9e99)
                )
        files = list(Path(folder, "replicates").iterdir())
        peer = best_time(lambda: [pq.ParquetFile(file).read() for file in files], 1)
        for name, work in (
            ("`status`", lambda: subprocess.check_output([COMMAND, "status", folder])),
            ("Resuming", lambda: orchestrator.run(keys, folder, serial=True, progress=False)),
        ):
            ours = best_time(work, 1)
            detail = f"{duration(ours)} against {duration(peer)}"
            yield Figure(f"{name} on {PARTS:,} parts", ours / peer, "times reading them", detail)

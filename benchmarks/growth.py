"""A study of random packings against the same study with a tenth of the replicates, cells or
points. Times are in one process, tables included; memory is the driver's peak on a local Ray.
The run of 10,000 parts is compared with pyarrow reading the same files. There are three rounds.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq

import orchestrator
from benchmarks.measuring import Figure, alternate, cost_ratio, timer
from benchmarks.whole_runs import COMMAND, driver_megabytes, megabytes, packing, timed
from orchestrator.execution.driver import context_of
from orchestrator.execution.progress import Progress
from orchestrator.resume.new_manifest import build_manifest
from orchestrator.resume.storing import store_inputs, store_manifest
from orchestrator.study.resolution import resolve
from results_store.parts.ranges import Span
from results_store.storage import open_storage
from workers.task import Task, run_task

PARTS = 10_000
ROUNDS = 3


def measure() -> Iterator[Figure]:
    timed(packing(100), serial=True)
    for name, small, large in (
        ("replicates", packing(50_000), packing(500_000)),
        ("cells", packing(100, cells=300), packing(100, cells=3000)),
        ("points", packing(5000, 5000), packing(5000, 50_000)),
    ):
        long, short = alternate(partial(seconds, large), partial(seconds, small), rounds=ROUNDS)
        yield cost_ratio(f"Ten times the {name}", long, short, "times the time", at_most=12)
    sides = (partial(driver_megabytes, packing(count, 10)) for count in (50_000_000, 5_000_000))
    more, less = alternate(*sides, rounds=ROUNDS)
    work = "Ten times the replicates, up to 50 million"
    yield cost_ratio(work, more, less, "times the driver's memory", at_most=1.25, show=megabytes)
    yield from many_parts()


def seconds(study: dict) -> float:
    return timed(study, serial=True).seconds


def many_parts() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        keys = packing(10 * PARTS, 100)
        study, storage = resolve(keys), open_storage(folder)
        manifest = build_manifest(study, None)
        with Progress().beating(storage, "0" * 16):
            store_inputs(storage, study, manifest, None)
            store_manifest(storage, study, manifest, None)
            context = context_of("0" * 16, storage, study, manifest)
            for start in range(0, 10 * PARTS, 10):
                cell = study.cells[0]
                run_task(
                    Task(context, (Span(cell.id, start, start + 10),), {cell.id: cell}, 9, 9e99)
                )
        files = list(Path(folder, "replicates").iterdir())
        status, peer, resuming = alternate(
            timer(lambda: subprocess.check_output([COMMAND, "status", folder])),
            timer(lambda: [pq.ParquetFile(file).read() for file in files]),
            timer(lambda: orchestrator.run(keys, folder, serial=True, progress=False)),
            rounds=ROUNDS,
        )
    for name, ours in (("`status`", status), ("Resuming", resuming)):
        yield cost_ratio(f"{name} on {PARTS:,} parts", ours, peer, "times reading them")

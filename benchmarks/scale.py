"""What a task costs the driver, and what a part costs storage.

The driver's processor time, Ray's threads included, is taken over 1,000 tasks of one replicate
each on a local Ray, beside Ray tasks that do nothing. A part of 1,000 rows is written and checked
on the local disk, beside a bare synced write and a bare read of the same bytes. The efficiency
table of the example `stratified` is built from a few million rows, beside a polars mean by group.
"""

import os
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any
from unittest.mock import patch

import polars as pl
import pyarrow as pa

import orchestrator
from benchmarks.measuring import Figure, Side, alternate, cost_ratio, median_figure, timer
from orchestrator.examples import copy_example
from orchestrator.execution.driver import Driver
from orchestrator.execution.ray.local import local_ray
from orchestrator.planning.scheduler import Scheduler
from results_store.cache.partial_sums import PartialSums
from results_store.manifest import read_manifest
from results_store.parts.catalogue import Catalogue
from results_store.parts.part import FAILURES, read_rows, write_part
from results_store.snapshot import Snapshot
from results_store.storage import Storage, open_storage

TASKS = 1000
WORKERS = 2


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        study = copy_example("location", Path(folder))[0]
        runs = [open_storage(Path(folder, f"run-{number}")) for number in range(3)]
        unused = iter(runs)
        with local_ray(WORKERS, show_output=False):
            yield _waiting()
            yield _beside(
                "driver, for each task",
                lambda: _our_task(study, next(unused)),
                _bare_task,
                "a bare Ray task",
                len(runs),
            )
        yield from _parts(runs[0], Path(folder))
        yield from _rows(Path(folder))


def _waiting() -> Figure:
    import ray

    # No node has this resource, so the tasks wait until they are cancelled.
    never = ray.remote(resources={"absent": 1})(lambda: None)
    flying = [never.remote() for _ in range(5000)]
    seconds = timer(lambda: ray.wait(ray.wait(flying, timeout=0)[1], timeout=0), len(flying))
    each = [1e6 * seconds() for _ in range(5)]
    for reference in flying:
        ray.cancel(reference)
    return median_figure("driver's wait, for each task under way", each, "µs", "5,000 tasks")


def _bare_task() -> float:
    import ray

    nothing = ray.remote(max_retries=0)(lambda: None)
    ray.get([nothing.remote() for _ in range(20)])
    began = time.process_time()
    flying = [nothing.remote() for _ in range(2 * WORKERS)]
    for _ in range(TASKS):
        ready, flying = ray.wait(flying)
        ray.get(ready)
        flying.append(nothing.remote())
    return (time.process_time() - began) / TASKS


def _our_task(study: Path, storage: Storage) -> float:
    drive, take, spent = Driver.drive, Scheduler.take, []

    def timed(*arguments: Any) -> None:
        began = time.process_time()
        drive(*arguments)
        spent.append(time.process_time() - began)

    def take_least(scheduler: Scheduler, seconds: float, *more: Any) -> Any:
        return take(scheduler, 0.0, *more)

    with patch.object(Driver, "drive", timed), patch.object(Scheduler, "take", take_least):
        orchestrator.run(study, storage.location, replicates=TASKS // 4, progress=False)
    return sum(spent) / len(storage.list("replicates"))


def _parts(storage: Storage, folder: Path) -> Iterator[Figure]:
    identity = read_manifest(storage).identity
    tracemalloc.start()
    parts = list(Catalogue().refresh(storage, identity).parts.values())
    held = tracemalloc.get_traced_memory()[0] / len(parts)
    tracemalloc.stop()
    sizes = [each.size for each in storage.list("replicates").values()]
    least = sum(sizes) / len(sizes)
    detail = f"{least / 1000:.1f} kB on disk and {held / 1000:.1f} kB in the driver"
    yield Figure("a part of one replicate", least / 1000, "kB", detail)

    manifest, names = read_manifest(storage), Path(storage.location, "replicates")

    def from_sums() -> None:
        Snapshot(storage, manifest, Catalogue().refresh(storage, identity)).build("efficiency")

    listing = timer(lambda: [file.stat() for file in names.iterdir()], len(parts))
    work = "a table from the index and the sums, for each part"
    yield _beside(work, timer(from_sums, len(parts)), listing, "listing it")

    catalogue, no_cells = Catalogue().refresh(storage, identity), replace(manifest, cells=[])
    passing = timer(lambda: Snapshot(storage, no_cells, catalogue), len(parts))
    yield _beside(
        "checking other cells for `[stop]`, for each part", passing, listing, "listing it"
    )

    rows = pa.concat_tables(read_rows(storage, part) for part in parts[:334])[:1000]
    rows, scratch, numbers = rows.combine_chunks(), open_storage(folder / "scratch"), count()

    def write_ours() -> None:
        for _ in range(50):
            spans = [parts[0].spans[0]._replace(start=next(numbers))]
            write_part(scratch, identity, spans, rows, [], FAILURES.empty_table())

    ours = timer(write_ours, 50)
    content = next((folder / "scratch/replicates").iterdir()).read_bytes()

    def write_bare() -> None:
        for _ in range(50):
            with (folder / f"bare-{next(numbers)}").open("wb", buffering=0) as file:
                file.write(content)
                os.fsync(file.fileno())

    yield _beside("writing a part", ours, timer(write_bare, 50), "a bare synced write")
    files = list((folder / "scratch/replicates").iterdir())
    ours = timer(lambda: Catalogue().refresh(scratch, identity, "all"), len(files))
    bare = timer(lambda: [file.read_bytes() for file in files], len(files))
    yield _beside("checking a part", ours, bare, "a bare read")


def _rows(folder: Path) -> Iterator[Figure]:
    study = copy_example("stratified", folder)[0]
    run = orchestrator.run(study, folder / "rows", replicates=1e5, serial=True, progress=False)
    rows = run.query("SELECT count(*) FROM replicates").item()
    storage = open_storage(run.path)
    manifest = read_manifest(storage)
    catalogue = Catalogue().refresh(storage, manifest.identity)
    ours = timer(
        lambda: Snapshot(storage, manifest, catalogue, PartialSums()).build("efficiency"), rows
    )
    scan = pl.scan_parquet(folder / "rows/replicates")
    bare = timer(scan.group_by("cell", "method").agg(pl.mean("estimate")).collect, rows)
    yield _beside("building a table, for each row", ours, bare, "a polars mean")
    size = sum(each.size for each in storage.list("replicates").values()) / rows
    yield Figure("a row on disk", size, "bytes", f"over {rows:,} rows")


def _beside(work: str, ours: Side, bare: Side, peer: str, rounds: int = 5) -> Figure:
    return cost_ratio(work, *alternate(ours, bare, rounds=rounds), f"times the cost of {peer}")

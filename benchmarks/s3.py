"""A run of 1,000 parts, on an S3 server on loopback that adds 25 ms to each request. A rebuild is
the whole of `mcstudy table` once the table and the sums have been deleted. Its peer fetches the
same parts one at a time, and does nothing with them. The `[stop]` study has 40 cells whose method
takes a millisecond, on two workers. They count as busy while they compute, and not while they
write or sum.
"""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any
from unittest.mock import patch

import orchestrator
from benchmarks.measuring import Figure, alternate, median_figure, speed_ratio
from benchmarks.slow_store import BUCKET, Store, slow_store
from benchmarks.tables import study_in
from benchmarks.whole_runs import COMMAND
from orchestrator.execution.driver import Driver
from orchestrator.planning.scheduler import Scheduler
from orchestrator.status import run_status
from results_store.parts.listing import list_parts
from results_store.storage import open_storage

RUN, WORKERS = f"s3://{BUCKET}/run", 2
_SLOW = """
import time

def generate(rng, spread):
    return rng.normal(scale=spread)

def slow(data):
    end = time.perf_counter() + 0.001
    while time.perf_counter() < end:
        pass
    return data
"""


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name, slow_store() as store:
        _fill(Path(name), store)
        for words in (["status"], ["table", "efficiency"]):
            store.requests.clear()
            seconds = _command(words[0], RUN, *words[1:])
            yield Figure(
                f"`{words[0]}`", len(store.requests), "requests", f"{seconds:.1f} s", at_most=19
            )

        def rebuild() -> float:
            for key in [key for key in store.objects if key.startswith(("run/tables", "run/sums"))]:
                del store.objects[key]
            return _command("table", RUN, "efficiency")

        unit = "times as fast as fetching the parts one at a time"
        yield speed_ratio("a rebuild", *alternate(rebuild, _fetch, rounds=3), unit, 10)
        numbers = count()
        [busy] = alternate(lambda: _busy(Path(name), next(numbers)), rounds=3)
        yield median_figure("a `[stop]` study", busy, "% busy", "", at_least=90)


def _fill(folder: Path, store: Store) -> None:
    """Made on disk, with one task for each cell. Running it again there writes the index."""
    study, take = study_in(folder, 1000, 100), Scheduler.take
    with patch.object(Scheduler, "take", lambda self, _, slots: take(self, 0.0, slots)):
        orchestrator.run(study, folder / "run", serial=True, progress=False)
    for file in filter(Path.is_file, (folder / "run").rglob("*")):
        store.objects[file.relative_to(folder).as_posix()] = file.read_bytes(), time.time()
    orchestrator.run(study, RUN, serial=True, progress=False)
    if (parts := len(list_parts(open_storage(RUN)))) != 1000:
        raise RuntimeError(f"The run has {parts} parts.")


def _command(*words: str) -> float:
    began = time.perf_counter()
    subprocess.run([COMMAND, *words, "--format=csv"], capture_output=True, check=True)
    return time.perf_counter() - began


def _fetch() -> float:
    storage, began = open_storage(RUN), time.perf_counter()
    for name in list_parts(storage):
        storage.read(name)
    return time.perf_counter() - began


def _busy(folder: Path, number: int) -> float:
    (folder / "slow.py").write_text(_SLOW, "utf-8")
    study = {"kind": "python", "module": str(folder / "slow.py"), "methods": ["slow"], "seed": 1}
    grid = [{"spread": [1 + each / 40 for each in range(40)]}]
    keys = {"replicates": 100_000, "stop": {"mean_estimate": 0.03}, "grid": grid}
    drive, spent = Driver.drive, []

    def timed(*arguments: Any) -> None:
        began = time.perf_counter()
        drive(*arguments)
        spent.append(time.perf_counter() - began)

    with patch.object(Driver, "drive", timed):
        run = orchestrator.run(study | keys, f"{RUN}-{number}", workers=WORKERS, progress=False)
    return 100 * run_status(run.path)[0]["core_seconds"].item() / WORKERS / sum(spent)

"""Times whole runs, for the benchmarks of the engine."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import orchestrator
from orchestrator.examples import files_of
from orchestrator.execution.machine import available_cores
from orchestrator.execution.ray.local import local_ray
from orchestrator.status import run_status

COMMAND = str(Path(sys.executable).with_name("mcstudy"))
_DRIVER = """
import json, resource, sys
import orchestrator
orchestrator.run(json.loads(sys.argv[1]), sys.argv[2], progress=False, **json.loads(sys.argv[3]))
# Linux's high-water mark starts afresh in a new program, which getrusage's does not.
try:
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
except OSError:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


@dataclass(frozen=True)
class Timing:
    #: From reading the study to the last table.
    seconds: float
    #: What the workers spent on blocks, together.
    core_seconds: float


def packing(replicates: int, points: int = 500, cells: int = 1) -> dict:
    """A study whose cells all cost the same."""
    densities = [0.1 + number * 1e-7 for number in range(cells)]
    grid = {"model": "packing", "points": points, "density": densities}
    return {"kind": "spacing", "seed": 1, "replicates": replicates, "grid": [grid]}


def timed(study: dict | Path, **options: object) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        orchestrator.run(study, folder, progress=False, **options)
        seconds = time.perf_counter() - began
        return Timing(seconds, run_status(folder)[0]["core_seconds"].item())


@contextmanager
def started_ray(workers: int) -> Iterator[float]:
    """A local Ray whose workers have their imports behind them. Gives a packing's seconds."""
    with local_ray(workers, show_output=False):
        timed(packing(50_000))
        yield timed(packing(100_000)).core_seconds / 100_000


def command_seconds(study: str | Path, replicates: int, *options: str) -> float:
    """The whole of `mcstudy run` in a new folder, on a study file or an example's name."""
    file = study if isinstance(study, Path) else files_of(study)[0]
    with tempfile.TemporaryDirectory() as folder:
        words = ["run", file, f"--out={folder}", f"--replicates={replicates}"]
        began = time.perf_counter()
        subprocess.run([COMMAND, *words, *options], capture_output=True, check=True)
        return time.perf_counter() - began


def study_file(folder: Path, parameters: dict, **keys: object) -> Path:
    """Write a study of one cell. JSON spells its numbers, text and lists as TOML does."""

    def lines(table: dict) -> str:
        return "".join(f"{name} = {json.dumps(value)}\n" for name, value in table.items())

    path = folder / "study.toml"
    path.write_text(f"{lines({'seed': 1, **keys})}[parameters]\n{lines(parameters)}", "utf-8")
    return path


def replicates_for(example: str, seconds: float) -> int:
    """How many replicates of an example one process computes in `seconds`, as things are now."""
    count = 50
    while (taken := timed(files_of(example)[0], replicates=count, serial=True).core_seconds) < 1:
        count = int(count * min(1.5 / taken, 20))
    return max(round(count * seconds / taken), 1)


def megabytes(amount: float) -> str:
    return f"{amount:,.0f} MB"


def driver_megabytes(study: dict, **options: object) -> float:
    options["workers"] = available_cores()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _DRIVER, json.dumps(study), folder, json.dumps(options)]
        return int(subprocess.check_output(command)) / 1024

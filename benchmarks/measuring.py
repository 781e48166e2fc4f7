"""What every benchmark shares. A benchmark is a module with `measure() -> Iterator[Figure]`."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    """One row of the table. With no `value` it was skipped, and `detail` says why."""

    work: str
    value: float | None
    #: Follows the value: "times as fast as spatstat".
    unit: str
    #: The two measurements behind the ratio: "41 µs against 13 ms".
    detail: str
    at_least: float | None = None
    at_most: float | None = None


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several timings in seconds, after one call to warm up."""
    work()
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"
    return f"{seconds * 1e9:.0f} ns"


def run_r(package: str, script: str, *arguments: str) -> str | None:
    """What an R script prints with `package` loaded, or None where either is not installed."""
    if not shutil.which("Rscript"):
        return None
    load = f"if (!suppressMessages(require({package}))) quit(status = 9)"
    done = subprocess.run(
        ["Rscript", "-e", load, "-e", script, *arguments], capture_output=True, text=True
    )
    if done.returncode == 9:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


def reference_file(name: str) -> Path | None:
    folder = os.environ.get("MCSTUDY_REFERENCE_DATA")
    return Path(folder, name) if folder else None

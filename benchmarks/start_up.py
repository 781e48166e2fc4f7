"""Whole commands against a Python that only imports one library, at the best of ten."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import orchestrator
from benchmarks.measuring import Figure, best_time, duration
from benchmarks.whole_runs import COMMAND
from orchestrator.examples import files_of


def measure() -> Iterator[Figure]:
    def seconds(*command: str) -> float:
        return best_time(lambda: subprocess.run(command, capture_output=True, check=True), 10)

    with tempfile.TemporaryDirectory() as run:
        orchestrator.run(files_of("gulls")[0], run, replicates=50, serial=True, progress=False)
        for work, arguments, library, limit in (
            ("`--help`", ["--help"], "typer", 4),
            ("`table` on a finished run", ["table", run, "best_fit"], "polars", 3),
        ):
            ours = seconds(COMMAND, *arguments)
            peer = seconds(sys.executable, "-c", f"import {library}")
            detail = f"{duration(ours)} against {duration(peer)}"
            yield Figure(work, ours / peer, f"times `import {library}`", detail, at_most=limit)

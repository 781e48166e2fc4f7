"""Whole commands against a Python that only imports one library, at the best of ten. Then studies
that compute for one second, by default against `--serial`, as the median of five pairs.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import orchestrator
from benchmarks.measuring import Figure, best_time, duration
from benchmarks.whole_runs import COMMAND, command_seconds, median_and_range, replicates_for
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
    for example in ("location", "gulls"):
        count = replicates_for(example, 1)
        pairs = [
            (command_seconds(example, count), command_seconds(example, count, "--serial"))
            for _ in range(5)
        ]
        more, spread = median_and_range([default - serial for default, serial in pairs])
        detail = f"{spread} s more than about {duration(pairs[0][1])}"
        work = f"A one-second run of `{example}`"
        yield Figure(work, more, "s more than with `--serial`", detail, at_most=1)

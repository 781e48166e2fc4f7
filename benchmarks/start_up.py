"""Whole commands against a Python that only imports one library. Then studies that compute for one
second, by default against `--serial`.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import orchestrator
from benchmarks.measuring import Figure, Side, against, alternate, cost_ratio, median_figure, timer
from benchmarks.whole_runs import COMMAND, command_seconds, replicates_for
from orchestrator.examples import files_of


def measure() -> Iterator[Figure]:
    def timed(*command: str) -> Side:
        return timer(lambda: subprocess.run(command, capture_output=True, check=True))

    with tempfile.TemporaryDirectory() as run:
        orchestrator.run(files_of("gulls")[0], run, replicates=50, serial=True, progress=False)
        for work, arguments, library, limit in (
            ("`--help`", ["--help"], "typer", 4),
            ("`table` on a finished run", ["table", run, "best_fit"], "polars", 3),
        ):
            sides = timed(COMMAND, *arguments), timed(sys.executable, "-c", f"import {library}")
            ours, peer = alternate(*sides, rounds=9)
            yield cost_ratio(work, ours, peer, f"times `import {library}`", limit)
    for example in ("location", "gulls"):
        whole = partial(command_seconds, example, replicates_for(example, 1))
        default, serial = alternate(whole, partial(whole, "--serial"))
        more = [ours - peer for ours, peer in zip(default, serial, strict=True)]
        work, unit = f"A one-second run of `{example}`", "s more than with `--serial`"
        yield median_figure(work, more, unit, against(default, serial), at_most=1)

"""Ten times the input, in synthetic data: the cost of whole commands at the larger size over that
at the smaller. Each size is measured in a fresh process that has already done the same commands on
a tiny input, so that imports hide no growth in time.

A row gives the command whose processor time grew most, and the peak memory over all its commands.
"A run" stands for `plan`, `run` (twice), `status`, `table` (each table, and each format), `query`,
`replay`, `verify` and `report`. `summarise` makes each of its six tables. Where the output grows
faster than the input, the size is that of the output.
`python -m benchmarks.sizes WORDS` shows each command of the rows whose names hold those words.
"""

import gc
import json
import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

from benchmarks.measuring import Figure, cost_ratio, duration
from benchmarks.sized_inputs import CASES
from orchestrator.cli.app import main
from results_store import open_run
from workers.threads import ONE_THREAD

_TINY = 40
_AT_MOST = 12
_ROUNDS = 3
_PEAK = "peak memory"


def _seconds(case: str, size: int) -> dict[str, float]:
    seconds = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, command in CASES[case][0](size).items():
            if "{cell}" in command:
                command = command.format(cell=open_run("run").table("cells")["cell"][0])
            began = time.process_time()
            with Path("out").open("w") as out, Path("said").open("w") as said:
                try:
                    with redirect_stdout(out), redirect_stderr(said):
                        main(shlex.split(command))
                except SystemExit as end:
                    if end.code:
                        raise RuntimeError(f"{command}: {Path('said').read_text()}") from None
            seconds[name] = time.process_time() - began
    return seconds


def _cost(case: str, size: int) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.sizes", "--here", case, str(size)]
    return json.loads(subprocess.check_output(command, env=os.environ | ONE_THREAD))


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


def _figures(case: str, rounds: int) -> tuple[list[Figure], Figure]:
    """The time of each command, and the memory."""
    size = CASES[case][1]
    work = f"{case}, {10 * size:,} against {size:,}"
    costs = [(_cost(case, 10 * size), _cost(case, size)) for _ in range(rounds)]

    def ratio(name: str, unit: str, show: Callable[[float], str]) -> Figure:
        large, small = ([each[name] for each in side] for side in zip(*costs, strict=True))
        return cost_ratio(work, large, small, unit, _AT_MOST, show)

    times = {name: ratio(name, "times the time", duration) for name in costs[0][0] if name != _PEAK}
    named = [replace(figure, detail=f"`{name}`: {figure.detail}") for name, figure in times.items()]
    return named, ratio(_PEAK, "times the memory", _megabytes)


def measure() -> Iterator[Figure]:
    for case in CASES:
        times, memory = _figures(case, _ROUNDS)
        yield max(times, key=lambda figure: figure.value or 0)
        yield memory


def _measure_here(case: str, size: int) -> None:
    _seconds(case, _TINY)
    gc.freeze()  # One sweep over the imports takes longer than many a command.
    seconds, peak = _seconds(case, size), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(seconds | {_PEAK: peak * (1 if sys.platform == "darwin" else 1024)}))


def _show(words: str) -> None:
    for case in (case for case in CASES if words in case):
        times, memory = _figures(case, rounds=1)
        print(memory.work)
        for figure in [*times, memory]:
            print(f"{figure.value:7.1f}  {figure.detail}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        _measure_here(sys.argv[2], int(sys.argv[3]))
    else:
        _show(" ".join(sys.argv[1:]))

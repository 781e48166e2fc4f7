"""Ten times the input, in synthetic data: the cost of whole commands at the larger size over that
at the smaller. Time is processor time, and memory is the peak. Each is measured once, in a fresh
process that has already done the same commands on a tiny input, so that imports hide no growth
in time.
"""

import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import Figure, duration
from orchestrator.cli.app import main

_STUDY = 'kind = "python"\nmodule = "model.py"\nmethods = ["method"]\nseed = 1\nreplicates = {}\n'
_ESTIMANDS = """
def generate(rng): return rng.normal(size={size})
def truth(): return {{f"gene{{i}}": 0.0 for i in range({size})}}
def method(data): return {{f"gene{{i}}": {{"estimate": x, "se": 1.0}} for i, x in enumerate(data)}}
"""
_COLUMNS = """
def generate(rng): return rng.normal(size={size})
def truth(): return 0.0
def method(data): return {{"estimate": data[0]}} | {{f"x{{i}}": x for i, x in enumerate(data)}}
"""
_OF_A_RUN = [
    "run study.toml --serial --out run",
    "status run",
    "table run efficiency --format csv",
    "replay run --cell c --replicate 1 --format csv",
]


def _study(module: str, size: int) -> list[str]:
    Path("model.py").write_text(module.format(size=size))
    Path("study.toml").write_text(_STUDY.format(10))
    return _OF_A_RUN


def _estimates(groups: int, rows: int) -> list[str]:
    numbers = np.random.default_rng(1).normal(size=rows)
    frame = pl.DataFrame({"group": np.arange(rows) % groups, "estimate": numbers, "se": 1.0})
    frame.write_csv("data.csv")
    return ["summarise data.csv --by group --truth 0 --format csv"]


def _counts(groups: int) -> list[str]:
    counts = np.random.default_rng(1).poisson(3, size=groups * 30)
    pl.DataFrame({"site": np.arange(counts.size) % groups, "count": counts}).write_csv("data.csv")
    return ["estimate dispersion data.csv --count count --by site --format csv"]


def _survey(points: int) -> list[str]:
    rng, rows = np.random.default_rng(1), np.arange(points * 4)
    pl.DataFrame(
        {
            "point": rows // 4,
            "quarter": rows % 4 + 1,
            "distance": rng.rayleigh(3, rows.size),
            "species": [f"s{each}" for each in rng.integers(max(points // 20, 2), size=rows.size)],
        }
    ).write_csv("data.csv")
    return ["estimate density data.csv --species species --unit m --format csv"]


#: What writes an input of some size and gives the commands for it, and the smaller size.
CASES: dict[str, tuple[Callable[[int], list[str]], int]] = {
    "Estimands: run, status, table and replay": (partial(_study, _ESTIMANDS), 2000),
    "Further columns: run, status, table and replay": (partial(_study, _COLUMNS), 500),
    "Groups: summarise": (lambda size: _estimates(size, size * 20), 1000),
    "Rows: summarise": (partial(_estimates, 2), 100_000),
    "Groups: estimate dispersion": (_counts, 100),
    "Points and species: estimate density --species": (_survey, 2000),
}


def _seconds(case: str, size: int) -> float:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        commands, began = CASES[case][0](size), time.process_time()
        for command in commands:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
                try:
                    main(command.split())
                except SystemExit as end:
                    if end.code:
                        raise RuntimeError(f"{command}: {said.getvalue()}") from None
        return time.process_time() - began


def _cost(case: str, size: int) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.sizes", case, str(size)]
    return json.loads(
        subprocess.check_output(command, env=os.environ | {"POLARS_MAX_THREADS": "1"})
    )


def measure() -> Iterator[Figure]:
    for case, (_, size) in CASES.items():
        (short, small), (long, large) = _cost(case, size), _cost(case, 10 * size)
        work = f"{case}, {10 * size:,} against {size:,}"
        detail = f"{duration(long)} against {duration(short)}"
        yield Figure(work, long / short, "times the time", detail, at_most=12)
        detail = f"{large / 1e6:,.0f} MB against {small / 1e6:,.0f} MB"
        yield Figure(work, large / small, "times the memory", detail, at_most=12)


if __name__ == "__main__":
    _seconds(sys.argv[1], 20)
    seconds = _seconds(sys.argv[1], int(sys.argv[2]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, peak * (1 if sys.platform == "darwin" else 1024)]))

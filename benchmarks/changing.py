"""Whole commands. A finished study has two methods that need five minutes on two workers. It
gains a third, which is set against a study of that method alone. The methods sleep, so that their
length is known, and the first run skips the sleep. There are three rounds.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Figure, alternate, cost_ratio

REPLICATES = 4000
MODULE = """
import os
import time

def generate(rng):
    return rng.normal(size=50)

def truth():
    return 0.0

def first(data):
    time.sleep(0 if "AT_ONCE" in os.environ else 0.075)
    return data.mean()

def second(data):
    return first(data[1:])

def added(data):
    time.sleep(0.008)
    return data[0]
"""


def seconds(folder: Path, run: str, methods: list[str], **variables: str) -> float:
    study = folder / "study.toml"
    study.write_text(
        f'kind = "python"\nmodule = "model.py"\nseed = 1\nreplicates = {REPLICATES}\n'
        f"methods = {methods}\n"
    )
    command = [sys.executable, "-m", "mcstudy", "run", str(study), "--out", str(folder / run)]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
    return time.perf_counter() - began


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(MODULE)
        # The stored rows are the same without the sleep, which the check does have to sit through.
        seconds(folder, "finished", ["first", "second"], AT_ONCE="1")

        def adding() -> float:
            with tempfile.TemporaryDirectory(dir=folder) as run:
                shutil.copytree(folder / "finished", run, dirs_exist_ok=True)
                return seconds(folder, run, ["first", "second", "added"])

        def alone() -> float:
            with tempfile.TemporaryDirectory(dir=folder) as run:
                return seconds(folder, run, ["added"])

        ours, peer = alternate(adding, alone, rounds=3)
    work = "Adding a method, with the check"
    yield cost_ratio(work, ours, peer, "times that method alone", at_most=1.3)

"""The report is written in a fresh process, with no table yet built, on a study of two methods with
standard errors in four cells: once with 10⁴ replicates in all, and once with 10⁷. The figures are
the size of the larger report and that process's peak resident memory.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.efficiency import peak_bytes
from benchmarks.measuring import Figure, duration

CELLS = [4, 8, 16, 32]
MODULE = """\
def generate(rng, n, size):
    return rng.normal(size=(size, n))

def truth():
    return 0.0

def mean(data, n, size):
    return {"estimate": data.mean(axis=1), "se": data.std(axis=1, ddof=1) / n**0.5}

def ends(data, n, size):
    return {"estimate": (data[:, 0] + data[:, -1]) / 2, "se": data.std(axis=1, ddof=1) / 2**0.5}
"""


def measure() -> Iterator[Figure]:
    small_size, small_seconds, _ = _reported(10**4)
    size, seconds, peak = _reported(10**7)
    work = "Report on 10⁷ replicates"
    yield Figure(work, size / 1e6, "MB of HTML", f"{small_size / 1e6:.2f} MB for 10⁴", at_most=5)
    detail = f"in {duration(seconds)}, against {duration(small_seconds)} for 10⁴"
    yield Figure(work, peak / 1e9, "GB of memory", detail, at_most=1)


def _reported(replicates: int) -> tuple[int, float, int]:
    """The report's bytes, and the seconds and bytes of memory that it took."""
    import orchestrator

    with tempfile.TemporaryDirectory() as folder:
        module, run = Path(folder, "model.py"), Path(folder, "run")
        module.write_text(MODULE)
        study = {"kind": "python", "module": str(module), "methods": ["mean", "ends"], "seed": 1}
        study |= {"replicates": replicates // len(CELLS), "grid": [{"n": CELLS}]}
        orchestrator.run(study, out=run, serial=True)
        shutil.rmtree(run / "tables", ignore_errors=True)
        command = [sys.executable, "-m", "benchmarks.report", str(run)]
        seconds, peak = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
        page = (run / "report.html").read_bytes()
    if f"{replicates:,} replicates".encode() not in page or b'id="zip"' not in page:
        raise RuntimeError("The report is not that of the whole run.")
    return len(page), seconds, peak


if __name__ == "__main__":
    start = time.perf_counter()
    from orchestrator.report import report

    report(sys.argv[1])
    print(json.dumps([time.perf_counter() - start, peak_bytes()]))

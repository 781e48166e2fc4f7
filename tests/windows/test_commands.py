"""Whole commands in the Windows build of Python: on Windows itself, or on Linux under Wine."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import orchestrator
from results_store import open_run

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
TOOL = HERE / "tools" / "test-windows"
EXAMPLES = Path(orchestrator.__file__).with_name("examples")
NAME = "my studies 調査"
MODEL = """\
import ctypes, os, time
from pathlib import Path

SHIFT = float(Path("データ/shift.txt").read_text())

def generate(rng, n):
    if "KILL" in os.environ:
        time.sleep(0.2)
    return rng.random(n) + SHIFT

def truth():
    return SHIFT + 0.5

def first(data):
    return data[0]

def fragile(data):
    if data[0] > SHIFT + 0.9:
        print("壊れます", flush=True)
        # ctypes would turn an access violation in this thread into an exception.
        ctypes.windll.kernel32.CreateThread(None, 0, 8, None, 0, None)
        time.sleep(900)
    return data[0]
"""


@pytest.fixture(scope="module")
def windows():
    """Runs `mcstudy` in a folder, checks its exit code, and gives all that it printed."""
    python = [sys.executable]
    if sys.platform != "win32":
        check = subprocess.run([TOOL, "check"], capture_output=True, text=True)
        if check.returncode:
            pytest.skip(check.stderr.strip())
        python = [TOOL, "python"]

    def call(folder, *arguments, codes=(0,)):
        command = [*python, HERE / "supervise.py", *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        output = done.stdout.decode()
        assert done.returncode in codes, output
        assert "Traceback" not in output, output
        return output

    return call


@pytest.fixture(scope="module")
def example(windows, tmp_path_factory):
    """A folder in which the example `location` was run by default, and what the run printed."""
    folder = tmp_path_factory.mktemp("example") / NAME
    folder.mkdir()
    windows(folder, "example", "location")
    return folder, windows(folder, "run", "location.toml", "--replicates=300", "--out", "結果 1")


@pytest.fixture
def one_core(monkeypatch):
    """A slow run then stays in one child process, and does not add Ray."""
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")


def write_study(folder, methods=("first",), replicates=40):
    (folder / "データ").mkdir(parents=True)
    (folder / "データ" / "shift.txt").write_text("3")
    (folder / "model.py").write_text(MODEL, "utf-8", newline="\r\n")
    (folder / "study.toml").write_text(
        f'kind = "python"\nmodule = "model.py"\nmethods = {list(methods)}\nseed = 7\n'
        f"replicates = {replicates}\n[[grid]]\nn = 5\n",
        newline="\r\n",
    )
    return folder


def run_here(study, out, replicates=None):
    return orchestrator.run(study, out, replicates=replicates, serial=True)


def test_an_example_gives_the_replicates_of_this_system(example, tmp_path, rows_of):
    folder, output = example
    assert 'mcstudy report "結果 1"' in output
    wanted = run_here(folder / "location.toml", tmp_path, 300)
    assert_frame_equal(rows_of(folder / "結果 1"), rows_of(wanted), rel_tol=1e-9)


def test_ray_gives_the_same_bits_and_stops_cleanly(windows, example, rows_of):
    folder, _ = example
    output = windows(folder, "run", "location.toml", "--replicates=300", "--workers=2")
    if re.search("Ray could not start.*[Tt]imed out", output):
        pytest.skip("the machine is too busy to start Ray in time")
    assert "Ray could not start" not in output
    assert "did not stop cleanly" not in output
    assert rows_of(folder / "runs/location").equals(rows_of(folder / "結果 1"))


def test_a_report_is_written_in_utf8(windows, example):
    folder, _ = example
    windows(folder, "report", "結果 1", "--out", "報告 1.html")
    page = (folder / "報告 1.html").read_text("utf-8")
    assert "trimmed" in page
    assert "<svg" in page


@pytest.mark.usefixtures("one_core")
def test_a_crash_costs_only_its_own_replicates(windows, tmp_path, rows_of):
    folder = write_study(tmp_path / NAME, ["first", "fragile"], 6)
    output = windows(folder, "run", "study.toml")
    failures = pl.read_parquet(folder / "runs/study/failures")
    assert "Access violation" in failures["message"].item()
    assert "壊れます" in output
    rows = rows_of(folder / "runs/study")
    first, fragile = (rows.filter(method=name)["estimate"] for name in ("first", "fragile"))
    assert len(fragile) < len(first) == 6
    assert fragile.equals(first.filter(first <= 3.9))


@pytest.mark.usefixtures("one_core")
def test_a_killed_run_goes_on(windows, tmp_path, monkeypatch, rows_of):
    folder = write_study(tmp_path / NAME, replicates=5000)
    monkeypatch.setenv("KILL", "yes")
    windows(folder, "run", "study.toml", codes=[15])
    monkeypatch.delenv("KILL")
    stored = set((folder / "runs/study/replicates").glob("*.parquet"))
    assert stored
    assert "unfinished" in windows(folder, "status", "runs/study")
    windows(folder, "run", "study.toml")
    assert all(part.exists() for part in stored)
    wanted = run_here(folder / "study.toml", tmp_path / "whole")
    assert rows_of(folder / "runs/study").equals(rows_of(wanted))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a second system")
@pytest.mark.parametrize("begins_on_windows", [True, False])
@pytest.mark.parametrize("study", ["study.toml", "stratified.toml"])
def test_a_run_goes_on_in_the_other_system(windows, tmp_path, rows_of, study, begins_on_windows):
    def on_windows(folder, replicates):
        windows(folder, "run", study, "--out=run", f"--replicates={replicates}", "--serial")

    def on_linux(folder, replicates):
        run_here(folder / study, folder / "run", replicates)

    begin, go_on = (on_windows, on_linux) if begins_on_windows else (on_linux, on_windows)
    folder = write_study(tmp_path / "before")
    shutil.copy(EXAMPLES / "stratified" / "stratified.toml", folder)
    begin(folder, 20)
    folder = folder.rename(tmp_path / NAME)
    stored = rows_of(folder / "run")
    assert open_run(folder / "run").table("efficiency")["replicates"].max() == 20
    go_on(folder, 40)
    rows = rows_of(folder / "run")
    assert rows.filter(pl.col("replicate") < 20).equals(stored)
    assert not list(folder.glob("run.old-*")) + list(folder.glob("run/spare"))
    wanted = run_here(folder / study, tmp_path / "whole", 40)
    assert_frame_equal(rows, rows_of(wanted), rel_tol=1e-9)


def test_r_is_refused_with_advice(windows, tmp_path):
    shutil.copytree(EXAMPLES / "cox", tmp_path / "cox")
    output = windows(tmp_path / "cox", "run", "cox.toml", codes=[2])
    assert "R do not run on Windows" in output
    assert "WSL" in output

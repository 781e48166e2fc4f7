"""A study whose methods change gives what a fresh run gives, at the cost of what changed."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mcstudy as library
from results_store import heartbeat
from results_store.storage import open_storage

MODULE = """
import os
import numpy as np

CUT = 1.5

def _count(name, data):
    with open(os.environ["CALLS"], "a") as file:
        file.write(f"{name}\\n" * (len(data) if data.ndim > 1 else 1))

def generate(rng, n):
    if rng.random() < 0.02:
        raise ValueError("no data")
    return rng.normal(1, 1, n)

def truth():
    return 1.0

def a(data):
    _count("a", data)
    shift = float(os.environ.get("SHIFT", 0))
    return {"estimate": data.mean() + shift, "se": data.std() / len(data) ** 0.5, "top": data.max()}

def _middle(data):
    return np.median(data)

def b(data, rng):
    _count("b", data)
    if data[0] > 2.5:
        raise ValueError("too large")
    return {"estimate": _middle(data) + rng.normal(0, 0.01), "steps": int(data[1] > 1)}

def own(data):
    _count("own", data)
    return {"estimate": data[0], "truth": data[1]}
"""
C = """
from scipy.stats import trim_mean

def c(data, cut=0.1):
    _count("c", data)
    return trim_mean(data, cut)
"""
VECTORISED = """
import os
import numpy as np

def generate(rng, size, n):
    return rng.normal(1, 1, (size, n))

def truth():
    return 1.0

def a(data):
    return data.mean(axis=1)

def b(data, rng, size):
    return np.where(data[:, 0] > 2.5, np.nan, np.median(data, axis=1) + rng.normal(size=size))
"""
#: The check computes at most this many replicates of a method again.
CHECK = 9


@pytest.fixture
def study(tmp_path, write_study, rows_of, monkeypatch):
    calls = tmp_path / "calls"
    monkeypatch.setenv("CALLS", str(calls))

    class Study:
        folder = tmp_path / "run"

        def run(self, code, methods, keys="", compare=True, **more):
            """The calls of each method. The run must then equal one that starts afresh."""
            calls.write_text("")
            self.file = write_study(code, keys, methods=methods, **more)
            run = library.run(self.file, self.folder, serial=True)
            counted = Counter(calls.read_text().split())
            if compare:
                self.compare(run)
            return counted

        def compare(self, run):
            shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
            fresh = library.run(self.file, tmp_path / "fresh", serial=True)
            assert_frame_equal(rows_of(run), rows_of(fresh), check_exact=True)
            for name in ("efficiency", "comparisons", "measures", "cells"):
                assert_frame_equal(run.table(name), fresh.table(name), rel_tol=1e-9, abs_tol=1e-6)
            failures = [each.table("failures").drop("traceback") for each in (run, fresh)]
            assert_frame_equal(*failures)
            plain = pl.read_parquet(Path(run.path) / "replicates/*.parquet")
            assert (plain.height, set(plain.columns)) == (
                rows_of(run).height,
                {*rows_of(run).columns},
            )

    return Study()


@pytest.mark.slow
def test_adding_editing_undoing_and_removing_cost_only_what_changed(study, caplog):
    full = study.run(MODULE, ["a", "b"])["a"]
    calls = study.run(MODULE + C, ["a", "b", "c"])
    assert 0 < calls["a"] <= CHECK and calls["c"] == full
    assert not (study.folder / "spare").exists()
    edited = MODULE.replace("np.median(data)", "np.median(data) + 1") + C
    with caplog.at_level("INFO", "mcstudy"):
        calls = study.run(edited, ["a", "b", "c"])
    assert "b: keeps 0 replicates, computes 200 (_middle in the module has changed)" in caplog.text
    assert calls["b"] == full and max(calls["a"], calls["c"]) <= CHECK
    assert max(study.run(MODULE + C, ["a", "b", "c"]).values()) <= CHECK
    assert max(study.run(MODULE + C, ["c", "a"]).values()) <= CHECK
    calls = study.run(MODULE + C, ["a", "b", "c"], replicates=150)
    assert all(90 < count <= 100 + CHECK for count in calls.values())


@pytest.mark.slow
def test_a_corrected_truth_simulates_only_a_method_that_has_its_own(study):
    full = study.run(MODULE.replace("return 1.0", "return 0.0"), ["a", "b", "own"])["own"]
    calls = study.run(MODULE, ["a", "b", "own"])
    assert max(calls["a"], calls["b"]) <= CHECK and calls["own"] == full
    # The one estimand takes its name from this truth, so the rows cannot be kept.
    assert study.run(MODULE.replace("return 1.0", 'return {"mu": 1.0}'), ["a"])["a"] == full
    study.run(MODULE.replace("truth():\n    return 1.0", "truth(data):\n    return data[2]"), ["a"])


def test_tuning_shares_data_and_a_new_value_costs_one_variant(study, mcstudy):
    full = study.run(MODULE + C, ["a", "c"], "[tuning.c]\ncut = [0.1]")["c"]
    calls = study.run(MODULE + C, ["a", "c"], "[tuning.c]\ncut = [0, 0.1]")
    assert full <= calls["c"] <= full + CHECK and calls["a"] <= CHECK
    run = library.open_run(study.folder)
    table = run.table("efficiency").filter(n=10)
    assert table["method", "cut"].rows() == [("a", None), ("c(cut=0)", 0), ("c(cut=0.1)", 0.1)]
    assert table["mean_estimate"][0] == pytest.approx(table["mean_estimate"][1])
    assert run.query("SELECT count(*) FROM replicates WHERE cut = 0.1").item() == full
    wide = mcstudy("table", study.folder, "efficiency", "--wide", "method", "--format", "csv")
    assert len(wide.stdout.splitlines()) == 3
    assert "cut_mcse" not in run.table("measures").columns
    assert library.replay(run, table["cell"][0], 2)["cut"].to_list() == [None, 0, 0.1]
    assert (run.table("timing")["seconds"] > 0).all()


@pytest.mark.slow
def test_vectorised_methods_a_stop_rule_and_a_block_with_methods_of_its_own(study):
    grid = 'n = [4, 6]\n[[grid]]\nn = 300\nmethods = ["a"]'
    for methods in (["a"], ["a", "b"]):
        study.run(VECTORISED, methods, "stop = {bias = 0.02}", replicates=9000, grid=grid)
    cells = library.open_run(study.folder).table("efficiency")
    assert cells["method"].to_list() == ["a", "b", "a", "b", "a"]
    assert cells["replicates"][0] > 2500
    study.run(VECTORISED, ["a"], "stop = {bias = 0.02}", replicates=9000, grid=grid)


def test_a_change_that_no_fingerprint_sees_stops_the_run(study, monkeypatch, mcstudy):
    study.run(MODULE, ["a", "b"], compare=False)
    before = (study.folder / "study.json").read_bytes()
    assert mcstudy("verify", study.folder, "--replicates", 5).returncode == 0
    monkeypatch.setenv("SHIFT", "0.001")
    for change in ({"methods": ["a", "b", "c"]}, {"methods": ["a", "b"], "replicates": 200}):
        with pytest.raises(library.InputError, match=r"a gave estimate = .* and now gives"):
            study.run(MODULE + C, **change)
    assert (study.folder / "study.json").read_bytes() == before
    done = mcstudy("verify", study.folder, "--replicates", 5, "--seed", 1)
    assert done.returncode == 1 and "a gave estimate" in done.stdout


@pytest.mark.slow
def test_a_change_to_the_data_is_refused_and_plan_says_what_is_kept(study, mcstudy, write_study):
    study.run(MODULE, ["a", "b"], compare=False)
    with pytest.raises(library.InputError, match="generate in the module has changed"):
        study.run(MODULE.replace("normal(1, 1, n)", "normal(1, 2, n)"), ["a", "b"])
    said = mcstudy(
        "plan", write_study(MODULE + C, methods=["a", "c"]), "--out", study.folder
    ).stderr
    assert "a: keeps 200 replicates, computes 0" in said
    assert "c: keeps 0 replicates, computes 200 (it is new)" in said
    assert "b: its rows are set aside" in said


def test_a_second_driver_with_another_version_is_refused(study):
    study.run(MODULE, ["a", "b"], compare=False)
    heartbeat.beat(open_storage(study.folder), "0" * 16, heartbeat.Heartbeat())
    with pytest.raises(library.InputError, match="Another process is running"):
        study.run(MODULE.replace("0.01", "0.02"), ["a", "b"])
    study.run(MODULE, ["a", "b"], replicates=110)


def test_functions_from_a_notebook_can_be_added_and_edited(tmp_path, rows_of):
    def functions(scale):
        return {
            "generate": lambda rng, n: rng.normal(size=n),
            "first": lambda data: data[0],
            "scaled": lambda data: scale * data[1],
        }

    keys = {"kind": "python", "seed": 1, "replicates": 30, "parameters": {"n": 3}}
    library.run(keys | {"methods": ["first"]}, tmp_path / "a", functions=functions(1), serial=True)
    for scale in (1, 2):
        run = library.run(keys, tmp_path / "a", functions=functions(scale), serial=True)
    fresh = library.run(keys, tmp_path / "b", functions=functions(2), serial=True)
    assert rows_of(run).equals(rows_of(fresh))


PREPARED = """
import os
import numpy as np

def prepare(rng, n):
    with open(os.environ["CALLS"], "a") as file:
        file.write("prepare\\n")
    return {"x": rng.normal(size=n)}

def generate(rng, prepared):
    return 2 * prepared["x"] + rng.normal(size=len(prepared["x"]))

def truth(prepared):
    return 2.0

def slope(data, prepared):
    x = prepared["x"]
    found = {"estimate": x @ data / (x @ x), "se": (x @ x) ** -0.5}
    x[:] = 0
    return found
"""


def test_prepare_runs_once_for_a_cell_and_fixes_the_design(study, rows_of):
    assert study.run(PREPARED, ["slope"], replicates=400)["prepare"] == 2
    run = library.open_run(study.folder)
    assert rows_of(run)["se"].n_unique() == 2
    table = run.table("efficiency")
    assert ((table["coverage"] - 0.95).abs() < 4 * table["coverage_mcse"]).all()
    # Only the check of stored replicates calls it again, at most once for each cell.
    assert study.run(PREPARED, ["slope"], replicates=410)["prepare"] <= 2
    assert rows_of(library.open_run(study.folder))["se"].n_unique() == 2
    with pytest.raises(library.InputError, match="prepare in the module has changed"):
        study.run(PREPARED.replace("normal(size=n)", "random(n)"), ["slope"])


def test_a_removed_method_leaves_no_type_behind_and_a_broken_one_breaks_no_table(study):
    code = (
        VECTORISED
        + """
def flag(data):
    return {"estimate": data[:, 0], "converged": data[:, 1] > 1}

def count(data):
    return {"estimate": data[:, 0], "converged": data[:, 1].astype(str)}

def broken(data):
    raise ValueError
"""
    )
    study.run(code, ["flag", "count", "broken"], compare=False)
    assert library.open_run(study.folder).table("tests")["rejection_rate"].count() == 0
    study.run(code, ["flag"])


def test_an_edit_to_a_finished_run_is_checked_even_if_no_method_reaches_it(study, monkeypatch):
    study.run(MODULE, ["a"], compare=False)
    monkeypatch.setenv("SHIFT", "0")
    with pytest.raises(library.InputError, match="no longer gives the results"):
        study.run(MODULE + '\nDONE = os.environ.update(SHIFT="1")', ["a"])


def test_timing_is_each_methods_own(tmp_path):
    functions = {"generate": lambda rng: rng.random(), "quick": lambda data: data}
    functions["slow"] = lambda data: time.sleep(0.01) or data
    keys = {"kind": "python", "seed": 1, "replicates": 10}
    run = library.run(keys, tmp_path, functions=functions, serial=True)
    quick, slow = run.table("timing")["seconds"]
    assert quick < slow and slow >= 0.01
    assert "seconds" not in run.replicates().collect_schema()


@pytest.mark.parametrize(
    ("keys", "grid", "message"),
    [
        ("[tuning.d]\ncut = [1]", "n = 5", "'d' is not one of methods"),
        ("[tuning.c]\ncutt = [1]", "n = 5", "Did you mean 'cut'"),
        ("[tuning.c]\ncut = []", "n = 5", "gives no variant"),
        ("[tuning.c]\ncut = [0.1]", "n = 5\ncut = 0.2", "is also a parameter"),
        ("", 'n = 5\nmethods = ["b"]', "block 1: 'b' is not one of methods"),
    ],
)
def test_bad_tuning_is_refused(study, keys, grid, message):
    with pytest.raises(library.InputError, match=message):
        study.run(MODULE + C, ["a", "c"], keys, grid=grid)


def test_a_grid_parameter_that_only_methods_take_draws_a_note(study, caplog):
    with caplog.at_level("INFO", "mcstudy"):
        study.run(MODULE + C, ["c"], grid="n = 5\ncut = [0.1, 0.2]", compare=False)
    assert "[tuning.c]" in caplog.text


@pytest.mark.slow
def test_a_change_survives_kills_and_runs_on_ray(study, write_study, tmp_path):
    more = {"replicates": 3000, "grid": "n = [5, 10, 20]"}
    study.run(MODULE, ["a", "b"], compare=False, **more)
    slow = C.replace("    return", "    __import__('time').sleep(0.0005)\n    return")
    slow = "import time\n" + slow.replace("__import__('time')", "time")
    study.file = write_study(MODULE.replace("0.01", "0.02") + slow, methods=["a", "b", "c"], **more)
    command = [sys.executable, "-m", "mcstudy", "run", study.file, "--out", study.folder]

    def files():
        return {each for each in study.folder.rglob("*") if each.parent.name != "drivers"}

    for changes in np.random.default_rng(1).integers(1, 4, 12):
        with subprocess.Popen([*command, "--serial"], stdout=subprocess.DEVNULL) as process:
            before = files()
            while process.poll() is None and len(before ^ files()) < changes:
                time.sleep(0.002)
            if process.poll() is None:
                os.kill(process.pid, signal.SIGKILL)
        rows = library.open_run(study.folder).replicates().collect()
        assert rows.is_empty() or not rows["cell", "replicate", "method"].is_duplicated().any()
    subprocess.run([*command, "--serial"], check=True)
    study.compare(library.open_run(study.folder))
    study.file = write_study(MODULE + slow, methods=["b", "c", "own"], **more)
    subprocess.run([*command, "--workers", "2"], check=True)
    study.compare(library.open_run(study.folder))


@pytest.mark.slow
def test_of_two_commands_with_different_versions_one_is_refused(study, write_study, tmp_path):
    gate = tmp_path / "gate"
    waits = (
        f"\ndef c(data):\n    while not os.path.exists({str(gate)!r}):\n        time.sleep(0.01)\n"
    )
    code = "import time\n" + MODULE + waits + "    return data[0]\n"
    study.run(code, ["a"], compare=False)
    file = write_study(code, methods=["a", "c"])
    command = [sys.executable, "-m", "mcstudy", "run", file, "--out", study.folder, "--serial"]
    with subprocess.Popen(command) as first:
        while b'"c"' not in (study.folder / "study.json").read_bytes():
            assert first.poll() is None
            time.sleep(0.02)
        write_study(code.replace("return data[0]", "return data[1]"), methods=["a", "c"])
        second = subprocess.run(command, capture_output=True, text=True)
        gate.touch()
    assert (first.returncode, second.returncode) == (0, 2)
    assert "Another process is running" in second.stderr
    study.file = write_study(code, methods=["a", "c"])
    study.compare(library.open_run(study.folder))

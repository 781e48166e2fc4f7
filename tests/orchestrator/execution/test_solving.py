"""`[solve]`, through the command and the library, against exact answers."""

import json
import os
import signal
import subprocess
import sys
import time

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mcstudy as library
from calibration.solving import binomial_power
from orchestrator.report.contents import read_contents

MODULE = """
import numpy as np
from scipy import special, stats

def generate(rng, size, n, d=0.0):
    # A t statistic's exact distribution, so that a large n costs no more than a small one.
    df = 2 * n - 2
    t = rng.normal(d * (n / 2) ** 0.5, 1, size) / np.sqrt(rng.chisquare(df, size) / df)
    return t, rng.normal(0, n**-0.5, size), rng.binomial(n, 0.7, size)

def truth():
    return 0.0

def student(data, n):
    return {"p_value": 2 * special.stdtr(2 * n - 2, -abs(data[0]))}

def fragile(data, n, rng, size):
    return {"p_value": np.where(rng.random(size) < 0.1, np.nan, student(data, n)["p_value"])}

def mean(data):
    return data[1]

def binomial(data, n):
    return {"p_value": stats.binom.sf(data[2] - 1, n, 0.5)}
"""
POWER = {"vary": "n", "between": [10, 1000], "measure": "rejection_rate", "target": 0.8}


@pytest.fixture
def write(tmp_path):
    def write(methods=("student",), grid="d = 0.5", top="replicates = 200_000", **keys):
        (tmp_path / "model.py").write_text(MODULE)
        solve = "\n".join(f"{name} = {json.dumps(value)}" for name, value in (POWER | keys).items())
        (tmp_path / "study.toml").write_text(
            f'kind = "python"\nmodule = "model.py"\nmethods = {list(methods)}\nseed = 3\n{top}\n'
            f"[solve]\n{solve}\n[[grid]]\n{grid}\n"
        )
        return tmp_path / "study.toml"

    return write


@pytest.fixture
def solved(mcstudy, write):
    def solved(*given, **keys):
        done = mcstudy("run", write(*given, **keys), "--serial", "--format", "json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), done.stderr

    return solved


@pytest.mark.parametrize(
    ("keys", "answers"),
    [
        ({"grid": "d = [0.2, 0.5, 0.8]"}, [393.406, 63.766, 25.525]),
        ({"target": 0.95}, [104.928]),
        ({"methods": ["student", "fragile"]}, [63.766, 81.90]),
        ({"grid": "n = 50", "vary": "d", "between": [0.01, 2]}, [0.56588]),
        ({"methods": ["mean"], "measure": "rmse", "target": 0.1}, [100]),
    ],
)
@pytest.mark.slow
def test_solutions_match_exact_answers(solved, keys, answers):
    rows, notes = solved(**keys)
    for row, answer in zip(rows, answers, strict=True):
        assert row["state"] == "solved"
        assert abs(row["value"] - answer) < 4 * row["value_mcse"] <= 0.04 * row["value"]
        assert keys.get("vary", "n") not in row
    assert ("counts as no rejection" in notes) == (81.90 in answers)


def test_each_alpha_of_the_study_has_its_own_solution(solved):
    rows, _ = solved(top="replicates = 200_000\ntests = {alpha = [0.01, 0.05]}")
    assert [row["alpha"] for row in rows] == [0.01, 0.05]
    # From R's power.t.test.
    for row, answer in zip(rows, [95.104, 63.766], strict=True):
        assert abs(row["value"] - answer) < 4 * row["value_mcse"] <= 0.04 * row["value"]


def test_a_sawtooth_has_no_value_and_its_recommendation_meets_the_target(solved):
    (row,), notes = solved(["binomial"], between=[10, 200])
    assert (row["state"], row["value"]) == ("uneven", None)
    assert binomial_power(row["recommended"]) >= 0.8
    assert "not smooth" in notes


def test_a_target_out_of_reach_gives_both_ends_and_no_number(solved, tmp_path):
    (row,), notes = solved(between=[10, 30])
    assert (row["state"], row["value"], row["recommended"]) == ("out_of_range", None, None)
    assert abs(row["at_low"] - 0.1851) < 4 * row["at_low_mcse"]
    assert abs(row["at_high"] - 0.4779) < 4 * row["at_high_mcse"]
    assert "Widen `between`" in notes
    (answer,) = read_contents(library.open_run(tmp_path / "runs/study")).findings.answer
    assert "and is never 0.8" in answer


def test_a_built_in_kind_is_solved(tmp_path):
    solve = {"vary": "units", "between": [4, 2000], "measure": "rmse", "target": 0.2}
    study = {"kind": "sampling", "seed": 1, "replicates": 100_000, "parameters": {"means": [2, 8]}}
    study |= {
        "methods": ["simple", "stratified"],
        "solve": solve | {"estimand": "mean", "precision": 0.02},
    }
    table = library.run(study, tmp_path, serial=True).table("solution")
    # The variance of a unit is 5 within the strata, and 14 over both.
    assert ((table["value"] - pl.Series([350, 125])).abs() < 4 * table["value_mcse"]).all()


@pytest.mark.slow
def test_a_tighter_precision_and_a_second_run_use_what_is_there(write, tmp_path):
    def computed(folder):
        rows = pl.scan_parquet(
            folder / "*/*-*.parquet", missing_columns="insert", extra_columns="ignore"
        )
        return rows.select("cell", "replicate").collect().n_unique()

    library.run(write(precision=0.02), tmp_path / "a", serial=True)
    loose = computed(tmp_path / "a")
    tight = library.run(write(), tmp_path / "a", serial=True).table("solution")
    assert_frame_equal(tight, library.run(write(), tmp_path / "b", serial=True).table("solution"))
    assert computed(tmp_path / "a") - computed(tmp_path / "b") < 0.2 * loose
    assert tight["replicates"].item() <= 20_000 and tight["rounds"].item() <= 8
    parts = sorted((tmp_path / "a/replicates").iterdir())
    assert library.run(write(), tmp_path / "a", serial=True).finished
    assert sorted((tmp_path / "a/replicates").iterdir()) == parts


@pytest.mark.slow
def test_plan_status_a_time_limit_and_shards(mcstudy, write, tmp_path):
    study = write(grid="d = [0.4, 0.5, 0.6]")
    assert "first round of [solve]" in mcstudy("plan", study).stderr
    expected = library.run(study, tmp_path / "whole", serial=True).table("solution")
    assert mcstudy("run", study, "--serial", "--time-limit", "0").returncode == 3
    assert "unfinished" in mcstudy("status", "runs/study").stdout
    assert mcstudy("table", "runs/study", "solution").returncode == 0
    for shard in ("1/2", "2/2"):
        assert mcstudy("run", study, "--serial", "--shard", shard).returncode == 0
    last = mcstudy("run", study, "--serial")
    assert "Computed" not in last.stderr
    run = library.open_run(tmp_path / "runs/study")
    assert run.finished
    assert_frame_equal(run.table("solution"), expected)
    findings = read_contents(run).findings
    assert findings.answer[1].startswith(
        f"With n = {expected['recommended'][1]}, “student” (d = 0.5, α = 0.05)"
    )
    assert len(library.figures(run)["solution"].axes) == 3


@pytest.mark.slow
def test_the_answer_is_the_same_on_two_workers_and_after_a_kill(write, tmp_path):
    study = write(["student", "fragile"], "d = [0.3, 0.5]")
    expected = library.run(study, tmp_path / "serial", serial=True).table("solution")
    command = [sys.executable, "-m", "mcstudy", "run", study, "--out"]
    subprocess.run([*command, tmp_path / "two", "--workers", "2"], check=True)
    for parts in (1, 3):
        with subprocess.Popen([*command, tmp_path / "killed", "--serial"]) as process:
            while process.poll() is None and len([*tmp_path.glob("killed/*/*.parquet")]) < parts:
                time.sleep(0.005)
            os.kill(process.pid, signal.SIGKILL)
        assert not library.open_run(tmp_path / "killed").finished
    subprocess.run([*command, tmp_path / "killed"], check=True)
    for name in ("two", "killed"):
        assert_frame_equal(library.open_run(tmp_path / name).table("solution"), expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": "m", "grid": "d = 0.5"}, "[solve]: m is an argument of no function"),
        ({"grid": "n = 5"}, "is also set in"),
        ({"between": [100, 10]}, "smaller end first"),
        ({"measure": "power"}, "Did you mean 'rejection_rate'"),
        ({"target": 80}, "not a rate between 0 and 1"),
        ({"method": "studnet"}, "Did you mean 'student'"),
        ({"top": "replicates = 100"}, "too few for [solve]"),
        ({"top": "replicates = 5000\nstop = {bias = 0.1}"}, "does not go with [solve]"),
    ],
)
def test_bad_keys_are_refused_before_any_work(mcstudy, write, tmp_path, keys, message):
    done = mcstudy("run", write(**keys))
    assert (done.returncode, (tmp_path / "runs").exists()) == (2, False)
    assert message in done.stderr


def test_an_end_that_the_kind_does_not_allow_is_refused(tmp_path):
    solve = {"vary": "units", "between": [1, 50], "measure": "rmse", "target": 0.2}
    study = {"kind": "sampling", "seed": 1, "replicates": 5000, "parameters": {"means": [2]}}
    with pytest.raises(library.InputError, match=r"\[solve\]: units = 1 is not valid"):
        library.run(study | {"solve": solve}, tmp_path)


def test_a_small_whole_answer_is_called_an_interpolation(solved):
    _, told = solved(grid="n = 30", vary="d", between=[0, 2])
    assert "as between 0 and 1" in told and "between = [0.0, 2.0]" in told
    (row,), told = solved(grid="n = 30", vary="d", between=[0.0, 2.0])
    assert abs(row["value"] - 0.7356) < 4 * row["value_mcse"]
    assert "interpolation" not in told

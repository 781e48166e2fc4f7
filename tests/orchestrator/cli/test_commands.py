import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from orchestrator.durations import parse_duration
from results_store import open_run
from results_store.version import VERSION


@pytest.fixture
def run(write_study, mcstudy):
    assert mcstudy("run", write_study(methods=["mean", "median"]), "--serial").returncode == 0
    return "runs/study"


def test_version(mcstudy):
    assert mcstudy("--version").stdout == f"mcstudy {VERSION}\n"


def test_run_prints_its_table_on_standard_output_and_the_rest_elsewhere(write_study, mcstudy):
    code = write_study.normal + "print('noise')\n"
    done = mcstudy("run", write_study(code), "--serial", "--format", "json", "--replicates", "1e2")
    assert json.loads(done.stdout) == open_run("runs/study").table("efficiency").to_dicts()
    assert str(Path("runs/study")) in done.stderr


def test_csv_keeps_every_digit(run, mcstudy):
    shown = csv.DictReader(
        io.StringIO(mcstudy("table", run, "efficiency", "--format", "csv").stdout)
    )
    assert [float(row["bias"]) for row in shown] == list(open_run(run).table("efficiency")["bias"])


def test_a_query_over_replicates_agrees_with_the_table(run, mcstudy):
    sql = """SELECT avg(r.estimate) - max(e.bias) AS gap, count(*) AS k FROM replicates r
             JOIN efficiency e ON r.cell = e.cell AND r.method = e.method
             GROUP BY r.cell, r.method"""
    rows = json.loads(mcstudy("query", run, sql, "--format", "json").stdout)
    assert rows == [{"gap": pytest.approx(0, abs=1e-14), "k": 100}] * 4


def test_status_counts_what_is_there(run, mcstudy):
    (row,) = json.loads(mcstudy("status", run, "--format", "json").stdout)
    assert (row["state"], row["replicates"], row["planned"]) == ("finished", 200, 200)
    assert "200 of 200 (100%)" in mcstudy("status", run).stdout


def test_table_lists_the_tables(run, mcstudy):
    assert re.findall(r"^\w+", mcstudy("table", run).stdout, re.M) == [
        *("efficiency", "tests", "comparisons", "robust", "measures", "sensitivity", "joint"),
        *("overview", "factors", "rules", "timing", "warnings"),
        "cells",
        "failures",
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["query", "runs/study", "SELEC 1"], "The query cannot be run"),
        (["query", "runs/study", "SELECT nope FROM replicates"], "nope"),
        (["query", "runs/study", "SELECT * FROM replicate"], "The tables are replicates"),
        (["table", "runs/study", "eficiency"], "Did you mean 'efficiency'"),
        (["table", "runs/study", "efficiency", "--columns", "bais"], "Did you mean 'bias'"),
        (["table", "runs"], "is not a run"),
        (["status", "study.toml"], "is not a run"),
        (["replay", "runs/study", "--cell", "x", "--replicate", "0"], "no cell's id"),
        (["run", "study.toml", "--out", "model.py/run"], "--out"),
        (["run", "study.toml", "--out", "model.py"], "--out"),
        (["run", "study.toml", "--serial", "--workers", "2"], "Choose one"),
        (["run", "study.toml", "--time-limit", "soon"], "90s"),
        (["example", "gull"], "Did you mean 'gulls'"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_exit_code_2_and_the_fix(run, mcstudy, arguments, words):
    done = mcstudy(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_a_run_from_a_newer_format_is_refused(run, mcstudy, tmp_path):
    (tmp_path / run / "study.json").write_text('{"format": 99}')
    for arguments in (["table", run], ["status", run], ["run", "study.toml", "--serial"]):
        done = mcstudy(*arguments)
        assert done.returncode == 2
        assert "Upgrade mcstudy" in done.stderr


def test_a_damaged_table_is_built_again(run, tmp_path):
    expected, file = open_run(run).table("efficiency"), tmp_path / run / "tables/efficiency.parquet"
    content = bytearray(file.read_bytes())
    content[len(content) // 4] ^= 1
    file.write_bytes(content)
    assert open_run(run).table("efficiency")["bias"].to_list() == pytest.approx(expected["bias"])
    assert file.read_bytes() != content


def test_example_never_replaces_an_edited_file(mcstudy, tmp_path):
    assert (
        mcstudy("example", "location").returncode == mcstudy("example", "location").returncode == 0
    )
    (tmp_path / "location.py").write_text("mine")
    assert mcstudy("example", "location").returncode == 2
    assert (tmp_path / "location.py").read_text() == "mine"


def test_plan_estimates_the_disk_and_writes_nothing(mcstudy, tmp_path):
    study = 'kind = "spacing"\nseed = 1\nreplicates = 20000\n[parameters]\nmodel = "poisson"\n'
    (tmp_path / "s.toml").write_text(study + "points = 10")
    (row,) = json.loads(mcstudy("plan", "s.toml", "--format", "json").stdout)
    assert not (tmp_path / "runs").exists()
    mcstudy("run", "s.toml", "--serial")
    size = sum(part.stat().st_size for part in (tmp_path / "runs/s/replicates").iterdir())
    assert row["megabytes"] == pytest.approx(size / 1e6, rel=0.25)


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1.5m", 90), ("1h30m", 5400), ("1-01:30:00", 91800)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import orchestrator.cli.app", {"numpy", "polars", "pydantic", "ray"}),
        ("import workers.task, workers.kinds.python", {"polars", "ray", "numba", "scipy"}),
        (
            "import results_store; results_store.open_run('runs/study').table('efficiency')",
            {"pyarrow", "ray", "pydantic"},
        ),
    ],
)
def test_heavy_libraries_are_imported_only_where_needed(run, code, absent):
    listing = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    )
    assert not absent & set(listing.decode().split())

"""Workers start together, stay alive and work ahead, and the results do not change."""

import os
import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import orchestrator
from orchestrator.execution import connection
from orchestrator.execution.executor import Executor
from orchestrator.execution.local_executor import LocalExecutor
from orchestrator.execution.ray.local import local_ray
from orchestrator.planning.pilot import make_plan
from orchestrator.status import run_status
from orchestrator.study.resolution import resolve
from workers.threads import environment

SLOW_FIRST_CALL = """
    import functools, os, time

    @functools.cache
    def library():
        with open({log!r}, "a") as log:
            print(os.getpid(), "RAY_JOB_ID" in os.environ, file=log)
        time.sleep(3)

    def generate(rng, n):
        return rng.normal()

    def mean(data):
        library()
        time.sleep({seconds})
        return data
"""


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(connection, "available_cores", lambda: 4)


@dataclass
class Process:
    def run(self, is_worker):
        return os.getpid()


def test_a_moments_work_starts_no_worker():
    with closing(LocalExecutor(8)) as executor:
        executor.expect(1.0)
        assert executor.wait([executor.submit(Process())], 1)[0][1] == os.getpid()
        executor.expect(10.0)
        assert executor.capacity() == 2 * 8


@pytest.mark.slow
def test_plan_and_run_tell_a_first_call_from_a_replicate(write_study, tmp_path):
    code = SLOW_FIRST_CALL.format(log=str(tmp_path / "calls.log"), seconds=0.01)
    table, summary = make_plan(resolve(write_study(code, replicates=1000, grid="n = 1")))
    assert 10 <= table["core_seconds"].item() < 60
    assert float(re.search(r"About ([\d.]+) s of one core", summary)[1]) >= 13
    run = orchestrator.run(tmp_path / "study.toml", tmp_path / "run", replicates=20, serial=True)
    assert 0.2 <= run_status(run.path)[0]["core_seconds"].item() < 3


@pytest.mark.slow
def test_a_worker_with_a_gpu_lives_on_between_tasks(write_study, tmp_path):
    code = SLOW_FIRST_CALL.format(log=str(tmp_path / "calls.log"), seconds=0.002)
    study = write_study(code, "[resources]\ngpus = 1", replicates=1000)
    with environment({"RAY_OVERRIDE_RESOURCES": '{"GPU": 1}'}), local_ray(2, False, True):
        orchestrator.run(study, tmp_path / "run")
    assert len(list((tmp_path / "run/replicates").iterdir())) > 2
    assert (tmp_path / "calls.log").read_text().count("True") == 1


@pytest.mark.slow
def test_stop_works_ahead_of_a_slow_replicate_and_decides_as_a_serial_run(
    write_study, tmp_path, rows_of, four_cores
):
    """In a worker, the slow replicate ends only when one beyond the first 500 has been computed."""
    code = f"""
        import os, sys, time
        FOLDER = {str(tmp_path)!r}

        def generate(rng, n):
            return rng.normal()

        def mean(data):
            if "serve_tasks" in " ".join(sys.orig_argv):
                with open(FOLDER + "/calls.log", "a") as log:
                    log.write(".")
                give_up = time.monotonic() + 120
                while data == float(os.environ["SLOW"]) and os.stat(log.name).st_size < 700:
                    assert time.monotonic() < give_up
                    time.sleep(0.05)
                time.sleep(0.002)
            return data

        def truth():
            return 0.0
    """
    study = write_study(code, "[stop]\nbias = 0.035", replicates=5000, grid="n = 1")
    serial = orchestrator.run(study, tmp_path / "serial", serial=True)
    with environment({"SLOW": repr(rows_of(serial)["estimate"][499])}):
        run = orchestrator.run(study, tmp_path / "run")
    assert run.finished and rows_of(run).equals(rows_of(serial))
    assert_frame_equal(run.table("efficiency"), serial.table("efficiency"))
    stored = pl.read_parquet(Path(run.path, "replicates"))
    assert stored.height == rows_of(serial).height == 1125


@pytest.mark.slow
def test_local_workers_read_the_rows_for_tables(write_study, tmp_path, monkeypatch, cells_read):
    monkeypatch.setattr(Executor, "least_job_bytes", 0)
    run = orchestrator.run(study := write_study(), tmp_path / "run")
    assert not cells_read
    serial = orchestrator.run(study, tmp_path / "serial", serial=True)
    assert_frame_equal(run.table("efficiency"), serial.table("efficiency"))

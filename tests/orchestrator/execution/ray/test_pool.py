"""On Ray, the workers read the rows for tables, and the driver reads none."""

import os
import shutil
from functools import partial
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import orchestrator
from orchestrator.examples import files_of
from orchestrator.execution.executor import Executor
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.ray.local import local_ray
from orchestrator.execution.table_pool import TablePool
from orchestrator.study.resources import ResourceKeys
from results_store import open_run, version
from results_store.parts import catalogue
from tests.results_store.cache.test_index import spoil

pytestmark = pytest.mark.slow


@pytest.fixture(scope="class")
def session():
    with local_ray(2, show_output=False):
        yield


@pytest.fixture(autouse=True)
def always_worth_it(monkeypatch):
    monkeypatch.setattr(Executor, "least_job_bytes", 0)
    monkeypatch.setattr("orchestrator.execution.ray.executor.RayExecutor.least_job_bytes", 0)


def fatal_job():
    """Ends any process but this one. It is made of built-ins, since workers cannot import tests."""
    system = "__import__('os')"
    code = f"(['cell'], None, []) if {system}.getpid() == {os.getpid()} else {system}._exit(1)"
    return partial(eval, code, {})


@pytest.mark.usefixtures("session")
class TestInAnOpenSession:
    @pytest.mark.parametrize(
        "example", ["gulls", "forest", "stratified", "plotless", "tests", "power"]
    )
    def test_every_table_is_that_of_a_serial_run(self, mcstudy, tmp_path, cells_read, example):
        study, count = files_of(example)[0], None if example == "power" else 60
        run = orchestrator.run(study, tmp_path / "ray", replicates=count)
        for name in run.tables:
            assert mcstudy("table", run.path, name, "--address", "auto").returncode == 0
        assert not cells_read
        serial = orchestrator.run(study, tmp_path / "serial", replicates=count, serial=True)
        for name in {*run.tables} - {"timing"}:
            assert_frame_equal(run.table(name), serial.table(name))

    def test_stop_is_judged_as_in_a_serial_run(self, write_study, tmp_path, cells_read):
        keys = "[stop]\nbias = 0.012\nmedian_bias = 0.015"
        study = write_study(keys=keys, methods=["mean", "median"], replicates=5000)
        table = orchestrator.run(study, tmp_path / "ray").table("efficiency")
        assert not cells_read and table["replicates"].n_unique() == 2
        serial = orchestrator.run(study, tmp_path / "serial", serial=True)
        assert_frame_equal(table, serial.table("efficiency"))

    def test_a_worker_finds_damage(self, mcstudy, write_study, tmp_path, monkeypatch, cells_read):
        monkeypatch.setattr(catalogue, "SMALL_BYTES", 0)
        folder = Path(orchestrator.run(write_study(replicates=3000), tmp_path / "run").path)
        part = spoil(folder, keep_date=True)
        found = mcstudy("table", folder, "robust", "--workers", 2)
        assert f"{part.name} is damaged and left out" in found.stderr and not cells_read

    def test_a_worker_with_other_formulas_is_not_used(self, write_study, monkeypatch, caplog):
        folder = (study := write_study()).with_name("run")
        want = orchestrator.run(study, folder, serial=True).table("robust")
        monkeypatch.setattr(version, "_DIGEST", b"other")
        assert_frame_equal(orchestrator.run(study, folder).table("robust"), want)
        assert "differs from this one" in caplog.text

    def test_the_driver_does_a_job_that_kills_its_workers(self, caplog):
        from orchestrator.execution.ray.executor import RayExecutor

        pool = TablePool(RayExecutor("python", ResourceKeys()))
        assert list(pool.answers([fatal_job()])) == [(["cell"], None, [])]
        assert "in place of a worker" in caplog.text
        pool.close()
        with pytest.raises(Incomplete, match="stopped"):
            list(pool.answers([fatal_job()]))


@pytest.mark.parametrize("words", [["table", "efficiency"], ["report"]])
def test_a_reading_command_starts_its_own_ray(mcstudy, write_study, tmp_path, cells_read, words):
    run = orchestrator.run(write_study(replicates=300), tmp_path / "run", serial=True)
    want = run.table("efficiency")
    for cache in ("tables", "sums"):
        shutil.rmtree(tmp_path / "run" / cache)
    cells_read.clear()
    assert mcstudy(words[0], run.path, *words[1:], "--workers", 2).returncode == 0
    # A report draws the first replicates themselves.
    assert bool(cells_read) == (words == ["report"])
    assert (tmp_path / "run/sums/efficiency.parquet").exists()
    assert_frame_equal(open_run(run.path).table("efficiency"), want)

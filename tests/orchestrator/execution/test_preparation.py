"""`prepare` runs on the workers, once for each cell."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import orchestrator
from estimators.errors import InputError
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.machine import available_cores
from orchestrator.execution.preparation import Claims
from results_store import heartbeat, open_run
from results_store.storage import open_storage
from tests.orchestrator.execution.ray.rig import SCRIPTS, wait_for

CODE = """
    import os, time

    def prepare(rng, n):
        with open({log!r}, "a") as log:
            print(n, os.getpid(), "RAY_JOB_ID" in os.environ, file=log)
        time.sleep({seconds})
        if n == 99:
            {fault}
        return rng.normal()

    def generate(rng, n, prepared):
        return rng.normal(prepared, size=n)

    def mean(data):
        return data.mean()
"""
CELLS = list(range(2, 10))


@pytest.fixture
def study(write_study, tmp_path):
    def write(seconds=0, cells=CELLS, fault="raise ValueError('too many')"):
        code = CODE.format(log=str(tmp_path / "calls.log"), seconds=seconds, fault=fault)
        return write_study(code, replicates=20, grid=f"n = {cells}")

    def calls():
        file = tmp_path / "calls.log"
        return [line.split() for line in file.read_text().splitlines()] if file.exists() else []

    write.calls = calls
    return write


@pytest.mark.slow
def test_a_time_limit_is_kept_and_the_next_run_goes_on(study, tmp_path, rows_of, caplog):
    file = study(seconds=0.2)
    assert not orchestrator.run(file, tmp_path / "run", serial=True, time_limit=0.01).finished
    assert 0 < len(study.calls()) < len(CELLS) and "still to prepare" in caplog.text
    resumed = orchestrator.run(file, tmp_path / "run", serial=True)
    assert sorted(int(n) for n, *_ in study.calls()) == CELLS
    assert rows_of(resumed).equals(rows_of(orchestrator.run(file, tmp_path / "new", serial=True)))


def test_what_was_prepared_under_another_seed_is_not_used(study, tmp_path, rows_of):
    file = study(seconds=0.2, cells=[2, 3, 4])
    orchestrator.run(file, tmp_path / "run", serial=True, seed=1, time_limit=0.01)
    runs = [orchestrator.run(file, tmp_path / out, serial=True, seed=2) for out in ("run", "new")]
    assert rows_of(runs[0]).equals(rows_of(runs[1]))


def test_a_new_cell_that_cannot_be_prepared_leaves_the_run_whole(study, tmp_path):
    orchestrator.run(study(), tmp_path / "run", serial=True)
    with pytest.raises(InputError, match=r"(?s)too many.*The cell: n = 99"):
        orchestrator.run(study(cells=[*CELLS, 99]), tmp_path / "run", serial=True)
    assert open_run(tmp_path / "run").finished


@pytest.mark.slow
def test_a_prepare_that_kills_its_process_is_named(study, tmp_path):
    with pytest.raises(Incomplete, match=r"n = 99.*could not be prepared in 3 tries"):
        orchestrator.run(study(cells=[2, 99], fault="os._exit(9)"), tmp_path / "run")


@pytest.mark.slow
@pytest.mark.skipif(available_cores() < 2, reason="needs two cores")
@pytest.mark.parametrize("workers", [None, 2])
def test_the_workers_share_the_cells(study, tmp_path, rows_of, workers):
    run = orchestrator.run(file := study(seconds=2), tmp_path / "run", workers=workers)
    _, processes, on_ray = zip(*study.calls(), strict=True)
    assert (len(processes), set(on_ray)) == (len(CELLS), {str(bool(workers))})
    assert len(set(processes)) > 1
    assert rows_of(run).equals(rows_of(orchestrator.run(file, tmp_path / "new", serial=True)))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_shards_share_the_cells_and_take_over_from_one_that_was_killed(study, machine, tmp_path):
    words = (SCRIPTS / "mcstudy", "run", study(seconds=1), "--serial", "--out=run", "--shard")
    killed = machine.start(*words, "1/3")
    wait_for(lambda: len(study.calls()) >= 2)
    killed.kill()
    killed.wait()
    for shard in [machine.start(*words, f"{number}/3") for number in (1, 2, 3)]:
        assert shard.wait(240) == 0
    # Only the cell that was under way at the kill may have been begun twice.
    assert {int(n) for n, *_ in study.calls()} == set(CELLS)
    assert len(study.calls()) <= len(CELLS) + 1
    assert open_run(tmp_path / "run").finished


def test_only_one_shard_takes_over_a_dead_shards_claim(tmp_path):
    storage, names = open_storage(tmp_path), [f"shard{number}" for number in range(8)]
    for name in names:
        heartbeat.beat(storage, name, heartbeat.Heartbeat())
    for turn in range(20):
        cell, start = SimpleNamespace(prepared=f"{turn}.npz"), threading.Barrier(len(names))
        storage.write(f"inputs/{turn}.npz.claim", b"dead")

        def first_turn(claims, cell=cell, start=start):
            start.wait()
            return next(claims.in_turn([cell]))

        shards = [Claims(storage, name) for name in names]
        with ThreadPoolExecutor(len(names)) as pool:
            assert sum(each is cell for each in pool.map(first_turn, shards)) == 1
        for claims in shards:
            claims.release()
    assert not storage.list("inputs")

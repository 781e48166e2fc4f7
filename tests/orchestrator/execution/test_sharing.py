"""Shards that share one run."""

import json

import pytest
from polars.testing import assert_frame_equal

import orchestrator
from results_store import open_run
from results_store.manifest import read_manifest
from results_store.parts.catalogue import Catalogue
from results_store.storage import open_storage
from tests.orchestrator.execution.ray.rig import SCRIPTS, Command, HeldStudy, s3_server


def replicates_in_parts(out):
    storage = open_storage(out)
    parts = Catalogue().refresh(storage, read_manifest(storage).identity).parts.values()
    return sum(span.stop - span.start for part in parts for span in part.spans)


@pytest.mark.parametrize("keys", ["", "[stop]\nbias = 0.012"])
@pytest.mark.slow
def test_shards_leave_the_manifest_and_a_last_run_settles_it(
    write_study, mcstudy, tmp_path, rows_of, keys
):
    study = write_study(keys=keys, replicates=1500, grid="n = [2, 8, 30]")
    out, run = tmp_path / "runs/study", ("run", study, "--serial")
    serial = orchestrator.run(study, tmp_path / "serial", serial=True)
    assert mcstudy(*run, "--shard", "3/3").returncode == 0
    written = (out / "study.json").stat()
    done = mcstudy(*run, "--shard", "1/3")
    assert (done.returncode, done.stdout) == (0, "")
    assert "Computed" not in mcstudy(*run, "--shard", "1/3").stderr
    assert (out / "study.json").stat().st_mtime_ns == written.st_mtime_ns
    assert not (out / "tables").exists()
    assert not open_run(out).finished

    assert "Computed" in mcstudy(*run).stderr
    assert replicates_in_parts(out) == rows_of(serial).height
    assert rows_of(out).equals(rows_of(serial))
    assert_frame_equal(open_run(out).table("cells"), serial.table("cells"))
    assert serial.table("cells")["replicates"].n_unique() == (3 if keys else 1)


def test_shards_extend_a_finished_run_and_may_have_nothing_to_do(write_study, mcstudy):
    run = ("run", write_study(grid="n = 5"), "--serial")
    mcstudy(*run, "--replicates", 1)
    for number in range(1, 6):
        assert mcstudy(*run, "--replicates", 3, "--shard", f"{number}/5").returncode == 0
    [status] = json.loads(mcstudy("status", "runs/study", "--format=json").stdout)
    assert (status["replicates"], status["planned"]) == (3, 3)


def test_a_shard_is_refused_a_restart_and_another_study(write_study, mcstudy, tmp_path):
    run = ("run", write_study(), "--serial", "--shard", "1/2")
    assert mcstudy(*run).returncode == 0
    for more, words in ((["--restart"], "cannot be used with"), (["--seed", 1], "seed was 7")):
        done = mcstudy(*run, *more)
        assert (done.returncode, words in done.stderr) == (2, True)
    assert [each.name for each in (tmp_path / "runs").iterdir()] == ["study"]


def test_a_shard_that_runs_out_of_time_exits_with_3(write_study, mcstudy):
    study = write_study(replicates=10**9)
    assert mcstudy("run", study, "--serial", "--shard=1/2", "--time-limit=0.1").returncode == 3


@pytest.mark.slow
@pytest.mark.parametrize("place", ["{}/run", "s3://studies/shards"])
def test_shards_that_start_together_compute_nothing_twice(tmp_path, place):
    study, out = HeldStudy(tmp_path), place.format(tmp_path)
    calls = study.count_calls()
    with s3_server():
        run = (SCRIPTS / "mcstudy", "run", study.file, "--out", out)
        # As in an array whose tasks have one core each.
        shards = [
            Command(tmp_path, *run, f"--shard={number}/5", SLURM_CPUS_ON_NODE="1")
            for number in range(1, 6)
        ]
        for shard in shards:
            assert "1,200 replicates" in shard.ends_with(0)
        assert "Computed" not in Command(tmp_path, *run).ends_with(0)
        assert calls() == 6000
        study.assert_same(out)

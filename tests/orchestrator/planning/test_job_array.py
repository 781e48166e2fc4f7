"""`--shard slurm`, with the variables that Slurm gives a task of an array."""

import re

import pytest


@pytest.fixture
def task(mcstudy, write_study, monkeypatch):
    """Runs one task of an array, and gives its shard, or else the message that refuses it."""
    study = write_study(replicates=20, grid="n = 5")

    def run(index, array, *options, total=""):
        values = {"ID": index, "MIN": min(array), "MAX": max(array), "COUNT": len(array)}
        for name, value in values.items():
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
        monkeypatch.setenv("MCSTUDY_SHARDS", str(total))
        done = mcstudy("run", study, "--serial", "--shard", "slurm", *options)
        assert done.returncode in (0, 2)
        return done.stderr if done.returncode else re.search(r"Shard (\S+) has", done.stderr)[1]

    return run


def test_indices_that_are_submitted_again_keep_their_shards(task):
    assert "MCSTUDY_SHARDS" in task(17, [17, 52])
    assert task(3, range(1, 101)) == "3/100"
    assert [task(index, [17, 52]) for index in (17, 52)] == ["17/100", "52/100"]
    assert task(2, [1, 2]) == "2/100"
    assert task(2, range(1, 201)) == "2/200"
    assert task(2, [1, 2], "--replicates=30") == "2/2"


def test_an_array_may_start_at_0(task):
    assert task(0, range(6)) == "1/6"
    assert task(5, [2, 5]) == "6/6"


def test_one_array_follows_another_only_if_the_total_is_known(task):
    assert task(1, range(1, 501)) == "1/500"
    assert "MCSTUDY_SHARDS=1000" in task(501, range(501, 1001))
    assert task(1, range(1, 501), total=1000) == "1/1000"
    assert task(501, range(501, 1001)) == "501/1000"
    assert "Raise it" in task(501, range(501, 1001), total=600)
    assert "whole number" in task(1, [1], total="many")


def test_arrays_from_0_with_a_total_cover_every_shard(task):
    shards = {task(index, half, total=4) for half in ([2, 3], [0, 1]) for index in half}
    assert shards == {"1/4", "2/4", "3/4", "4/4"}

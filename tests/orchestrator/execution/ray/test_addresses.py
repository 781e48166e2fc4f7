"""Addresses that lead to no cluster."""

import os
import socket

import pytest

from orchestrator.execution.ray import cluster
from orchestrator.execution.ray.local import loopback_only
from results_store import open_run
from tests.orchestrator.execution.ray.rig import free_port
from workers.threads import environment


@pytest.fixture(autouse=True)
def guarded():
    with loopback_only():
        yield


def refused(done, words):
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("http://127.0.0.1:{}", "mcstudy submit"),
        ("ray://127.0.0.1:{}", "mcstudy submit"),
        ("local", "is not HOST:PORT"),
        ("", "is not HOST:PORT"),
        ("127.0.0.1", "is not HOST:PORT"),
        ("127.0.0.1:99999", "is not HOST:PORT"),
        ("127.0.0.1:{}", "No Ray cluster answers"),
    ],
)
def test_run_refuses(mcstudy, write_study, address, words):
    refused(mcstudy("run", write_study(), "--address", address.format(free_port())), words)


def test_restart_leaves_the_run_in_place_if_no_cluster_answers(mcstudy, write_study, tmp_path):
    run = ("run", write_study(), "--out", tmp_path / "run")
    assert mcstudy(*run, "--serial").returncode == 0
    refused(mcstudy(*run, "--restart", "--address", f"127.0.0.1:{free_port()}"), "No Ray cluster")
    assert open_run(tmp_path / "run").finished


@pytest.mark.parametrize(
    ("address", "words"),
    [("local", "is not HOST:PORT"), ("127.0.0.1:{}", "No Ray cluster answers")],
)
def test_auto_checks_what_the_environment_names(mcstudy, write_study, address, words):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_ADDRESS", address.format(free_port()))
        refused(mcstudy("run", write_study(), "--address", "auto"), words)


def test_a_port_that_says_nothing_is_not_waited_for(mcstudy, write_study, monkeypatch):
    monkeypatch.setattr(cluster, "ANSWER_SECONDS", 0.2)
    monkeypatch.setattr("orchestrator.execution.ray.jobs.server.ANSWER_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        refused(mcstudy("run", write_study(), "--address", address), "timed out")
        refused(mcstudy("logs", "job", "--address", address), "No Jobs server answers")


@pytest.mark.parametrize(
    ("address", "out", "words"),
    [
        ("http://127.0.0.1:{}", "/runs/a", "No Jobs server answers"),
        ("ray://127.0.0.1:{}", "/runs/a", "the URL of Ray's Jobs server"),
        ("auto", "/runs/a", "the URL of Ray's Jobs server"),
        ("http://me:secret@127.0.0.1:{}", "/runs/a", "The token goes in RAY_AUTH_TOKEN"),
        ("http://127.0.0.1:{}", "runs/a", "a full path"),
        ("http://127.0.0.1:{}", "s3://me:secret@bucket/a", "with no keys"),
    ],
)
def test_submit_refuses(mcstudy, write_study, address, out, words):
    done = mcstudy("submit", write_study(), "--address", address.format(free_port()), "--out", out)
    refused(done, words)
    assert "secret" not in done.stderr


def test_submit_checks_the_study_first(mcstudy, write_study):
    there = ("--address", f"127.0.0.1:{free_port()}", "--out", "/runs/a")
    refused(mcstudy("submit", write_study(keys="levle = 0.9"), *there), "levle")


def test_jobs_name_the_extra_that_they_need(mcstudy, monkeypatch):
    monkeypatch.setattr("orchestrator.execution.ray.jobs.server.find_spec", lambda name: None)
    refused(mcstudy("logs", "job", "--address", f"127.0.0.1:{free_port()}"), "mcstudy[cluster]")


@pytest.mark.parametrize(("head", "loopback"), [("10.0.0.5", None), ("127.0.0.1", "0")])
def test_only_a_cluster_on_loopback_is_joined_on_loopback(monkeypatch, head, loopback):
    """Nothing is contacted: the test looks at the environment that `ray.init` would get."""
    seen = {}
    monkeypatch.setattr(cluster, "check_head_answers", lambda address: None)
    monkeypatch.setattr(cluster, "_inspect", lambda address: head)
    monkeypatch.setattr("ray.init", lambda *_, **__: seen.update(os.environ))
    monkeypatch.setattr("ray.shutdown", lambda: None)
    names = [
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER",
        "RAY_USAGE_STATS_ENABLED",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV",
    ]
    with environment(dict.fromkeys(names)), cluster.joined(f"127.0.0.1:{free_port()}", False):
        assert [seen.get(name) for name in names] == [loopback, "0", "0"]

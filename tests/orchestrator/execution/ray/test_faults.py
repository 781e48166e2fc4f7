"""Three Ray nodes, and all that can go wrong on them. The last test ends the cluster."""

import json
import os
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

import orchestrator
from tests.orchestrator.execution.ray.rig import (
    RAY,
    SECRET,
    Command,
    HeldStudy,
    cores_in_use,
    free_port,
    own_ray,
    parts,
    s3_server,
    wait_for,
)
from workers.threads import environment

pytestmark = pytest.mark.slow

# By default Ray is slow to call a silent node dead, and waits to report to a head that has gone.
QUICK = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_failure_threshold": 3,
    "task_events_report_interval_ms": 0,
    "enable_metrics_collection": False,
}


@pytest.fixture(scope="module")
def s3():
    with s3_server() as server:
        yield server


@pytest.fixture(scope="module")
def cluster(s3):
    with own_ray():
        from ray.cluster_utils import Cluster

        cluster = Cluster(shutdown_at_exit=False)
        try:
            cluster.add_node(include_dashboard=False, _system_config=QUICK)
            cluster.add_node()
            cluster.add_node()
            yield cluster
        finally:
            for node in cluster.list_all_nodes():
                cluster.remove_node(node, allow_graceful=False)
            cluster.shutdown()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return HeldStudy(tmp_path_factory.mktemp("study"))


@pytest.fixture
def start(cluster, study, tmp_path):
    """Starts `mcstudy run` on the cluster, in a process of its own."""
    started = []

    def start(out, command=("mcstudy",), **variables):
        words = ("run", study.file, "--out", out, "--address", cluster.address, "--format=json")
        started.append(Command(tmp_path, *command, *words, **variables))
        return started[-1]

    yield start
    for command in started:
        command.kill()
    study.release()


@contextmanager
def node_with(cluster, folder, code):
    """A node whose workers run `code` as they start."""
    (folder / "sitecustomize.py").write_text(
        f"import sys\nif 'default_worker' in sys.orig_argv[1]:\n    {code}\n"
    )
    with environment({"PYTHONPATH": str(folder)}):
        node = cluster.add_node()
    try:
        yield
    finally:
        cluster.remove_node(node)


def raylet(node):
    return node.all_processes["raylet"][0].process.pid


def test_a_worker_killed_a_node_removed_and_a_node_added(cluster, study, start, tmp_path):
    out = tmp_path / "run"
    # Neither of these may come between the driver and its workers.
    (tmp_path / "random.py").write_text("raise SystemExit('the wrong random')")
    study.hold()
    run = start(out, RAY_ADDRESS=f"127.0.0.1:{free_port()}")
    wait_for(lambda: len(set(study.busy().values())) == 3 and parts(out), run)
    assert "3 nodes and 3 cores" in run.output

    (study.signals / "die").touch()
    wait_for(lambda: "A task is run again" in run.output, run)

    cluster.remove_node(next(iter(cluster.worker_nodes)), allow_graceful=False)
    wait_for(lambda: "now has 2 nodes and 2 cores" in run.output, run)

    added = cluster.add_node()
    wait_for(lambda: raylet(added) in study.busy().values() and cores_in_use(out) == [3], run)
    study.release()
    run.ends_with(0)
    assert [row["replicates"] for row in json.loads(run.stdout)][::2] == [3000, 3000]
    study.assert_same(out)


def test_a_driver_killed_a_part_truncated_and_two_drivers_at_once(study, start, tmp_path):
    out = tmp_path / "run"
    study.hold()
    killed = start(out)
    wait_for(lambda: len(parts(out)) >= 3, killed)
    killed.kill()
    cut, *kept = parts(out)
    os.truncate(out / cut, 300)

    study.hold()
    both = start(out), start(out)
    wait_for(lambda: all("The cluster has" in run.output for run in both), *both)
    wait_for(lambda: len(parts(out)) >= len(kept) + 4, *both)
    study.release()
    outputs = [run.ends_with(0) for run in both]
    assert f"{cut} is damaged" in "".join(outputs)
    assert all("are done" in output for output in outputs)
    study.assert_same(out)


def test_the_s3_server_away_for_a_while(s3, study, start, mcstudy):
    out = "s3://studies/away"
    study.hold()
    run = start(out)
    wait_for(lambda: len(study.busy()) >= 3 and parts(out), run)
    [status] = json.loads(mcstudy("status", out, "--format", "json").stdout)
    assert status["state"] == "running"
    assert "unfinished" in mcstudy("table", out, "efficiency").stderr

    s3.stop()
    try:
        wait_for(lambda: "does not answer" in run.output, run)
        # The worker that takes this one's place has never seen the store.
        os.kill(max(study.busy()), signal.SIGKILL)
        wait_for(lambda: "A task is run again" in run.output, run)
    finally:
        s3.start()
    study.release()
    assert SECRET not in run.ends_with(0)
    study.assert_same(out)


def test_a_full_disk_and_then_an_open_session(cluster, study, start, tmp_path):
    import ray

    out = tmp_path / "run"
    study.hold()
    run = start(out)
    wait_for(lambda: parts(out), run)
    (study.signals / "full").touch()  # Workers then limit the size of their files.
    assert "Cannot write to" in run.ends_with(3)
    study.release()

    ray.init(cluster.address)
    try:
        with pytest.raises(orchestrator.InputError, match="has a Ray session open on"):
            orchestrator.run(study.file, out=out, address=f"127.0.0.1:{free_port()}")
        orchestrator.run(study.file, out=out)
        study.assert_same(out)
        other = "import results_store.version as v; v.VERSION = '0.0.1'"
        with (
            node_with(cluster, tmp_path, other),
            pytest.raises(orchestrator.InputError, match=r"has mcstudy 0\.0\.1, and the driver"),
        ):
            orchestrator.run(study.file, out=tmp_path / "refused")
        assert not parts(tmp_path / "refused")
        assert ray.is_initialized()
    finally:
        ray.shutdown()


def test_a_late_node_with_other_libraries_or_another_kind(cluster, study, start, tmp_path):
    study.hold()
    run = start(tmp_path / "run")
    wait_for(study.busy, run)
    with node_with(cluster, tmp_path, "import platform; platform.machine = lambda: 'abacus'"):
        wait_for(lambda: "differs from the driver (processor abacus" in run.output, run)
    other = "from workers.kinds.python import KIND; object.__setattr__(KIND, 'version', 0)"
    with node_with(cluster, tmp_path, other):
        assert "simulates 'python' differently" in run.ends_with(2)


def test_a_late_node_without_the_shared_disk(cluster, study, start, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    unshared = ("unshare", "--map-root-user", "--mount", "sh", "-c")
    mount = f"mount -t tmpfs none {disk}"
    if sys.platform != "linux" or subprocess.run([*unshared, mount], check=False).returncode:
        pytest.skip("a mount namespace is not allowed here")
    study.hold()
    run = start(disk / "run")
    wait_for(study.busy, run)
    join = shlex.join([*RAY, "start", "--block", f"--address={cluster.address}"])
    node = Command(tmp_path, *unshared, f"{mount} && exec {join}")
    try:
        wait_for(lambda: run.process.poll(), node)
        assert "cannot see the run" in run.ends_with(2)
        assert not os.listdir(f"/proc/{node.process.pid}/root{disk}")  # noqa: PTH208
    finally:
        node.kill()


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"RAY_AUTH_TOKEN": "a-wrong-token"}, "refused the token"),
        ({"RAY_AUTH_MODE": "disabled"}, "refused the token"),
        ({"RAY_AUTH_TOKEN": None}, "There is no token for"),
        ({"RAY_AUTH_TOKEN": None, "RAY_AUTH_TOKEN_PATH": "absent"}, "There is no token in absent"),
    ],
)
def test_a_wrong_token_is_refused(cluster, study, mcstudy, variables, words):
    with environment(variables):
        done = mcstudy("run", study.file, "--address", cluster.address)
    assert done.returncode == 2
    assert words in done.stderr
    assert "a-wrong-token" not in done.stderr


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("ray.__version__", "2.0.0", "Ray: 2.0.0"),
        ("ray._private.utils.compute_version_info", lambda: ("", "3.1.4"), "Python: 3.1.4"),
        ("ray._private.services.find_node_ids", set, "This machine is not a node"),
    ],
)
def test_a_driver_that_cannot_join(cluster, study, mcstudy, monkeypatch, name, value, words):
    monkeypatch.setattr(name, value)
    done = mcstudy("run", study.file, "--address", cluster.address)
    assert done.returncode == 2
    assert words in done.stderr


def test_the_head_lost(cluster, study, start, tmp_path):
    out = tmp_path / "run"
    hasty = (
        "from orchestrator.execution.ray import nodes; nodes.HEAD_PATIENCE_SECONDS = 3\n"
        "from orchestrator.cli.app import main; main()"
    )
    study.hold()
    run = start(out, (sys.executable, "-c", hasty))
    wait_for(lambda: parts(out), run)
    cluster.remove_node(cluster.head_node, allow_graceful=False)
    assert "Nothing finished is lost" in run.ends_with(3)
    study.release()
    orchestrator.run(study.file, out=out, serial=True)
    study.assert_same(out)

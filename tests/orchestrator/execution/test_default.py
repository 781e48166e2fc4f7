"""The default way to run, and what a local Ray does to the machine."""

import os
import signal
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest

import orchestrator
from orchestrator.execution.connection import is_worth_ray
from orchestrator.execution.machine import available_cores
from results_store import open_run
from tests.orchestrator.execution.ray.rig import SCRIPTS, HeldStudy, parts, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
COMMAND = SCRIPTS / "mcstudy"
two_cores = pytest.mark.skipif(available_cores() < 2, reason="Ray is of no use on one core")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return HeldStudy(tmp_path_factory.mktemp("study"))


def patched(*lines):
    """The command, after these lines of Python."""
    return sys.executable, "-c", "\n".join([*lines, "from orchestrator.cli.app import *; main()"])


def ends_well(process):
    errors = process.communicate(timeout=240)[1]
    assert process.returncode == 0, errors
    assert "Traceback" not in errors
    return errors


@pytest.mark.parametrize(
    ("left", "step", "worth"), [(60, 0.01, False), (600, 0.01, True), (600, 100, False)]
)
def test_ray_is_started_only_when_that_is_a_small_cost(left, step, worth):
    assert is_worth_ray(left, step) is worth


@pytest.mark.slow
def test_a_short_study_starts_no_ray(machine, write_study, tmp_path, rows_of):
    file = write_study()
    machine.run(COMMAND, "run", file)
    assert "serve_tasks" in machine.log("processes")
    assert "default_worker" not in machine.log("processes")
    assert machine.processes() == []
    serial = orchestrator.run(file, tmp_path / "serial", serial=True)
    assert rows_of(tmp_path / "runs/study").equals(rows_of(serial))


def test_without_ray_state_between_calls_is_still_refused(write_study, mcstudy, tmp_path):
    code = write_study.normal + "SEEN = []\ndef leaky(data):\n    SEEN.append(1)\n"
    done = mcstudy("run", write_study(code + "    return len(SEEN)\n", methods=["leaky"]))
    assert (done.returncode, "state of their own" in done.stderr) == (2, True)
    assert not parts(tmp_path / "runs/study")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "keys", "error"),
    [
        ("os.abort()", "", "Crash"),
        ("os.abort() if os.fork() else time.sleep(600)", "", "Crash"),
        ("time.sleep(600)", "timeout = 2", "Timeout"),
    ],
    ids=["crash", "crash that leaves a process", "hang"],
)
def test_without_ray_a_crash_and_a_hang_are_named(
    machine, write_study, tmp_path, fault, keys, error
):
    code = f"""
        import os, time
        def generate(rng, n):
            return rng.random()
        def value(data):
            return data
        def risky(data):
            if data > 0.96:
                {fault}
            return data
    """
    file = write_study(code, keys, methods=["value", "risky"], replicates=30, grid="n = 1")
    machine.run(COMMAND, "run", file, SLURM_CPUS_ON_NODE="1")
    assert "default_worker" not in machine.log("processes")
    wait_for(lambda: not machine.processes())
    run = open_run(tmp_path / "runs/study")
    guilty = run.query("SELECT replicate FROM replicates WHERE estimate > 0.96 ORDER BY 1")
    assert guilty.height
    named = run.table("failures").select("replicate", "method", "error").rows()
    assert named == [(replicate, "risky", error) for replicate in guilty["replicate"]]


@pytest.mark.slow
@two_cores
def test_a_long_study_moves_to_ray_at_the_users_priority(machine, study, tmp_path):
    study.hold()
    words = ("nice", "-n", 3, COMMAND, "run", study.file, "--out", "run")
    process = machine.start(*words, SLURM_CPUS_ON_NODE="2")
    wait_for(lambda: parts(tmp_path / "run"))
    assert set(study.busy().values()) == {process.pid}
    on_ray = wait_for(lambda: [id for id, parent in study.busy().items() if parent != process.pid])
    own = os.getpriority(os.PRIO_PROCESS, process.pid)
    assert {os.getpriority(os.PRIO_PROCESS, worker) for worker in on_ray} == {own}
    study.release()
    assert ends_well(process).count("Moving the run to Ray") == 1
    assert machine.processes() == []
    study.assert_same(tmp_path / "run")


@pytest.mark.slow
@two_cores
def test_a_long_study_of_a_built_in_kind_moves_to_ray(machine, tmp_path, rows_of):
    machine.run(COMMAND, "example", "stratified")
    eager = (
        "from orchestrator.execution import runner\n"
        "runner.is_worth_ray, runner._TIMED_SECONDS = lambda *_: True, 1e-9"
    )
    file, count = tmp_path / "stratified.toml", 20_000
    machine.run(*patched(eager), "run", file, "--replicates", count)
    assert "default_worker" in machine.log("processes")
    serial = orchestrator.run(file, tmp_path / "serial", replicates=count, serial=True)
    assert rows_of(tmp_path / "runs/stratified").equals(rows_of(serial))


@pytest.mark.slow
@pytest.mark.parametrize("options", [["--workers=2"], pytest.param([], marks=two_cores)])
def test_a_ray_that_cannot_start_is_done_without(machine, study, tmp_path, options):
    # As on a loaded machine, Ray gives up once its own processes are running.
    failing = """
        import contextlib
        from orchestrator.execution.ray import local
        guard = local.without_api_server

        def fail(*_):
            raise Exception("The current node timed out during startup. This could happen")

        @contextlib.contextmanager
        def failing():
            import ray
            ray._private.services.get_node = fail
            with guard():
                yield

        local.without_api_server = failing
    """
    study.hold()
    command = (*patched(textwrap.dedent(failing)), "run", study.file, "--out=run", *options)
    process = machine.start(*command, SLURM_CPUS_ON_NODE="2")
    said = next(line for line in process.stderr if line.startswith("Ray"))
    assert said.startswith("Ray could not start: The current node timed out during startup. Going")
    names = [Path(f"/proc/{id}/comm").read_text() for id in machine.processes()]
    assert not {"raylet\n", "gcs_server\n"} & {*names}
    study.release()
    ends_well(process)
    study.assert_same(tmp_path / "run")


@pytest.mark.slow
def test_the_next_run_clears_up_after_kill_9_and_spares_a_living_ray(machine, study, write_study):
    with tempfile.TemporaryDirectory(dir="/tmp") as short:

        def start(out):
            study.hold()
            words = (COMMAND, "run", study.file, "--workers=1", "--out", out)
            process = machine.start(*words, TMPDIR=short)
            wait_for(lambda: parts(machine.folder / out))
            return process

        killed = start("killed")
        [left] = Path(short).glob("mcstudy-*")
        # Linux ends Ray's processes with their parent. Elsewhere, one may stay as this does.
        straggler = machine.start("sleep", 600, HOME=str(left))
        onlooker = machine.start("tail", "-f", left / "ray_bootstrap_config.yaml")
        living = start("living")
        killed.send_signal(signal.SIGKILL)
        killed.wait()
        assert left.exists()

        machine.run(COMMAND, "run", write_study(), "--serial", TMPDIR=short)
        assert not left.exists()
        assert (straggler.poll(), onlooker.poll()) == (-signal.SIGKILL, None)
        onlooker.kill()
        study.release()
        ends_well(living)
        wait_for(lambda: not machine.processes())
        assert not list(Path(short).glob("mcstudy-*"))


@pytest.mark.slow
def test_a_stuck_worker_shows_as_a_stall_and_its_work_is_handed_out_again(machine, study, tmp_path):
    hasty = "from orchestrator.execution import progress; progress.STALL_SECONDS = 0.1"
    study.hold()
    process = machine.start(*patched(hasty), "run", study.file, "--workers=2", "--out=run")
    wait_for(lambda: len(study.busy()) == 2 and parts(tmp_path / "run"))
    study.hold()
    os.kill(max(wait_for(study.busy)), signal.SIGSTOP)
    study.release()
    before, news, _ = ends_well(process).partition("1 task is long overdue")
    assert news
    assert "no result for" in before.splitlines()[-1]
    study.assert_same(tmp_path / "run")

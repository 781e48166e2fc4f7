"""Whole commands on a real local Ray, each under an audit hook that forbids other hosts."""

import os
import signal
import sys
import textwrap
from pathlib import Path

import pytest

import orchestrator
from results_store import open_run
from tests.orchestrator.execution.ray.rig import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
COMMAND = str(Path(sys.executable).with_name("mcstudy"))
# Crawls until a file appears, so a test can act mid-run.
GATED = """
import os, time

def generate(rng, n):
    if not os.path.exists(os.environ["AUDIT_FOLDER"] + "/open"):
        time.sleep(0.005)
    return rng.normal(size=n)

def truth():
    return 0.0

def mean(data):
    return data.mean()
"""


def test_the_hook_records_and_blocks_another_host(machine):
    event = "import sys; sys.audit('socket.connect', None, ('192.0.2.1', 80))"
    assert "PermissionError" in machine.start(sys.executable, "-c", event).communicate()[1]
    assert machine.log("contacts") == "192.0.2.1\n"
    (machine.audit / "contacts").unlink()


def test_two_workers_give_the_serial_bits_among_clashing_names(machine, tmp_path, rows_of):
    for name in ("workers", "estimators", "orchestrator", "numba"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong file')")
    machine.run(COMMAND, "example", "gulls")
    long = tmp_path / ("long" * 20)
    long.mkdir()
    arguments = ("run", "gulls.toml", "--replicates", 30, "--workers", 2)
    out, _ = machine.run(COMMAND, *arguments, TMPDIR=str(long), RAY_ADDRESS="127.0.0.1:1")
    assert "crassirostris" in out
    assert "default_worker.py" in machine.log("processes")
    assert "dashboard.py" not in machine.log("processes")
    assert machine.processes() == []
    serial = orchestrator.run(tmp_path / "gulls.toml", tmp_path / "s", replicates=30, serial=True)
    assert rows_of(tmp_path / "runs/gulls").equals(rows_of(serial))
    # With nothing left to do, no Ray starts.
    before = machine.log("processes").count("\n")
    assert machine.run(COMMAND, *arguments)[0] == out
    assert "ray" not in "".join(machine.log("processes").splitlines()[before:])


@pytest.mark.slow
def test_a_stop_study_survives_ctrl_c_sigterm_and_kill(
    machine, write_study, tmp_path, rows_of, monkeypatch
):
    study = write_study(GATED, "[stop]\nbias = 0.005", replicates=10**6, grid="n = [3, 10, 50]")
    out = tmp_path / "runs/study"

    def parts():
        return set(out.glob("replicates/*.parquet"))

    for workers, end, code in (
        (2, lambda id: os.killpg(id, signal.SIGINT), 130),
        (1, lambda id: os.kill(id, signal.SIGTERM), 130),
        (2, lambda id: os.kill(id, signal.SIGKILL), -9),
    ):
        before = parts()
        process = machine.start(COMMAND, "run", study, "--workers", workers)
        wait_for(lambda: parts() > before or process.poll() is not None)  # noqa: B023
        # 127.0.0.1 as /proc writes it, alone and mapped into IPv6, and ::1.
        loopback = {"0100007F", "0000000000000000FFFF00000100007F", "0" * 24 + "01000000"}
        assert set() < machine.listeners() <= loopback
        if code == -9:
            assert "running" in machine.run(COMMAND, "status", out)[0]
        end(process.pid)
        assert process.wait(60) == code
        if code == 130:
            assert machine.processes() == []
            assert "Traceback" not in process.stderr.read()
        wait_for(lambda: not machine.processes())
        assert not open_run(out).finished
    assert "state       unfinished" in machine.run(COMMAND, "status", out)[0]
    (machine.audit / "open").touch()
    machine.run(COMMAND, "run", study, "--workers", 1)
    monkeypatch.setenv("AUDIT_FOLDER", str(machine.audit))
    serial = orchestrator.run(study, tmp_path / "serial", serial=True)
    assert serial.table("cells")["replicates"].n_unique() == 3
    assert rows_of(out).equals(rows_of(serial))


@pytest.mark.slow
def test_a_crash_and_a_hang_are_named_from_an_open_session(machine, tmp_path):
    (tmp_path / "workers.py").write_text("raise SystemExit('the wrong file')")
    script = """
        import os, time
        import ray  # Before the guard is up, as a user's program might.
        import orchestrator
        from orchestrator.execution.ray.local import loopback_only

        def generate(rng, n):
            return rng.random()

        def value(data):
            return data

        def risky(data, n):
            if n == 1 and data > 0.96:
                os._exit(3)
            if n == 2 and data > 0.96:
                time.sleep(600)
            return data

        def run(name, n, **keys):
            study = {"kind": "python", "seed": 1, "replicates": 40, **keys}
            study |= {"grid": [{"n": [0, n]}]}
            return orchestrator.run(study, name, functions=[generate, risky, value])

        with loopback_only() as folder:
            ray.init(address="local", num_cpus=2, include_dashboard=False, _temp_dir=str(folder))
            try:
                run("crash", 1)
                run("hang", 2, timeout=0.5)
                assert ray.is_initialized()
            finally:
                ray.shutdown()
    """
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/script.py").write_text(textwrap.dedent(script))
    machine.run(sys.executable, "elsewhere/script.py")
    for name, n, error in (("crash", 1, "Crash"), ("hang", 2, "Timeout")):
        run = open_run(tmp_path / name)
        sql = f"SELECT replicate FROM replicates WHERE n = {n} AND estimate > 0.96 ORDER BY 1"
        guilty = run.query(sql)["replicate"].to_list()
        assert guilty
        named = run.table("failures").select("replicate", "method", "error").rows()
        assert named == [(replicate, "risky", error) for replicate in guilty]
        assert run.table("efficiency")["failures"].to_list() == [0, 0, len(guilty), 0]

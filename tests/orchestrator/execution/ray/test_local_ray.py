"""Whole commands on a real local Ray, each under an audit hook that forbids other hosts."""

import os
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import suppress
from pathlib import Path

import pytest

import orchestrator
from results_store import open_run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
COMMAND = str(Path(sys.executable).with_name("mcstudy"))
HOOK = """
import ipaddress, os, sys

def note(file, text):
    with open(os.path.join(os.environ["AUDIT_FOLDER"], file), "a") as log:
        print(text, file=log)

def hook(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    try:
        local = host in (None, "localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = False
    if not local:
        note("contacts", host)
        raise PermissionError(f"{host} is not this machine")

note("processes", " ".join(sys.orig_argv))
sys.addaudithook(hook)
"""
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


class Machine:
    """Starts commands, and knows every process that descends from them."""

    def __init__(self, folder):
        self.folder, self.audit = folder, folder / "audit"
        self.audit.mkdir()
        (self.audit / "sitecustomize.py").write_text(HOOK)
        self.environment = os.environ | {
            "AUDIT_FOLDER": str(self.audit),
            "PYTHONPATH": str(self.audit),
        }

    def start(self, *command, **variables):
        return subprocess.Popen(
            [str(word) for word in command],
            cwd=self.folder,
            env=self.environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def run(self, *command, **variables):
        process = self.start(*command, **variables)
        out, err = process.communicate(timeout=240)
        assert process.returncode == 0, err
        return out, err

    def processes(self):
        found = []
        for entry in Path("/proc").glob("[0-9]*"):
            try:
                environment, name = (
                    (entry / "environ").read_bytes(),
                    (entry / "cmdline").read_bytes(),
                )
                # Ray's workers write their title over their environment.
                inside = (entry / "cwd").readlink().is_relative_to(self.folder)
            except OSError:
                continue
            if os.fsencode(self.audit) in environment or (inside and name.startswith(b"ray::")):
                found.append(int(entry.name))
        return found

    def listeners(self):
        sockets = set()
        for id in self.processes():
            for link in Path(f"/proc/{id}/fd").glob("*"):
                with suppress(OSError):
                    sockets.add(str(link.readlink()))
        tables = [Path("/proc/net", name) for name in ("tcp", "tcp6")]
        rows = [
            line.split() for t in tables if t.exists() for line in t.read_text().splitlines()[1:]
        ]
        return {
            row[1].split(":")[0]
            for row in rows
            if row[3] == "0A" and f"socket:[{row[9]}]" in sockets
        }

    def log(self, name):
        return (self.audit / name).read_text() if (self.audit / name).exists() else ""


@pytest.fixture
def machine(tmp_path):
    machine = Machine(tmp_path)
    yield machine
    for id in machine.processes():
        with suppress(ProcessLookupError):
            os.kill(id, signal.SIGKILL)
    assert machine.log("contacts") == ""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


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
        wait_until(lambda: parts() > before or process.poll() is not None)  # noqa: B023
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
        wait_until(lambda: not machine.processes())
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

"""Whole commands, each under an audit hook that forbids other hosts."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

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

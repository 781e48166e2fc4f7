"""A study that can be held open, an S3 server and Ray processes, all on loopback."""

import ctypes
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import orchestrator
from orchestrator.execution.ray.local import loopback_only
from results_store import heartbeat
from results_store.parts.listing import list_parts
from results_store.storage import open_storage
from workers.threads import environment

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
SCRIPTS = Path(sys.executable).parent
RAY = (sys.executable, str(Path(__file__).with_name("loopback_ray.py")))
SECRET = "not-a-real-secret-key"
#: Generous, for a loaded machine. Nothing waits this long unless it fails.
LIMIT = 150

MODULE = """
import contextlib, os, signal, sys, time
from pathlib import Path
from traceback import walk_stack

SIGNALS = Path({signals!r})

def generate(rng, n):
    is_trial = any(f.f_code.co_filename.endswith("trial.py") for f, _ in walk_stack(None))
    is_worker = "serve_tasks" in " ".join(sys.orig_argv) or "RAY_JOB_ID" in os.environ
    if is_worker and not is_trial:
        if (SIGNALS / "hold").exists():
            if "simulate_blocks" not in " ".join(sys.orig_argv):  # Not in a worker's own child.
                (SIGNALS / f"busy-{{os.getppid()}}-{{os.getpid()}}").touch()
            time.sleep(0.1)
            with contextlib.suppress(FileNotFoundError):
                (SIGNALS / "die").unlink()  # Only one worker can.
                os.kill(os.getpid(), signal.SIGKILL)
        if (SIGNALS / "count").exists():
            with (SIGNALS / "count").open("a") as calls:
                calls.write(".")
        if (SIGNALS / "full").exists():
            import resource
            resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
    return rng.normal(size=n)

def truth():
    return 0.0

def mean(data):
    return data.mean()

def first(data):
    if data[0] > 2:
        raise ValueError("too large")
    return data[0]
"""
STUDY = """
kind = "python"
module = "held.py"
methods = ["mean", "first"]
seed = 8
replicates = 3000

[[grid]]
n = [5, 9]
"""


class HeldStudy:
    """Slow in workers while it is held, so that a test can break things in the middle of it."""

    def __init__(self, folder):
        self.signals = folder / "signals"
        self.signals.mkdir()
        self.file = folder / "study.toml"
        self.file.write_text(STUDY)
        (folder / "held.py").write_text(MODULE.format(signals=str(self.signals)))
        self.serial = orchestrator.run(self.file, out=folder / "serial", serial=True)

    def hold(self):
        self.release()
        (self.signals / "hold").touch()

    def release(self):
        (self.signals / "hold").unlink(missing_ok=True)
        for file in self.signals.iterdir():
            file.unlink(missing_ok=True)

    def busy(self):
        """The process ids of the workers that have been at it, each with that of its node."""
        names = [file.name.split("-") for file in self.signals.glob("busy-*")]
        return {int(worker): int(node) for _, node, worker in names}

    def count_calls(self):
        """Gives a function that counts the replicates which workers compute from now on."""
        self.release()
        (self.signals / "count").touch()
        return lambda: (self.signals / "count").stat().st_size

    def assert_same(self, out):
        """As another tool would read the run, so that nothing can hide a gap or a duplicate."""
        for folder in ("replicates", "failures"):
            got, want = (rows(run, folder) for run in (out, self.serial.path))
            assert want.height > 50
            assert_frame_equal(got, want, check_exact=True)


def rows(run, folder):
    storage = open_storage(run)
    frames = [pl.read_parquet(storage.read(f"{folder}/{name}")) for name in storage.list(folder)]
    return pl.concat(frames).drop("traceback", strict=False).sort("cell", "replicate", "method")


def parts(out):
    return list_parts(open_storage(out))


def cores_in_use(out):
    return [each.workers for each in heartbeat.living(open_storage(out))]


def wait_for(condition, *commands):
    """Fails at once if one of `commands` has ended meanwhile."""
    give_up = time.monotonic() + LIMIT
    while not (found := condition()):
        for command in commands:
            assert command.process.poll() is None or condition(), command.output
        assert time.monotonic() < give_up, [command.output for command in commands]
        time.sleep(0.1)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Command:
    """A process of its own, whose output can be read while it runs."""

    def __init__(self, folder, *words, **variables):
        self._out = folder / f"output-{time.monotonic_ns()}.txt"
        self._err = self._out.with_suffix(".err")
        values = {name: v for name, v in (os.environ | variables).items() if v is not None}
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(
                [str(word) for word in words],
                cwd=folder,
                env=values,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def output(self):
        return self._err.read_text() + self.stdout

    def ends_with(self, code):
        assert self.process.wait(LIMIT) == code, self.output
        # Ray sends the log of each node to every driver, with the label "(raylet)". A worker that
        # starts on a node which a test has just removed leaves a traceback in that log.
        own_lines = [line for line in self.output.splitlines() if "(raylet)" not in line]
        assert "Traceback" not in "\n".join(own_lines), self.output
        return self.output

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


@contextmanager
def own_ray():
    """The environment for a cluster on loopback. Whatever is started in it is ended with it."""
    with loopback_only() as folder:
        import psutil  # Ray brings it.

        # The variable keeps Ray's files in the folder, and marks the processes as ours.
        with environment({"RAY_TMPDIR": str(folder), "PATH": f"{SCRIPTS}:{os.environ['PATH']}"}):

            def is_ours(process):
                # Ray's agents and workers overwrite their environment, but log to the folder.
                with suppress(psutil.Error):
                    return process.environ().get("RAY_TMPDIR") == str(folder) or any(
                        file.path.startswith(f"{folder}/") for file in process.open_files()
                    )

            def all_ended():
                left = [p for p in psutil.process_iter() if p.pid != os.getpid() and is_ours(p)]
                for process in left:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                return not left

            try:
                yield folder
            finally:
                wait_for(all_ended)


class S3Server:
    """moto's server. It keeps its objects while it is stopped."""

    def __init__(self):
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"

    def start(self):
        from moto.server import ThreadedMotoServer

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._server = ThreadedMotoServer("127.0.0.1", self._port, verbose=False)
        self._server.start()

    def stop(self):
        self._server.stop()
        self._server._server.server_close()


@contextmanager
def s3_server():
    """With a bucket called `studies`."""
    from pyarrow import fs

    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip("under Wine, pyarrow's uploads reach the server malformed")
    server = S3Server()
    settings = dict.fromkeys(name for name in os.environ if name.startswith("AWS_")) | {
        "AWS_ACCESS_KEY_ID": "not-a-real-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": server.url,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "127.0.0.1",
    }
    with environment(settings):
        server.start()
        try:
            client = fs.S3FileSystem(
                endpoint_override=server.url, region="us-east-1", allow_bucket_creation=True
            )
            client.create_dir("studies")
            client.delete_dir_contents("studies")
            yield server
        finally:
            server.stop()

"""Runs the command on Windows, and fails if any of its processes outlives it.

With KILL set in the environment, the driver is killed as soon as it has stored a part.
"""

import json
import os
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress
from pathlib import Path

import psutil


def is_ours(process):
    """The system starts some processes of its own, such as a console or Wine's desktop."""
    with suppress(psutil.Error):
        return not Path(process.exe()).is_relative_to(os.environ["SYSTEMROOT"])
    return False


command = subprocess.Popen([Path(sysconfig.get_path("scripts"), "mcstudy"), *sys.argv[1:]])
started, give_up = set(), time.monotonic() + 900
while command.poll() is None:
    with suppress(psutil.Error):
        started.update(psutil.Process(command.pid).children(recursive=True))
    if "KILL" in os.environ and any(Path().glob("runs/*/replicates/[!.]*")):
        with suppress(OSError, ValueError):  # The driver may be replacing its file.
            [heartbeat] = Path().glob("runs/*/drivers/*.json")
            psutil.Process(json.loads(heartbeat.read_bytes())["process"]).kill()
            command.wait()
    if time.monotonic() > give_up:
        command.kill()
    time.sleep(0.3)
_, left = psutil.wait_procs(filter(is_ours, started), 120)
for process in left:
    with suppress(psutil.Error):
        print("Left running:", process.cmdline(), file=sys.stderr)
        process.kill()
sys.exit(99 if left else command.returncode)

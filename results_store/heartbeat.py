"""`drivers/NAME.json`: a file that each running driver rewrites regularly, to show it is alive.

A worker checks that its driver's file exists before it writes results. If the file is missing, the
worker's machine lacks the shared disk or the run has been moved, and the results would be written
to the wrong place.
"""

import json
import os
import socket
import time
from contextlib import suppress
from dataclasses import asdict, dataclass

from results_store.storage import Storage

INTERVAL_SECONDS = 2.0
_STALE_SECONDS = 30.0


@dataclass(frozen=True)
class Heartbeat:
    workers: int = 0
    per_second: float | None = None
    seconds_left: float | None = None
    #: A hash of the user's code and methods that the driver runs.
    code: str = ""


def file_of(driver: str) -> str:
    return f"drivers/{driver}.json"


def beat(storage: Storage, driver: str, heartbeat: Heartbeat) -> None:
    sender = {"time": time.time(), "host": socket.gethostname(), "process": os.getpid()}
    storage.write(file_of(driver), json.dumps({"progress": asdict(heartbeat), **sender}).encode())


def living(storage: Storage) -> list[Heartbeat]:
    """The heartbeats of the drivers that are still running."""
    names = (name.removesuffix(".json") for name in storage.list("drivers"))
    return [found for name in names if (found := of_driver(storage, name))]


def of_driver(storage: Storage, driver: str) -> Heartbeat | None:
    """The heartbeat of one driver, or None if that driver is not running."""
    with suppress(FileNotFoundError, ValueError, TypeError, KeyError):
        sign = json.loads(storage.read(file_of(driver)))
        if sign["host"] == socket.gethostname() and not _exists(max(sign["process"], 1)):
            return None
        if time.time() - sign["time"] < _STALE_SECONDS:
            return Heartbeat(**sign["progress"])
    return None


def _exists(process: int) -> bool:
    import psutil

    return psutil.pid_exists(process)


def together(drivers: list[Heartbeat]) -> Heartbeat | None:
    """Combine the progress of several drivers.

    Shards run at the same time, so their speeds add up and the slowest one sets the time left.
    """
    if not drivers:
        return None
    return Heartbeat(
        sum(each.workers for each in drivers),
        sum(each.per_second or 0 for each in drivers) or None,
        max((each.seconds_left for each in drivers if each.seconds_left is not None), default=None),
    )

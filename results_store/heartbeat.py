"""`drivers/NAME.json`: a sign of life from each process that is running the study.

Workers look for their driver's file before they write. One that cannot see it is on a machine
without the shared disk, or the run has been moved, and its results would go astray.
"""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass

from results_store.storage import Storage

INTERVAL_SECONDS = 2.0
_STALE_SECONDS = 30.0


@dataclass(frozen=True)
class Heartbeat:
    time: float
    workers: int
    per_second: float | None
    seconds_left: float | None


def file_of(driver: str) -> str:
    return f"drivers/{driver}.json"


def beat(storage: Storage, driver: str, heartbeat: Heartbeat) -> None:
    storage.write(file_of(driver), json.dumps(asdict(heartbeat) | {"time": time.time()}).encode())


def living(storage: Storage) -> list[Heartbeat]:
    found = []
    for name in storage.list("drivers"):
        with suppress(FileNotFoundError, ValueError, TypeError):
            found.append(Heartbeat(**json.loads(storage.read(f"drivers/{name}"))))
    return [each for each in found if time.time() - each.time < _STALE_SECONDS]

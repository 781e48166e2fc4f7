"""`postponed/`: the replicates that were stopped for lack of time, which a run computes last.

Each is an empty file, whose name says all. The files change only the order of the work.
"""

import re
from contextlib import suppress
from typing import NamedTuple

from results_store.storage import Storage

_FOLDER = "postponed"
_NAME = re.compile(r"(\w+)-(\d+)-(\d+)ms")


class Postponed(NamedTuple):
    cell: str
    replicate: int
    #: How long it had run when it was stopped.
    seconds: float


def record_postponed(storage: Storage, each: Postponed) -> None:
    storage.write(f"{_FOLDER}/{each.cell}-{each.replicate}-{round(1000 * each.seconds)}ms", b"")


def read_postponed(storage: Storage) -> list[Postponed]:
    found = filter(None, map(_NAME.fullmatch, storage.list(_FOLDER)))
    return [Postponed(each[1], int(each[2]), int(each[3]) / 1000) for each in found]


def clear_postponed(storage: Storage) -> None:
    for name in storage.list(_FOLDER):
        storage.delete(f"{_FOLDER}/{name}")
    if folder := storage.local_path(_FOLDER):
        with suppress(OSError):
            folder.rmdir()

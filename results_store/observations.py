"""`inputs/observed/`: the files that a user's code was seen to read or write while it ran.

Each observation is a small file of its own, which is written before any row that depends on it.
So an observation is never lost when a process is killed, and workers need not talk to each other.
"""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from results_store.storage import Storage

FOLDER = "inputs/observed"
#: In place of a function: the code writes the file, so the file is not one of its inputs.
WRITTEN = ""


class Observation(NamedTuple):
    #: From the study's folder, or a full path if the file lies far from that folder.
    path: str
    #: The function that was running, or `WRITTEN`.
    function: str
    #: The hash of the file's content when this function first read it.
    digest: str = ""
    #: The file's name in a copy of the user's code, or "" if it has no place there.
    name: str = ""


def add(storage: Storage, observation: Observation) -> Observation:
    """Store an observation unless the run has one for this path and function. Return the run's."""
    file = _file_of(observation.path, observation.function)
    if not (known := _read(storage, file)):
        storage.write(file, json.dumps(observation).encode(), replace=storage.exists(file))
    return known or _read(storage, file) or observation


def read_all(storage: Storage) -> list[Observation]:
    files = [f"{FOLDER}/{name}" for name in storage.list(FOLDER) if name.endswith(".json")]
    with ThreadPoolExecutor(16) as pool:
        return sorted(filter(None, pool.map(lambda file: _read(storage, file), files)))


def is_read(storage: Storage, path: str, function: str) -> bool:
    return storage.exists(_file_of(path, function))


def is_written(storage: Storage, path: str) -> bool:
    return storage.exists(_file_of(path, WRITTEN))


def copy_of(digest: str) -> str:
    """Where the run keeps the content of an observed file."""
    return f"{FOLDER}/{digest}"


def clear(storage: Storage) -> None:
    for name in storage.list(FOLDER):
        storage.delete(f"{FOLDER}/{name}")


def _file_of(path: str, function: str) -> str:
    key = hashlib.sha256(json.dumps([path, function]).encode()).hexdigest()[:24]
    return f"{FOLDER}/{key}.json"


def _read(storage: Storage, file: str) -> Observation | None:
    with suppress(FileNotFoundError, ValueError, TypeError):
        return Observation(*json.loads(storage.read(file)))
    return None

"""The files of a user's code, in the form in which they travel to workers and into the run."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from estimators.errors import InputError
from results_store import observations
from results_store.manifest import CodeRecord
from results_store.storage import Storage

#: The file that holds functions which were passed in place of a module.
PICKLED = "functions.pickle"
#: Files are copied into a run until they come to this size. Others are watched where they lie.
MOST_COPIED_BYTES = 256 << 20
#: Stands in place of the hash of a file that does not exist.
ABSENT = "absent"


@dataclass(frozen=True)
class UserCode:
    #: The file that defines the functions.
    main: str
    #: The name and content of each file that travels. A module is named as it is imported, as in
    #: `proj/fit.py`, and a data file by its path from `folder`.
    files: tuple[tuple[str, bytes], ...]
    #: Where the study's module stood when the study was read.
    folder: str
    #: The names of the data files. Those that are not in `files` do not travel.
    data: tuple[str, ...] = ()
    #: The full path of each file that does not lie at its name in `folder`.
    places: tuple[tuple[str, str], ...] = ()
    #: Differs for each reading of a study. A process then loads the code afresh for each run, and
    #: nothing that the code cached in an earlier run is used.
    token: str = ""
    #: The data file that defines functions in R, if there is one. It may be `main` too.
    r_module: str = ""

    @property
    def sources(self) -> dict[str, bytes]:
        """The Python modules among the files."""
        return {name: text for name, text in self.files if name not in (*self.data, PICKLED)}

    def place_of(self, name: str) -> Path:
        return Path(self.folder, dict(self.places).get(name, name))


def read_code(storage: Storage, record: CodeRecord | None, token: str = "") -> UserCode | None:
    """The run's copy of the code, without the files that the code has been seen to write."""
    if record is None:
        return None
    written = {name for name in record.data if observations.is_written(storage, name)}
    files = []
    for name in (name for name in record.files if name not in written):
        content = None
        with suppress(FileNotFoundError):
            content = storage.read(record.path_of(name))
        digest = record.copies[name][1] if name in record.copies else None
        if content is None or digest not in (None, hashlib.sha256(content).hexdigest()):
            raise InputError(
                f"{storage.location}: {record.path_of(name)} is missing or damaged. "
                "Run the study again to restore it; no replicate is lost."
            )
        files.append((name, content))
    data = tuple(name for name in record.data if name not in written)
    places = tuple(sorted(record.places.items()))
    return UserCode(record.main, tuple(files), record.folder, data, places, token, record.r_module)


def file_digest(path: Path) -> str | None:
    """A short hash of a file's content, or None if the file cannot be read."""
    try:
        return _file_digest(path, state_of(path))
    except OSError:
        return None


def state_of(path: str | Path) -> tuple[int, int, int] | None:
    """A file's times of change and its size. They differ after any write to the file."""
    try:
        found = Path(path).stat()
    except (OSError, ValueError):
        return None
    return found.st_mtime_ns, found.st_ctime_ns, found.st_size


def cached_again(function: Any, options: dict[str, Any]) -> Any:
    """Unpickles a function under `lru_cache`, which pickle itself would send by name only."""
    return lru_cache(**options)(function)


def _file_digest(path: Path, state: tuple[int, int, int] | None) -> str:
    # A small file is always read, since two quick writes can leave it with the same times.
    return (_hash_once if state and state[2] > 1 << 20 else _hash_once.__wrapped__)(path, state)


@lru_cache(maxsize=4096)
def _hash_once(path: Path, state: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]

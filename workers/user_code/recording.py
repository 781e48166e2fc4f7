"""Stores in the run what the observer has seen, before any row that depends on it is written."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary

from estimators.errors import InputError
from results_store import observations
from results_store.observations import WRITTEN, Observation
from results_store.storage import open_storage
from workers.user_code.files import ABSENT, MOST_COPIED_BYTES, file_digest, state_of
from workers.user_code.loader import Loaded

T = TypeVar("T")


@dataclass(frozen=True)
class RunFiles:
    """Where observations are stored, and what the run expects to find in the files it knows."""

    location: str
    #: See `CodeRecord.watched`.
    digests: Mapping[str, str]


def recorded(code: Loaded, run: RunFiles | None, compute: Callable[[], T]) -> T:
    """Call `compute`, which runs the user's code, and store what the code read and wrote.

    Raises `InputError` if a file that the code uses was changed by anything but the code itself.
    """
    result = compute()
    if run and (code.observer.files or code.observer.written):
        if code not in _recorders or _recorders[code].run != run:
            _recorders[code] = _Recorder(run)
        _recorders[code].record(code, compute)
    return result


class _Recorder:
    def __init__(self, run: RunFiles) -> None:
        self.run, self._storage = run, open_storage(run.location)
        self._stored_reads, self._room = 0, MOST_COPIED_BYTES
        self._stored_writes: set[str] = set()

    def record(self, code: Loaded, compute_again: Callable[[], object]) -> None:
        observer = code.observer
        changed = {
            path
            for path in (observer.take_opened() | observer.named) - observer.written
            if self._has_changed(code, path)
        }
        for path, function in list(islice(observer.reads, self._stored_reads, None)):
            self._stored_reads += 1
            if path not in observer.written and not self._store_read(code, path, function):
                changed.add(path)
        if changed:
            # Either the user has edited the file, or the code writes it in a way that Python cannot
            # see. Compute the block again: only a file that the code writes will change again.
            before = {path: state_of(path) for path in changed}
            compute_again()
            observer.written |= {
                path
                for path in changed
                if state_of(path) != before[path]
                or observations.is_written(self._storage, code.key_of(path))
            }
        for path in observer.written - self._stored_writes:
            if path in observer.files:
                observations.add(self._storage, Observation(code.key_of(path), WRITTEN))
            self._stored_writes.add(path)
        if edited := sorted(changed - observer.written):
            raise InputError(
                f"{code.key_of(edited[0])} has changed while the run was using it. No replicate "
                "that may have read the new content is stored. Run the study again to go on."
                + " Restart Python first."
                * edited[0].endswith((".so", ".pyd"))
            )

    def _has_changed(self, code: Loaded, path: str) -> bool:
        """Whether a file has other content than when this process first saw it."""
        seen = code.observer.files[path]
        if seen.is_new or (state := state_of(path)) in (seen.state, None):
            return False
        seen.state = state
        expected = seen.digest or self.run.digests.get(code.key_of(path))
        return file_digest(Path(path)) != expected

    def _store_read(self, code: Loaded, path: str, function: str) -> bool:
        """Returns false if the file's content is not the one that the rest of the run has read."""
        seen, key = code.observer.files[path], code.key_of(path)
        assert seen.digest is not None
        expected = self.run.digests.get(key)
        if expected == ABSENT and seen.is_new:
            code.observer.written.add(path)
            return True
        if expected is None and (seen.is_new or (seen.digest != ABSENT and not state_of(path))):
            # A new or temporary file was made by the code, and is no input. But if another worker
            # has already recorded it as an input, then the user has edited it during the run.
            return not observations.is_read(self._storage, key, function)
        if expected not in (None, seen.digest):
            # A missing file is not an edit. The user's code raises its own error if it needs it.
            return seen.digest == ABSENT
        name = code.copy_name_of(path)
        first = observations.add(self._storage, Observation(key, function, seen.digest, name))
        if name and path not in code.observer.named:
            self._copy(Path(path), seen.digest)
        return (expected or first.digest) == seen.digest

    def _copy(self, path: Path, digest: str) -> None:
        """Keep the content in the run, so that `replay` does not need the original."""
        size = (state_of(path) or (0, 0, self._room + 1))[2]
        if size <= self._room:
            self._room -= size
            if not self._storage.exists(copy := observations.copy_of(digest)):
                content = path.read_bytes()
                if hashlib.sha256(content).hexdigest().startswith(digest):
                    self._storage.write(copy, content)


_recorders: WeakKeyDictionary[Loaded, _Recorder] = WeakKeyDictionary()

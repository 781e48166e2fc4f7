"""A run in a folder on disk."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from results_store.storage.protocol import Entry, StorageError

T = TypeVar("T")
#: Windows refuses to replace, delete or move what another process has open, even to read it.
_OPEN_FILES_ARE_LOCKED = sys.platform == "win32"
_LOCK_SECONDS = 10.0


class Folder:
    def __init__(self, location: str) -> None:
        self._root = Path(location).expanduser().resolve()
        self.location = str(self._root)

    def list(self, folder: str = "") -> dict[str, Entry]:
        found = {}
        with (
            suppress(FileNotFoundError),
            self._naming_errors("read"),
            os.scandir(self._root / folder) as entries,
        ):
            for entry in entries:
                # Another driver may delete a file between the listing and its size.
                with suppress(FileNotFoundError):
                    if not entry.name.startswith("."):
                        status = entry.stat()
                        found[entry.name] = Entry(status.st_size, status.st_mtime_ns)
        return found

    def exists(self, name: str) -> bool:
        with self._naming_errors("read"):
            return _retrying((self._root / name).exists)

    def read(self, name: str, start: int = 0) -> bytes:
        def get() -> bytes:
            with (self._root / name).open("rb") as file:
                file.seek(start)
                return file.read()

        with self._naming_errors("read"):
            return _retrying(get)

    def write(self, name: str, content: bytes, *, replace: bool = True) -> None:
        path = self._root / name
        hidden = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with self._naming_errors("write to", missing_is_expected=False):
                path.parent.mkdir(parents=True, exist_ok=True)
                with hidden.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if replace or not _claim(path, hidden):
                    _retrying(lambda: hidden.replace(path))
                _sync_folder(path.parent)
        finally:
            with suppress(OSError):
                hidden.unlink()

    def delete(self, name: str) -> None:
        with self._naming_errors("write to"):
            _retrying(lambda: (self._root / name).unlink(missing_ok=True))

    def local_path(self, name: str) -> Path | None:
        return self._root / name

    def sweep(self, folder: str) -> None:
        for path in (self._root / folder).glob(".*.tmp"):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > 3600:
                    path.unlink()

    def set_aside(self) -> str:
        number = 1
        while (target := Path(f"{self._root}.old-{number}")).exists():
            number += 1
        with self._naming_errors("move"):
            _retrying(lambda: self._root.rename(target))
        return str(target)

    @contextmanager
    def _naming_errors(self, verb: str, missing_is_expected: bool = True) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if missing_is_expected and isinstance(error, FileNotFoundError):
                raise
            raise StorageError(f"Cannot {verb} {self.location}: {error.strerror}.") from error


def _retrying(action: Callable[[], T]) -> T:
    """Call `action`, and retry for a few seconds after two kinds of temporary error.

    On Windows, another process may have locked the file. On NFS, a file handle becomes stale when
    the file is replaced.
    """
    give_up = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            return action()
        except OSError as error:
            is_locked = _OPEN_FILES_ARE_LOCKED and isinstance(error, PermissionError)
            if not (is_locked or error.errno == errno.ESTALE) or time.monotonic() > give_up:
                raise
        time.sleep(0.05)


def _claim(path: Path, hidden: Path) -> bool:
    """Create `path` as a hard link to `hidden`, unless `path` exists already.

    Returns whether `path` exists afterwards. It does not if the file system has no hard links.
    """
    try:
        os.link(hidden, path)
    except OSError:
        return path.exists()
    return True


def _sync_folder(folder: Path) -> None:
    # Flush the folder, so that a power cut cannot lose a rewritten part after its original has been
    # deleted. Windows and some network disks cannot flush a folder, so ignore errors.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

"""What a run needs from the place that holds its files."""

from pathlib import Path
from typing import NamedTuple, Protocol

#: How long to keep retrying when storage that worked earlier stops answering.
PATIENCE_SECONDS = 60.0


class StorageError(OSError):
    """Storage is full or unreachable. Finished work is safe, and the same command resumes it."""


class NoAnswer(StorageError):
    """Storage has never answered this process. It is unreachable, or a setting is wrong."""


class Entry(NamedTuple):
    size: int
    #: When it was last written, in nanoseconds by the store's clock.
    date: int


class Storage(Protocol):
    """Files named by their path inside the run. A missing one raises `FileNotFoundError`."""

    location: str

    def list(self, folder: str = "") -> dict[str, Entry]:
        """The folder's files by name, without hidden ones. Empty if the folder does not exist."""

    def exists(self, name: str) -> bool: ...

    def read(self, name: str, start: int = 0) -> bytes: ...

    def write(self, name: str, content: bytes, *, replace: bool = True) -> None:
        """Write a file atomically. If `replace` is false, an existing file is left unchanged."""

    def delete(self, name: str) -> None: ...

    def local_path(self, name: str) -> Path | None: ...

    def sweep(self, folder: str) -> None:
        """Delete old temporary files, which killed processes have left behind."""

    def set_aside(self) -> str:
        """Move the whole run to a new location beside this one, and return that location."""

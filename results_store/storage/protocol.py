"""What a run needs from the place that holds its files."""

from pathlib import Path
from typing import NamedTuple, Protocol

#: How long a store that has answered before may be away until the run gives up.
PATIENCE_SECONDS = 60.0


class StorageError(OSError):
    """Storage is full or away. Nothing finished is lost, and the same command goes on."""


class NoAnswer(StorageError):
    """The store has never served this process: it is away, or a setting is wrong."""


class Entry(NamedTuple):
    size: int
    #: When it was last written, in nanoseconds by the store's clock.
    date: int


class Storage(Protocol):
    """Files named by their path inside the run. A missing one raises `FileNotFoundError`."""

    location: str

    def list(self, folder: str = "") -> dict[str, Entry]:
        """By name, what a folder holds, hidden files aside. Empty if there is none."""

    def exists(self, name: str) -> bool: ...

    def read(self, name: str, start: int = 0) -> bytes: ...

    def write(self, name: str, content: bytes, *, replace: bool = True) -> None:
        """The file appears whole or not at all. Without `replace`, one that exists is kept."""

    def delete(self, name: str) -> None: ...

    def local_path(self, name: str) -> Path | None: ...

    def sweep(self, folder: str) -> None:
        """Remove what writers that were killed long ago left behind."""

    def set_aside(self) -> str:
        """Move everything to a new place beside this one, and return that place."""

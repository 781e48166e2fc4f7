"""Listing a run's parts. Their names and sizes are enough to tell if a cached table is current."""

from results_store.storage import Storage
from results_store.storage.protocol import Entry

REPLICATES = "replicates"
#: The folder for replicates that were computed, but that the current study does not ask for.
SPARE = "spare"


def list_parts(storage: Storage) -> dict[str, Entry]:
    return list_files(storage, REPLICATES, SPARE)


def list_files(storage: Storage, *folders: str) -> dict[str, Entry]:
    return {
        f"{folder}/{name}": entry
        for folder in folders
        for name, entry in sorted(storage.list(folder).items())
        if name.endswith(".parquet")
    }

"""The names and sizes of a run's parts, which is all that a cached table must be checked with."""

from results_store.storage import Storage
from results_store.storage.protocol import Entry

REPLICATES = "replicates"
#: Holds what was computed, but the study as it now stands does not ask for.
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

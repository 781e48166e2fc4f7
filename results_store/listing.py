"""The names and sizes of a run's parts, which is all that a cached table must be checked with."""

from results_store.storage import Storage

REPLICATES = "replicates"
#: Holds what was computed, but the study as it now stands does not ask for.
SPARE = "spare"


def list_parts(storage: Storage) -> dict[str, int]:
    return {
        f"{folder}/{name}": size
        for folder in (REPLICATES, SPARE)
        for name, size in sorted(storage.list(folder).items())
        if name.endswith(".parquet")
    }

"""Where a run's files live: a folder on disk, or a prefix on S3."""

import os

from estimators.errors import InputError
from results_store.storage.folder import Folder
from results_store.storage.protocol import Storage, StorageError

__all__ = ["Storage", "StorageError", "open_storage"]


def open_storage(location: str | os.PathLike[str]) -> Storage:
    location = os.fspath(location)
    if location.startswith("s3://"):
        # Imported late, since pyarrow is slow to load.
        from results_store.storage.s3 import Bucket

        return Bucket(location)
    if "://" in location:
        raise InputError(f"{location}: a run lives in a folder or at s3://BUCKET/PREFIX.")
    return Folder(location)

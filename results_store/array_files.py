"""Arrays stored once for each cell: data from users' files, and what a kind's `prepare` made."""

import io
import zipfile

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from results_store.storage import Storage, StorageError


def write_arrays(storage: Storage, name: str, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for key, values in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                np.save(file, values, allow_pickle=False)
    storage.write(f"inputs/{name}", buffer.getvalue())


def read_arrays(storage: Storage, name: str | None) -> Arrays:
    if name is None:
        return {}
    try:
        return _unpacked(storage.read(f"inputs/{name}"))
    except StorageError:
        raise
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
        raise InputError(
            f"{storage.location}: inputs/{name} is missing or damaged. "
            "Run the study again to restore it; no replicate is lost."
        ) from None


def _unpacked(content: bytes) -> Arrays:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        # A damaged length in the zip's directory can hide the members after it. So compare their
        # number with the count in the zip's last record.
        is_whole = min(len(members), 0xFFFF) == int.from_bytes(content[-12:-10], "little")
        if not is_whole or any(each.compress_type for each in members):
            raise zipfile.BadZipFile
        # zipfile checks a member's checksum only when all of it is read. numpy may stop early, so
        # read the bytes first.
        return {
            each.filename.removesuffix(".npy"): np.load(
                io.BytesIO(archive.read(each)), allow_pickle=False
            )
            for each in members
        }

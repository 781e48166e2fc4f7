"""Arrays that a run keeps once per cell: data from users' files, and what a kind prepared."""

import io
import zipfile

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from results_store.storage import Storage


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
        with np.load(io.BytesIO(storage.read(f"inputs/{name}")), allow_pickle=False) as archive:
            return dict(archive)
    except (FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{storage.location}: inputs/{name} is missing or damaged. "
            "Run the study again to restore it; no replicate is lost."
        ) from None

"""Hashes of values, blind to how they were spelt, ordered or saved."""

import base64
import hashlib
import json
from typing import Any

import numpy as np

from estimators.arrays import Arrays
from orchestrator.study.validation import whole_numbers


def hash_values(values: Any) -> str:
    """128 bits in hexadecimal. Changing this would change every cell's streams."""
    text = json.dumps(whole_numbers(values), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def hash_arrays(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.shape]).encode())
        if array.dtype.kind == "U":
            digest.update(json.dumps(array.tolist()).encode())
        else:
            # Adding zero turns -0.0 into 0.0, and NaN has many patterns of bits.
            numbers = array.astype("<f8") + 0.0
            digest.update(np.where(np.isnan(numbers), np.nan, numbers).tobytes())
    return digest.hexdigest()[:32]


def cell_id(key: str) -> str:
    """Starts with a letter, so that no spreadsheet takes it for a number."""
    return "c" + base64.b32encode(bytes.fromhex(key)).decode().lower()[:10]

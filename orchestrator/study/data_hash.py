"""The hash of a cell's data. It does not depend on the order or the numeric type of the arrays."""

import hashlib
import json

import numpy as np

from estimators.arrays import Arrays


def hash_arrays(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.shape]).encode())
        if array.dtype.kind == "U":
            digest.update(json.dumps(array.tolist()).encode())
        else:
            # Equal numbers must give equal bytes. Adding zero turns -0.0 into 0.0, and `where`
            # gives every NaN the same bits.
            numbers = array.astype("<f8") + 0.0
            digest.update(np.where(np.isnan(numbers), np.nan, numbers).tobytes())
    return digest.hexdigest()[:32]

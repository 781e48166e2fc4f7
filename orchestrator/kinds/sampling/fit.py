"""A user's frequencies of counts, beside those of a Poisson and of a negative binomial."""

from typing import Any

import numpy as np

from estimators.sampling.fitting import class_chances, class_starts, negative_binomial_k
from workers.kinds.sampling.frequencies import Frequencies


def fit_rows(found: Frequencies) -> list[dict[str, Any]]:
    """A row for each class of counts. The last is open, so each column adds up to the units."""
    starts, mean = class_starts(found.counts[-1]), found.total / found.units
    k = negative_binomial_k(found.counts, found.frequencies)
    classes = np.searchsorted(starts, found.counts, side="right") - 1
    columns = {
        "count": starts,
        "up_to": np.append(starts[1:] - 1, np.nan),
        "observed": np.bincount(classes, found.frequencies, len(starts)),
        "poisson": found.units * class_chances(starts, mean),
        "negative_binomial": found.units * class_chances(starts, mean, k),
    }
    rest = {"k": k, "reason": "no more variable than Poisson" if np.isnan(k) else None}
    return [
        dict(zip(columns, row, strict=True)) | rest for row in zip(*columns.values(), strict=True)
    ]

"""Counts: Iwao's line.

`estimate dispersion --iwao` on negative binomial counts with one k, so that α is 0 and β is
1 + 1/k. The groups' means rise by equal factors.
"""

import numpy as np
from listening import listening, sheet_of

from orchestrator.kinds.sampling.dispersion import estimate_dispersion


def generate(rng, groups, units, lowest, highest, inverse_k, setting, spread=0.0):
    means = np.geomspace(lowest, highest, groups).repeat(units)
    if inverse_k:
        shape = 1 / (inverse_k * rng.uniform(1 - spread, 1 + spread, groups)).repeat(units)
        means = rng.gamma(shape, means / shape)
    return {"group": np.arange(groups).repeat(units), "count": rng.poisson(means)}


def truth(inverse_k):
    return {"alpha": 0.0, "beta": 1 + inverse_k}


def iwao(columns):
    with listening() as heard:
        table = estimate_dispersion(sheet_of(**columns), count="count", by=["group"], iwao=True)
    row, warned = table.row(0, named=True), any("too narrow" in text for text in heard)
    return {
        name: {
            "estimate": row[name],
            "lower": row[f"{name}_lower"],
            "upper": row[f"{name}_upper"],
            "warned": warned,
        }
        for name in ("alpha", "beta")
    }

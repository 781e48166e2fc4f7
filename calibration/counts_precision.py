"""Counts: the units that a survey needs.

`estimate dispersion --precision 0.2` on a pilot of negative binomial counts in three equal strata,
whose means are as 1 to 2 to 3. A survey of the size that it advises is then drawn. The coverage is
the share of surveys whose mean is within 20% of the truth.
"""

import numpy as np
from listening import listening, sheet_of

from orchestrator.kinds.sampling.dispersion import estimate_dispersion

PRECISION = 0.2
SHAPE = np.array([0.5, 1.0, 1.5])


def draw(rng, strata, mean, k):
    return rng.negative_binomial(k, k / (k + mean * SHAPE[strata]))


def generate(rng, pilot, mean, k, setting):
    strata = np.arange(pilot) % 3
    return {"zone": strata, "count": draw(rng, strata, mean, k)}


def truth(mean):
    return {"units_needed": mean, "units_needed_stratified": mean}


def precision(columns, rng, mean, k):
    with listening() as heard:
        table = estimate_dispersion(
            sheet_of(**columns), count="count", stratum="zone", precision=PRECISION
        )
    simple, stratified = table.select(*truth(mean)).row(0)
    estimates = dict.fromkeys(truth(mean), np.nan)
    if simple:
        estimates["units_needed"] = draw(rng, rng.integers(3, size=simple), mean, k).mean()
    if stratified:
        strata = np.arange(stratified) % 3
        totals = np.bincount(strata, draw(rng, strata, mean, k))
        estimates["units_needed_stratified"] = np.mean(totals / np.bincount(strata))
    margin, warned = PRECISION * mean, any("pilot" in text for text in heard)
    return {
        name: {
            "estimate": found,
            "lower": found - margin,
            "upper": found + margin,
            "warned": warned,
        }
        for name, found in estimates.items()
    }

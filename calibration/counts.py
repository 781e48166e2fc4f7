"""Counts: random scatter.

`estimate dispersion` on Poisson counts. `standardised_morisita` is taken to reject randomness
beyond ±0.5; where it does so too often, the command gives a note. `chi_square_p_value` is kept only
to compare with other tools, and `estimate overlap` prints no interval or test.
"""

import logging

import numpy as np
from listening import listening, sheet_of

from orchestrator.kinds.sampling.dispersion import estimate_dispersion


def generate(rng, units, individuals, setting):
    return rng.multinomial(individuals, np.full(units, 1 / units))


def dispersion(counts):
    with listening(logging.INFO) as heard:
        row = estimate_dispersion(sheet_of(count=counts)).row(0, named=True)
    scaled = row["standardised_morisita"]
    return {
        "test of random scatter": {
            "estimate": row["morisita"],
            "p_value": row["p_value"],
            "warned": False,
        },
        "standardised_morisita": {
            "estimate": scaled,
            "p_value": float(abs(scaled) < 0.5),
            "warned": any("standardised_morisita" in text for text in heard),
        },
    }

"""Sampling studies.

A study of the kind `sampling` prints no interval for a design: it measures how well they cover.
It does print a Monte Carlo error beside each figure. Here a data set is a whole study of 1,000
stratified samples, and the interval is a figure of its table `dispersion` ± 1.96 MCSE.
"""

import numpy as np
import polars as pl

from estimators.sampling.designs import design, sample_indices
from estimators.sampling.dispersion import total_and_pairs
from estimators.sampling.populations import population_of
from results_store.tables.sampling.dispersion import build
from results_store.tables.source import Source, SourceCell

SAMPLES = 1000
INDICES = ("between", "within", "product")


def parameters(mean, k, units):
    strata = {"means": [mean / 2, mean, 1.5 * mean], "weights": [1 / 3] * 3}
    return strata | {"distribution": "negative_binomial", "k": k, "units": units}


def generate(rng, mean, k, units, setting):
    plan = design("stratified", population_of(parameters(mean, k, units), {}), units)
    return np.array(total_and_pairs(plan.sample(rng, SAMPLES).counts))


def truth(mean, k, units):
    population = population_of(parameters(mean, k, units), {})
    return dict(zip(INDICES, sample_indices("stratified", population, units), strict=True))


def dispersion(sums, mean, k, units):
    keys = {"cell": "only", "method": "stratified", "estimand": "dispersion"}
    rows = pl.LazyFrame(keys | {"total": sums[0], "pairs": sums[1]})
    cell = SourceCell("only", parameters(mean, k, units), ("stratified",), SAMPLES)
    unused = dict.fromkeys(["data", "prepared", "table", "reference"])
    source = Source([cell], lambda: iter([rows]), level=0.95, mcse="general", **unused)
    row = build(source).row(0, named=True)
    margins = {name: 1.96 * row[f"{name}_mcse"] for name in INDICES}
    return {
        name: {"estimate": row[name], "lower": row[name] - margin, "upper": row[name] + margin}
        for name, margin in margins.items()
    }

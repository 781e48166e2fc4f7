"""Synthetic samples with no fault, and with harmless extra columns, seldom draw a warning."""

import os

import numpy as np
import pytest
from scipy.stats import binom

#: More give a closer figure: MCSTUDY_CLEAN_SAMPLES=1000.
SAMPLES = int(os.environ.get("MCSTUDY_CLEAN_SAMPLES", 70))


def harmless(rng, size):
    return {
        "tag": rng.permutation(size) + 100,
        "species": rng.choice(["oak", "ash", "elm"], size, p=[0.6, 0.3, 0.1]),
        "observer": np.sort(rng.choice(["A", "B", "C"], size)),
        "team": np.arange(size) % 2,
        "eggs": rng.poisson(2, size),
        "height": rng.lognormal(2, 0.5, size).round(1),
        "year": np.full(size, 2021),
        "comment": np.where(rng.random(size) < 0.1, rng.choice(["wet", "checked"], size), ""),
    }


def a_map(rng, size):
    x, y = rng.uniform(0, 100, (2, size))
    ground = rng.choice(["--window 0,100,0,100", "--outline hull"])
    return "estimate spacing", {"x": x, "y": y}, ground


def distances(rng, size):
    return "estimate spacing", {"distance": rng.weibull(rng.choice([1, 2, 4]), size) * 5}, ""


def counts(rng, size):
    mean, k = rng.choice([0.5, 3, 30]), rng.choice([0.3, 1, 1000])
    values = rng.negative_binomial(k, k / (k + mean), size)
    return "estimate dispersion", {"count": values, "present": (values > 0) * 1}, ""


def species(rng, size):
    table = {"count": rng.negative_binomial(0.7, 0.2, 3 * size)}
    table |= {"kind": np.tile(["a", "b", "c"], size), "quadrat": np.repeat(np.arange(size), 3)}
    return "estimate overlap", table, "--by kind --unit quadrat"


def plotless(rng, size):
    order, density = rng.choice([1, 2, 3]), rng.choice([1, rng.choice([1, 9])], (size, 1))
    squares = rng.gamma(order, 40 / density, (size, 4))
    table = {f"q{k + 1}": np.sqrt(own).round(3) + 0.01 for k, own in enumerate(squares.T)}
    return "estimate density", table, f"--order {order}"


def replicates(rng, size):
    estimates = rng.standard_t(rng.choice([5, 100]), 4 * size)
    table = {"rep": np.repeat(np.arange(2 * size), 2), "method": np.tile(["a", "b"], 2 * size)}
    table |= {"estimate": estimates, "rejected": np.abs(estimates) > 1.96}
    return "summarise", table, "--truth 0"


def squares(rng, size):
    x, y = np.indices((12, size // 12 + 5)).reshape(2, -1)
    covariate = rng.lognormal(0, 0.5, len(x))
    table = {"x": x, "y": y, "w": covariate, "z": covariate + rng.normal(size=len(x))}
    options = "--response z --covariates w --knots 0 --x x --y y --transform identity"
    return "estimate regression", table, options


@pytest.mark.slow
def test_at_most_one_clean_sample_in_a_hundred_draws_a_warning(command):
    makers, warned = (a_map, distances, counts, species, plotless, replicates, squares), {}
    for seed in range(SAMPLES):
        rng = np.random.default_rng(seed)
        name, table, options = makers[seed % len(makers)](rng, rng.choice([30, 60, 200]))
        table |= harmless(rng, len(next(iter(table.values()))))
        if warnings := command(name, table, options).warnings:
            warned[seed] = warnings
    print(f"{len(warned)} of {SAMPLES} draw a warning:", *warned.items(), sep="\n")
    assert len(warned) <= binom.ppf(0.99, SAMPLES, 0.01), warned

"""A user's study with one call for each replicate, and the loop that they might write instead."""

import numpy as np

N = 200


def generate(rng, n):
    return rng.standard_t(3, n)


def truth():
    return 0.0


def mean(data, n):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / n**0.5}


def median(data):
    return np.median(data)


def bare_loop(replicates, seed=1):
    rng, kept = np.random.default_rng(seed), []
    for _ in range(replicates):
        data = generate(rng, N)
        kept.append((mean(data, N), median(data)))
    return kept

"""A user's study with one call for each replicate, and the loops that they might write instead.

`python location_loops.py REPLICATES CHUNK` runs the joblib loop as a whole program.
"""

import sys

import numpy as np

N = 200
CORES = 2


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


def joblib_loop(replicates, chunk):
    from joblib import Parallel, delayed

    seeds = np.random.SeedSequence(1).spawn(replicates // chunk)
    return Parallel(CORES)(delayed(bare_loop)(chunk, seed) for seed in seeds)


if __name__ == "__main__":
    joblib_loop(int(sys.argv[1]), int(sys.argv[2]))

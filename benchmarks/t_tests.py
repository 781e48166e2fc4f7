"""A study of SciPy's t test, and the joblib loop that a user might write instead.

`python t_tests.py REPLICATES` runs the loop as a whole program, split by hand into 20 chunks.
"""

import sys

import numpy as np
from scipy import stats

CORES, CHUNKS = 2, 20


def generate(rng):
    return rng.normal(size=30), rng.normal(0.5, size=30)


def t_test(data):
    return stats.ttest_ind(*data)


def bare_loop(replicates, seed=1):
    rng = np.random.default_rng(seed)
    return [t_test(generate(rng)).pvalue for _ in range(replicates)]


if __name__ == "__main__":
    from joblib import Parallel, delayed

    seeds, each = np.random.SeedSequence(1).spawn(CHUNKS), int(sys.argv[1]) // CHUNKS
    chunks = Parallel(CORES)(delayed(bare_loop)(each, seed) for seed in seeds)
    print(np.mean(np.concatenate(chunks) < 0.05))

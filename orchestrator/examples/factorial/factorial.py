"""Three estimators of the centre of a t distribution, from samples that hold some bad values."""

import numpy as np
from scipy.special import bdtr


def generate(rng, size, n, df, contamination, spread, shift):
    """A share `contamination` of the values is multiplied by `spread` and moved by `shift`."""
    good = rng.standard_t(df, (size, n))
    bad = rng.random((size, n)) < contamination
    return np.sort(np.where(bad, shift + spread * good, good), axis=1)


def truth():
    return 0.0


def mean(data, size, n):
    return {"estimate": data.mean(axis=1), "se": data.std(axis=1, ddof=1) / n**0.5, "dof": n - 1}


def trimmed(data, size, n):
    """The mean of the middle 60%, with the interval of Tukey and McLaughlin."""
    middle = data[:, n // 5 : n - n // 5]
    kept = middle.shape[1]
    squares = n * data.clip(middle[:, :1], middle[:, -1:]).var(axis=1)
    se = np.sqrt(squares / (kept * (kept - 1)))
    return {"estimate": middle.mean(axis=1), "se": se, "dof": kept - 1}


def median(data, size, n):
    """With the sign test's interval, which lies between two of the ordered values."""
    outside = np.sum(bdtr(np.arange(n), n, 0.5) <= 0.025) - 1
    lower, upper = data[:, outside], data[:, n - 1 - outside]
    return {"estimate": np.median(data, axis=1), "lower": lower, "upper": upper}

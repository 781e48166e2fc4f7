"""Three estimators of the centre of a t distribution."""

import numpy as np


def generate(rng, n, df):
    return rng.standard_t(df, n)


def truth():
    return 0.0


def mean(data, n):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / n**0.5}


def median(data):
    return np.median(data)


def trimmed(data, n):
    """The mean of the middle 60%, with a standard error from the winsorised sample."""
    cut = n // 5
    middle = np.sort(data)[cut : n - cut]
    spread = data.clip(middle[0], middle[-1]).std(ddof=1)
    return {"estimate": middle.mean(), "se": spread * n**0.5 / len(middle)}

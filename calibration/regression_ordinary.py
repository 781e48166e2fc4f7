"""Ordinary regression.

A straight line, with `transform = "identity"` and `neighbours = 0`. Each bootstrap has 399
replicates. The band of a straight line is its slope's interval again, so it has no row.
"""

import numpy as np
from regression_limits import ESTIMANDS, DataSet, Figures, of_a_bootstrap, of_one_fit

from estimators.regression.model import Model, Squares

_REPLICATES = 399


def generate(
    rng: np.random.Generator, setting: str, rows: int, errors: str, skewed_x: bool
) -> DataSet:
    x = rng.exponential(size=rows) if skewed_x else rng.uniform(0, 2, rows)
    noise = rng.standard_exponential(rows) - 1 if errors == "skewed" else rng.normal(size=rows)
    truth = {"intercept": 1.0, "x_1": 2.0}
    if errors == "uneven":
        noise *= 0.5 + x
    else:
        truth["sigma2"] = 1.0
    ends = np.array([0, x.max()])
    squares = Squares(1 + 2 * x + noise, x[:, None], ("x",))
    return DataSet(squares, Model("identity", 0, (0,)), truth, [(ends, 2 * ends)])


def truth() -> dict[str, float]:
    return dict.fromkeys(ESTIMANDS, 0.0)


def estimate(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_one_fit(data, rng)


def parametric(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_a_bootstrap(data, rng, "parametric", _REPLICATES)


def residual(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_a_bootstrap(data, rng, "residual", _REPLICATES)


def pairs(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_a_bootstrap(data, rng, "pairs", _REPLICATES)


def wild(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_a_bootstrap(data, rng, "wild", _REPLICATES)

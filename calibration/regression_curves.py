"""Regression with parametric curves.

`estimate regression` with one curve on 100 squares, whose errors are independent.
"""

import numpy as np
from regression_limits import ESTIMANDS, DataSet, Figures, of_one_fit

from estimators.regression.model import Model, Squares
from estimators.regression.terms import Term

_PARAMETERS = {"g1b": [0.3, 1.6], "hs2": [1.5, 10.0], "h2": [3.0, 3.0, 0.15]}


def generate(rng: np.random.Generator, setting: str, curve: str, sd: float) -> DataSet:
    x, values = np.expm1(rng.uniform(0, 4.5, 100)), np.expm1(np.linspace(0, 4.5, 2000))
    term, parameters = Term("x", x.max(), curve=curve), np.array(_PARAMETERS[curve])
    truth = {"sigma2": sd**2, "intercept": 1.0} | dict(zip(term.estimands, parameters, strict=True))
    squares = Squares(
        1 + term.effect(parameters, x) + rng.normal(0, sd, len(x)), x[:, None], ("x",)
    )
    effects = [(values, term.effect(parameters, values))]
    return DataSet(squares, Model("identity", 0, curves=(curve,)), truth, effects)


def truth() -> dict[str, float]:
    return dict.fromkeys(ESTIMANDS, 0.0)


def estimate(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_one_fit(data, rng)

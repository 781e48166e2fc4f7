"""Regression on a grid.

`estimate` is `estimate regression`. The table `intervals` has the same limits for θ and ρ, and
under `parametric` for σ². `bootstrap` is its other limits, from 199 replicates that are
`parametric` unless the setting says `residual`. `band` is that of the table `curves`, at a point
picked at random. `other coefficients` is one of the covariates' coefficients, picked at random, so
its coverage is their average. The covariates change smoothly over the grid, which is the hard case.

The columns `percentile_*` and `basic_*` are kept for comparison. They are not limits to quote, and
are not judged here; see [Regression](../studies/regression.md#confidence-limits).
"""

from functools import cache

import numpy as np
from regression_limits import ESTIMANDS, DataSet, Figures, of_a_bootstrap, of_one_fit
from scipy.special import expit

from estimators.arrays import FloatArray, IntArray
from estimators.regression.bootstrap import Scheme
from estimators.regression.cholesky import Precision
from estimators.regression.determinant import DeterminantTable, tabulate
from estimators.regression.grid import neighbour_table
from estimators.regression.model import Model, Squares
from estimators.regression.moments import logits_of
from estimators.regression.terms import Term

_REPLICATES = 199
_SIGMA2 = 0.5
#: For each true mean, the knots of the model. A hump is a parabola in elevation, and no spline.
_KNOTS = {"splines": (5, 7), "lines": (0, 0), "steep": (0, 0), "hump": None, "hump, 9 knots": (9,)}


@cache
def _landscape(side: int, rho: tuple[float, ...]) -> tuple[IntArray, FloatArray, FloatArray]:
    """The places, two smooth covariates, and the matrix that makes errors dependent."""
    places = np.indices((side, side)).reshape(2, -1).T
    across, up = np.abs(places[:, None] - places).transpose(2, 0, 1)
    links = np.array([across + up == 1, (across == 1) & (up == 1)], dtype=float)
    precision = np.eye(len(places)) - np.tensordot(rho, links[: len(rho)], 1)
    slopes = (places + np.random.default_rng(0).random(places.shape)) / side
    return places, np.expm1(5 * slopes), np.linalg.inv(np.linalg.cholesky(precision)).T


@cache
def _table(side: int, rho: tuple[float, ...]) -> DeterminantTable:
    places = _landscape(side, rho)[0]
    neighbours = neighbour_table(*places.T).reshape(-1, 2, 4)[:, : len(rho)].copy()
    return tabulate(Precision(neighbours), np.array(rho), np.eye(len(rho)) * (0.6 / side) ** 2)


def generate(
    rng: np.random.Generator,
    setting: str,
    side: int,
    rho: list[float],
    mean: str,
    theta: float,
    errors: str,
) -> DataSet:
    size, (places, covariates, colouring) = side**2, _landscape(side, tuple(rho))
    truth = {"sigma2": _SIGMA2} | {f"rho{order}": each for order, each in enumerate(rho, 1)}
    knots = _KNOTS[mean]
    if knots is None or mean.startswith("hump"):
        covariates, heights = rng.uniform(200, 2000, (size, 1)), np.linspace(200, 2000, 1000)
        effects = [(heights, 2 - ((heights - 1100) / 450) ** 2)]
        z = np.interp(covariates[:, 0], *effects[0])
    else:
        z, effects, truth["intercept"] = np.full(size, -1.0), [], -1.0
        for name, x, count in zip("ab", covariates.T, knots, strict=True):
            term, values = Term(name, x.max(), count), np.geomspace(x.min(), x.max(), 2000)
            slope = {"splines": 0.2, "lines": 0.01, "steep": 0.05}[mean]
            coefficients = slope * (-0.5) ** np.arange(len(term.estimands))
            z += term.effect(coefficients, x)
            truth |= dict(zip(term.estimands, coefficients, strict=True))
            effects.append((values, term.effect(coefficients, values)))
    noise = rng.standard_exponential(size) - 1 if errors == "skewed" else rng.normal(size=size)
    z += np.sqrt(_SIGMA2) * colouring @ noise
    if theta:
        truth["theta"] = theta
    shares, table = expit(logits_of(z, theta)), None
    if mean == "steep":
        shares = shares.round(1)
    else:
        table = _table(side, tuple(rho))
    squares = Squares(shares, covariates, ("a", "b")[: len(effects)], places)
    model = Model("power" if theta else "logit", len(rho), knots)
    return DataSet(squares, model, truth, effects, table)


def truth() -> dict[str, float]:
    return dict.fromkeys(ESTIMANDS, 0.0)


def estimate(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_one_fit(data, rng)


def bootstrap(data: DataSet, rng: np.random.Generator, scheme: Scheme) -> Figures:
    return of_a_bootstrap(data, rng, scheme, _REPLICATES)

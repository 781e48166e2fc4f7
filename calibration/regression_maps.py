"""Regression on irregular maps.

The units are scattered at random. `polygons` are their Voronoi cells, with neighbours across edges.
`points` are neighbours within a distance that gives each about five, and leaves a few alone. The
mean is a plane in two smooth covariates. `estimate` and `bootstrap` are as on a grid. `moran` is
the test of Moran's I from 199 simulated maps: `before` allowing for dependence, or `after`. For
comparison, `normal_approximation` is the usual test, that of `lm.morantest` in R's spdep.

The faint patches are waves in the mean, 0.7 times as high as the errors' standard deviation. The
power of `after` does not rise steadily with that height: a large ρ imitates waves that are about
three times as high, and the test then seldom rejects.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import shapely
from listening import listening, sheet_of
from regression_limits import ESTIMANDS, DataSet, Figures, of_a_bootstrap, of_one_fit
from scipy.special import ndtr

from estimators.arrays import FloatArray, IntArray
from estimators.regression.cholesky import Precision
from estimators.regression.design import build_design
from estimators.regression.determinant import DeterminantTable, tabulate
from estimators.regression.fit import fit_design
from estimators.regression.model import Model, Squares
from estimators.regression.moran import moran_tests
from estimators.regression.neighbours import matrix_of, table_of
from workers.kinds.regression.contiguity import touching
from workers.kinds.regression.distances import within_distance

_REPLICATES = 199


@cache
def _map(
    shape: str, units: int, strength: float
) -> tuple[IntArray, FloatArray, float, FloatArray, DeterminantTable]:
    """The links, the covariates, ρ, the matrix that makes errors dependent, and log|A|."""
    rng = np.random.default_rng(units)
    points = rng.random((units, 2))
    with listening():
        if shape == "points":
            links = within_distance("", points, None, np.sqrt(5.5 / (np.pi * units)))
        else:
            cells = shapely.voronoi_polygons(shapely.multipoints(points), ordered=True)
            polygons = shapely.intersection(shapely.get_parts(cells), shapely.box(0, 0, 1, 1))
            links = touching(sheet_of(x=points[:, 0]), polygons)
    neighbours = table_of(links, units)[:, :1].copy()
    edges = matrix_of(neighbours[:, 0]).toarray()
    rho = strength / np.linalg.eigvalsh(edges)[-1]
    colouring = np.linalg.inv(np.linalg.cholesky(np.eye(units) - rho * edges)).T
    table = tabulate(Precision(neighbours), np.array([rho]), np.array([[0.5 / units]]))
    return links, points + rng.normal(0, 0.05, points.shape), rho, colouring, table


def generate(
    rng: np.random.Generator,
    setting: str,
    shape: str,
    units: int,
    strength: float,
    patches: float,
    hypothesis: str,
) -> DataSet:
    links, covariates, rho, colouring, table = _map(shape, units, strength)
    response = 1 + covariates @ [2, -1] + colouring @ rng.normal(size=units)
    response += patches * np.sin(8 * covariates).sum(axis=1)
    truth = {"rho1": rho, "sigma2": 1.0, "intercept": 1.0, "a_1": 2.0, "b_1": -1.0}
    squares = Squares(response, covariates, ("a", "b"), links=links)
    return DataSet(squares, Model("identity", 1, (0, 0)), truth, [], table)


def truth() -> dict[str, float]:
    return dict.fromkeys((*ESTIMANDS, "before", "after"), 0.0)


def estimate(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_one_fit(data, rng)


def bootstrap(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_a_bootstrap(data, rng, "parametric", _REPLICATES)


def moran(data: DataSet, rng: np.random.Generator, tested: str) -> Figures:
    design = build_design(data.squares, replace(data.model, neighbours=int(tested == "after")))
    tests = moran_tests(data.squares, design, fit_design(design), rng, data.table, _REPLICATES)
    return {tested: {"estimate": tests[tested].index, "p_value": tests[tested].p_value}}


def normal_approximation(data: DataSet) -> Figures:
    """From the exact mean and variance of e′Be/e′e for least squares (Cliff and Ord 1981)."""
    squares, size = data.squares, len(data.squares.response)
    edges = matrix_of(squares.neighbours()[:, 0]).toarray()
    q = np.linalg.qr(np.c_[np.ones(size), squares.covariates])[0]
    projection, freedom = np.eye(size) - q @ q.T, size - q.shape[1]
    residuals, product = projection @ squares.response, projection @ edges
    ratio, mean = residuals @ edges @ residuals / (residuals @ residuals), product.trace() / freedom
    square = (2 * np.sum(product * product.T) + product.trace() ** 2) / (freedom * (freedom + 2))
    p_value = 2 * ndtr(-abs(ratio - mean) / np.sqrt(square - mean**2))
    return {"before": {"estimate": ratio * size / edges.sum(), "p_value": p_value}}

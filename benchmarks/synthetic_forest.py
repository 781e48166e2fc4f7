"""Draws the synthetic data of the example `forest`.

    python -m benchmarks.synthetic_forest > orchestrator/examples/forest/forest-synthetic.csv

The landscape is made up: a coastal plain with towns, and hills behind it. The shares are drawn from
the best model of Miyata, Nishii and Tanaka (2012), as fitted to Hiroshima Prefecture: the last rows
of their Tables 3 and 4.
"""

import sys

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from estimators.arrays import FloatArray
from estimators.regression.terms import Term

THETA, RHO1, RHO2, SIGMA2 = -0.03297, 0.1388, 0.0634, 1.04891
INTERCEPT, ZERO_NEIGHBOURS, ONE_NEIGHBOURS = 0.8011, -0.5834, 0.5175
#: These largest values put the knots where the paper's Table 6 has them.
POPULATION, RELIEF = Term("population", 22075, 5), Term("relief", 580, 7)
POPULATION_COEFFICIENTS = np.array([-0.1340, -0.1024, 0.1537, -0.0579])
RELIEF_COEFFICIENTS = np.array([-1.9785, 6.9442, -15.8575, 13.1382, -5.3839, 1.2125])

_ROWS, _COLUMNS = 45, 64


def draw(rng: np.random.Generator) -> str:
    """The file's text."""

    def rolling(width: float) -> FloatArray:
        field = gaussian_filter(rng.standard_normal((_ROWS, _COLUMNS)), width).ravel()
        return field / field.std()

    def scatter() -> FloatArray:
        return rng.standard_normal(_ROWS * _COLUMNS)

    row, column = np.indices((_ROWS, _COLUMNS), np.int16).reshape(2, -1)
    inland = row + 3 * rolling(3) - 1.5
    hills = 5.3 * expit(inland / 2 - 1.5) + 0.45 * rolling(2) + 0.12 * scatter()
    people = 8.5 - 1.2 * hills + 1.5 * rolling(2) + 0.35 * scatter()
    relief = np.rint(np.expm1(np.clip(hills, 0, np.log1p(RELIEF.largest))))
    population = np.rint(np.expm1(np.clip(people, 0, np.log1p(POPULATION.largest))))
    wildness = hills - 0.6 * people + 0.7 * scatter()
    land, bare, wooded = inland > 0, wildness < -5.2, wildness > 5.4

    modelled = land & ~bare & ~wooded
    population[np.argmax(population * modelled)] = POPULATION.largest
    relief[np.argmax(relief * modelled)] = RELIEF.largest
    across, up = (abs(place[modelled, None] - place) for place in (column, row))
    edge, corner = across + up == 1, (across == 1) & (up == 1)
    mean = (
        INTERCEPT
        + ZERO_NEIGHBOURS * np.sum(edge & land & bare, axis=1)
        + ONE_NEIGHBOURS * np.sum(edge & land & wooded, axis=1)
        + POPULATION.effect(POPULATION_COEFFICIENTS, population[modelled])
        + RELIEF.effect(RELIEF_COEFFICIENTS, relief[modelled])
    )
    precision = np.eye(len(mean)) - RHO1 * edge[:, modelled] - RHO2 * corner[:, modelled]
    errors = solve_triangular(cholesky(precision / SIGMA2), rng.standard_normal(len(mean)))
    share = wooded.astype(float)
    share[modelled] = expit(np.log1p(THETA * (mean + errors)) / THETA)

    table = np.column_stack([column, row, share, population, relief])[land]
    lines = [",".join(f"{value:.6g}" for value in values) for values in table]
    return "\n".join(["column,row,forest,population,relief", *lines, ""])


def example() -> str:
    return draw(np.random.default_rng(2012))


if __name__ == "__main__":
    sys.stdout.write(example())

"""What pilot counts say about a survey to come."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import FloatArray
from estimators.sampling.dispersion import ratio


def units_needed(
    mean: float, index: float, precision: float, level: float, between: float = 1, strata: int = 1
) -> int:
    """The fewest units q with which t√((I* − I_M)/q + 1/(qm)) is at most `precision` (40).

    That is the half-width of the mean's interval, as a share of the mean. The sample is simple, or
    stratified in proportion with two units or more to a stratum. t has q − `strata` degrees of
    freedom.
    """
    spread = math.sqrt(max(index - between + 1 / mean, 0))

    def suffices(units: int) -> bool:
        t = special.stdtrit(float(units - strata), (1 + level) / 2)
        return bool(t * spread <= precision * math.sqrt(units))

    return bisect_left(range(2**62), True, lo=2 * strata, key=suffices)


@dataclass(frozen=True)
class IwaoLine:
    """Mean crowding = α + β · mean, with the standard errors of ordinary least squares."""

    alpha: float
    alpha_se: float
    beta: float
    beta_se: float
    r_squared: float


def iwao_line(means: FloatArray, variances: FloatArray) -> IwaoLine:
    """Iwao's regression (52) over groups whose means are positive and not all the same.

    By convention it takes Lloyd's mean crowding, x̄ + s²/x̄ − 1, and not (28).
    """
    crowding = means + variances / means - 1
    x, y = means - means.mean(), crowding - crowding.mean()
    beta = x @ y / (x @ x)
    residual = np.sum((y - beta * x) ** 2)
    scatter = ratio(residual, len(x) - 2)
    return IwaoLine(
        alpha=float(crowding.mean() - beta * means.mean()),
        alpha_se=math.sqrt(scatter * np.mean(means**2) / (x @ x)),
        beta=float(beta),
        beta_se=math.sqrt(scatter / (x @ x)),
        r_squared=float(1 - ratio(residual, y @ y)),
    )

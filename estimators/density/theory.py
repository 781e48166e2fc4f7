"""Sampling variances where sample points share no individuals (Morisita 1957)."""

import numpy as np

from estimators.arrays import FloatArray


def density_variance(
    method: str, densities: FloatArray, order: int, sectors: int, sample_points: int
) -> float:
    """An estimator's variance among huge patches of equal area, each a random population.

    With H the mean of the squared `densities` and D their mean, it is (H(1 + 1/ν) − D²)/N, where
    ν = nk − 2 for `morisita_2` (32) and k(n − 2) for `morisita_1`. The paper's (27) for the
    latter would need each sector of a point to lie in a patch of its own. With one density these
    are the Poisson variances, and `pollard` has D²/(nkN − 2) (16).

    NaN where no finite variance is known.
    """
    mean, mean_square = float(np.mean(densities)), float(np.mean(np.square(densities)))
    if method == "pollard" and np.ptp(densities) == 0:
        freedom = order * sectors * sample_points - 2
        return mean_square / freedom if freedom > 0 else np.nan
    freedom = {"morisita_1": sectors * (order - 2), "morisita_2": order * sectors - 2}.get(
        method, 0
    )
    if freedom <= 0:
        return np.nan
    return (mean_square * (1 + 1 / freedom) - mean**2) / sample_points

"""Newton's method, for many small problems at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray

#: Takes points and the problems that they belong to. Gives values, gradients and Hessians, with
#: NaN for the value at a point that is not allowed.
Objective = Callable[[FloatArray, IntArray], tuple[FloatArray, FloatArray, FloatArray]]

_MOST_TRIALS = 200
#: A fall in log-likelihood this small is put down to interpolation, and does not reject a step.
_SLACK = 1e-4


@dataclass(frozen=True)
class Maxima:
    point: FloatArray
    value: FloatArray
    #: The inverse of minus the Hessian.
    covariance: FloatArray
    converged: BoolArray


def maximise(objective: Objective, start: FloatArray, tolerance: float) -> Maxima:
    """Climb log-likelihoods from the rows of `start`, halving each step that does not rise.

    A problem has converged where its Hessian is negative definite and the next step would be
    shorter than `tolerance` standard errors.
    """
    count, size = start.shape
    point, step = start.copy(), np.zeros_like(start)
    value = np.full(count, -np.inf)
    covariance = np.full((count, size, size), np.nan)
    converged = np.zeros(count, dtype=bool)
    active = np.arange(count)
    for _ in range(_MOST_TRIALS):
        values, gradient, hessian = objective(point[active] + step[active], active)
        rose = np.isfinite(values + hessian.sum(axis=(1, 2))) & (values >= value[active] - _SLACK)
        step[active[~rose]] /= 2
        moved, gradient = active[rose], gradient[rose]
        point[moved] += step[moved]
        value[moved] = values[rose]
        # Where the surface is not concave, absolute curvatures still give a way uphill.
        curvatures, axes = np.linalg.eigh(-hessian[rose])
        covariance[moved] = axes / np.maximum(np.abs(curvatures), 1e-12)[:, None] @ axes.mT
        step[moved] = (covariance[moved] @ gradient[..., None])[..., 0]
        short = np.sum(step[moved] * gradient, axis=1) <= tolerance**2
        converged[moved] = short & np.all(curvatures > 0, axis=1)
        active = active[~converged[active] & np.isfinite(value[active])]
        if not active.size:
            break
    return Maxima(point, value, covariance, converged)

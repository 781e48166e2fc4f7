"""Limits where the profile of a log-likelihood has fallen by a given amount."""

from functools import partial

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.regression.newton import Maxima, Objective, maximise

#: How much more firmly a coordinate is held than the likelihood itself holds it.
_STIFFNESS = 10
#: A point this many standard errors from a limit gives it by a last step, to about its square.
_TOLERANCE = 1e-3
_MOST_ROUNDS = 60


def profile_limits(objective: Objective, peak: Maxima, reach: float) -> FloatArray:
    """Coordinate × (lower, upper): where the profile is `reach`²/2 below the one `peak`.

    Where it does not fall so far, the limit is the edge of the region in which the objective has
    a value. The objective must take two problems for each coordinate, which are solved together.

    A coordinate is pulled towards each trial value by a quadratic penalty, and is not set to it.
    The maximum is a point of the profile all the same, and every search begins inside the region,
    whatever its shape. Trial values follow Newton's method on √(2·fall), which is nearly linear.
    """
    size = peak.point.shape[1]
    # Takes a point to the coordinate of each problem, in standard errors away from the peak.
    steps = np.kron(np.diag(np.sqrt(peak.covariance[0].diagonal())), [[-1], [1]])
    axes = steps / np.sum(steps**2, axis=1, keepdims=True)
    start = np.tile(peak.point, (2 * size, 1))
    inside, outside = np.zeros(2 * size), np.full(2 * size, np.inf)
    limits, pulled_to = np.zeros(2 * size), np.full(2 * size, reach * (1 + 1 / _STIFFNESS))

    def held(
        problems: IntArray, point: FloatArray, which: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        value, gradient, hessian = objective(point, problems[which])
        axis = axes[problems[which]]
        short = pulled_to[problems[which]] - np.sum((point - peak.point) * axis, axis=1)
        return (
            value - _STIFFNESS / 2 * short**2,
            gradient + _STIFFNESS * short[:, None] * axis,
            hessian - _STIFFNESS * axis[:, :, None] * axis[:, None],
        )

    active = np.arange(2 * size)
    for _ in range(_MOST_ROUNDS):
        found = maximise(partial(held, active), start[active], _TOLERANCE / 2)
        axis, pull = axes[active], pulled_to[active]
        at = np.sum((found.point - peak.point) * axis, axis=1)
        fall = peak.value - found.value - _STIFFNESS / 2 * (pull - at) ** 2
        root = np.sqrt(2 * np.maximum(fall, 1e-12))
        within, close = root < reach, np.abs(root - reach) < _TOLERANCE
        inside[active[within]], outside[active[~within]] = pull[within], pull[~within]
        start[active[within]] = found.point[within]

        # The profile's slope balances the penalty's, and the coordinate follows part of a pull.
        remaining = (reach - root) * root / np.maximum(_STIFFNESS * (pull - at), 1e-9)
        follows = _STIFFNESS * np.einsum("ra,rab,rb->r", axis, found.covariance, axis)
        trial = np.minimum(pull + remaining / follows, 10 * pull)
        low, high = inside[active], outside[active]
        pulled_to[active] = np.where((low < trial) & (trial < high), trial, (low + high) / 2)
        # A search that neither converges nor moves is against an edge where the value is finite.
        at_edge = within & ~found.converged & (at - limits[active] < _TOLERANCE**2)
        limits[active] = np.where(close, at + remaining, at)
        active = active[~(close | at_edge | (high - low < _TOLERANCE / 10))]
        if not active.size:
            break
    return peak.point.T + (limits * steps.sum(axis=1)).reshape(size, 2)

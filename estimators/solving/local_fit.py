"""A parabola through the points near the root, weighted by their Monte Carlo errors.

A line would put the root off wherever the curve bends. With a parabola, the points at the centre
set its height and those at the sides its slope.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander
from scipy.special import chdtrc, ndtr, ndtri

from estimators.arrays import FloatArray
from estimators.solving.goal import Goal, Point

#: A point may miss the parabola by these shares of the points' whole range, in the middle and at
#: the sides, and still be on a smooth curve.
_SLACK_IN_MIDDLE, _SLACK_AT_SIDES = 0.005, 0.06


@dataclass(frozen=True)
class LocalFit:
    """Places are on the goal's axis, and heights on its straight scale."""

    #: The polynomial is in (place − middle)/reach, which runs from −1 to 1.
    middle: float
    reach: float
    coefficients: FloatArray
    covariance: FloatArray
    #: The standard deviation of one replicate's contribution to a height.
    noise: float
    #: The p-value of the hypothesis that the points lie on the polynomial.
    smoothness: float

    def height(self, place: float) -> tuple[float, float]:
        """The fitted height and its MCSE."""
        at = (place - self.middle) / self.reach
        return self._combined(np.array([1, at, at * at]))

    def slope(self, place: float) -> tuple[float, float]:
        return self._combined(np.array([0, 1, 2 * (place - self.middle) / self.reach]) / self.reach)

    @property
    def root(self) -> float:
        """Where the height is 0. Beyond the points, the line through both ends is followed."""
        constant, linear, square = self.coefficients.tolist()
        left, right = polyval([-1, 1], self.coefficients).tolist()
        if left * right <= 0 and linear:
            radical = math.sqrt(max(linear**2 - 4 * square * constant, 0))
            at = -2 * constant / (linear + math.copysign(radical, linear))
        else:
            at = -(constant + square) / linear if linear else 0.0
        return self.middle + self.reach * min(max(at, -5), 5)

    @property
    def root_mcse(self) -> float:
        """By the delta method."""
        slope = abs(self.slope(self.root)[0])
        return self.height(self.root)[1] / slope if slope else math.inf

    @property
    def is_steep(self) -> bool:
        """Whether the slope is known well enough for the delta method."""
        slope, mcse = self.slope(self.root)
        return abs(slope) > 5 * mcse

    @property
    def is_bent(self) -> bool:
        """Whether the two sides differ so much in slope that neither tells the slope between."""
        _, linear, square = np.abs(self.coefficients).tolist()
        return square - 2 * math.sqrt(self.covariance[2, 2]) > 0.35 * linear

    def _combined(self, weights: FloatArray) -> tuple[float, float]:
        variance = max(float(weights @ self.covariance @ weights), 0.0)
        return float(weights @ self.coefficients), math.sqrt(variance)


def fit_locally(goal: Goal, points: Sequence[Point], degree: int = 2) -> LocalFit:
    """For two or more defined points. Two give a line."""
    places = np.array([goal.to_axis(point.value) for point in points])
    heights, errors = np.array([goal.straightened(point) for point in points]).T
    counts = np.array([point.replicates for point in points])
    noise = float(np.median((errors * np.sqrt(counts))[np.argsort(np.abs(heights))[:3]]))
    # A point that happens to show no spread must not take all the weight.
    least = 1e-6 * float(np.ptp(heights)) + 1e-12 * float(np.abs(heights).max()) or 1e-12
    errors = np.maximum(errors, np.maximum(least, 0.1 * noise / np.sqrt(counts)))
    middle, reach = float(places.max() + places.min()) / 2, float(np.ptp(places)) / 2
    terms = min(degree + 1, len(points))
    design = polyvander((places - middle) / reach, terms - 1)
    solver = np.zeros((3, len(points)))
    for step in range(3 if goal.scale == "rate" else 1):
        if step:
            heights, errors = _linearised(
                goal, points, design @ solver[:terms] @ (heights / errors)
            )
        solver[:terms] = np.linalg.pinv(design / errors[:, None])
    coefficients = solver @ (heights / errors)
    misses = heights - design @ coefficients[:terms]
    slack = np.ptp(heights - misses) * (_SLACK_IN_MIDDLE + _SLACK_AT_SIDES * np.abs(design[:, 1]))
    misfit = np.sum(misses**2 / (errors**2 + slack**2))
    smoothness = float(chdtrc(len(points) - terms, misfit)) if len(points) > terms else 1.0
    return LocalFit(middle, reach, coefficients, solver @ solver.T, noise, smoothness)


def _linearised(
    goal: Goal, points: Sequence[Point], fitted: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Rates as heights and errors about the fitted curve: a step of probit regression.

    A rate's own MCSE shrinks as it nears 0 or 1, so weights from that would bias the fit.
    """
    rates, errors, counts = np.array([(p.measure, p.mcse, p.replicates) for p in points]).T
    # Only its MCSE tells how many trials a rate rests on, if some replicates gave none.
    trials = np.where((rates > 0) & (rates < 1), rates * (1 - rates) / errors**2, counts)
    probits = np.clip(fitted + ndtri(goal.target), -4, 4)
    expected, density = ndtr(probits), np.exp(-(probits**2) / 2) / math.sqrt(2 * math.pi)
    heights = probits - ndtri(goal.target) + (rates - expected) / density
    return heights, np.sqrt(expected * (1 - expected) / trials) / density

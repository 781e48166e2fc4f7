"""What a search ends with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

from estimators.solving.goal import Goal, Point
from estimators.solving.local_fit import LocalFit

State = Literal["solved", "capped", "out_of_range", "uneven", "undefined", "unfinished"]


@dataclass(frozen=True)
class Solution:
    state: State
    #: Every point tried, in order of value.
    points: Sequence[Point]
    rounds: int
    value: float | None = None
    value_mcse: float | None = None
    lower: float | None = None
    upper: float | None = None
    recommended: int | None = None
    achieved: float | None = None
    achieved_mcse: float | None = None
    fit: LocalFit | None = None

    @property
    def replicates(self) -> int:
        return sum(point.replicates for point in self.points)


def root_of(goal: Goal, fit: LocalFit) -> tuple[float, float]:
    """The root as a value of the parameter, and its MCSE."""
    step = 1e-6 * fit.reach
    stretch = (goal.from_axis(fit.root + step) - goal.from_axis(fit.root)) / step
    return goal.from_axis(fit.root), stretch * fit.root_mcse


def solution_at_root(
    goal: Goal, fit: LocalFit, state: State, points: Sequence[Point], rounds: int
) -> Solution:
    value, mcse = root_of(goal, fit)
    reach = NormalDist().inv_cdf((1 + goal.level) / 2) * fit.root_mcse
    lower, upper = goal.from_axis(fit.root - reach), goal.from_axis(fit.root + reach)
    recommended = achieved = achieved_mcse = None
    if goal.whole:
        upwards = goal.better * fit.slope(fit.root)[0] >= 0
        # A root that is whole but for rounding meets the target itself.
        recommended = math.ceil(value - 1e-6) if upwards else math.floor(value + 1e-6)
        height, error = fit.height(goal.to_axis(recommended))
        achieved = goal.measure_at(height)
        achieved_mcse = (goal.measure_at(height + error) - goal.measure_at(height - error)) / 2
    return Solution(
        state, points, rounds, value, mcse, lower, upper, recommended, achieved, achieved_mcse, fit
    )


def first_that_meets(goal: Goal, points: Sequence[Point]) -> tuple[Point | None, int]:
    """On an uneven curve: the first point that clearly meets the target, if any does.

    Also whether "first" counts upwards (1) or downwards (−1).
    """
    trend = 1 if points[-1].measure >= points[0].measure else -1
    better = goal.better or trend
    meeting = [point for point in points if goal.side(point) == better]
    if goal.side(points[0]) == goal.side(points[-1]):
        return next(iter(meeting), None), 1
    return next(iter(meeting[:: better * trend]), None), better * trend

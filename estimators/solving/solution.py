"""What a search ends with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

from estimators.solving.goal import EVIDENCE, Goal, Point
from estimators.solving.local_fit import LocalFit

State = Literal["solved", "capped", "out_of_range", "uneven", "undefined", "dearer", "unfinished"]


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
    #: The first value that meets the target with one-sided confidence. Whole if the parameter is.
    assured: float | None = None
    fit: LocalFit | None = None
    #: Where designs are compared: the cost at `assured`, and the lowest that is not ruled out.
    cost: float | None = None
    least_cost: float | None = None
    cheapest: bool | None = None
    #: Whether this design could still cost less than the one that is called cheapest.
    is_contender: bool = False

    @property
    def replicates(self) -> int:
        return sum(point.replicates for point in self.points)


def root_of(goal: Goal, fit: LocalFit) -> tuple[float, float]:
    """The root as a value of the parameter, and its MCSE."""
    step = 1e-6 * fit.reach
    stretch = (goal.from_axis(fit.root + step) - goal.from_axis(fit.root)) / step
    return goal.from_axis(fit.root), stretch * fit.root_mcse


def first_beyond_root(goal: Goal, fit: LocalFit, z: float) -> float:
    """The first value at least `z` MCSE past the root, on the side that meets the target."""
    upwards = goal.better * fit.slope(fit.root)[0] >= 0
    shift = z * fit.root_mcse if z else 0.0
    value = goal.from_axis(fit.root + shift if upwards else fit.root - shift)
    if not goal.whole:
        return value
    # A root that is whole but for rounding meets the target itself.
    return math.ceil(value - 1e-6) if upwards else math.floor(value + 1e-6)


def solution_at_root(
    goal: Goal, fit: LocalFit, state: State, points: Sequence[Point], rounds: int, z: float
) -> Solution:
    """`assured` lies `z` MCSE past the root."""
    value, mcse = root_of(goal, fit)
    reach = NormalDist().inv_cdf((1 + goal.level) / 2) * fit.root_mcse
    lower, upper = goal.from_axis(fit.root - reach), goal.from_axis(fit.root + reach)
    recommended = achieved = achieved_mcse = None
    if goal.whole:
        recommended = int(first_beyond_root(goal, fit, 0))
        height, error = fit.height(goal.to_axis(recommended))
        achieved = goal.measure_at(height)
        achieved_mcse = (goal.measure_at(height + error) - goal.measure_at(height - error)) / 2
    assured = first_beyond_root(goal, fit, z)
    return Solution(
        state,
        points,
        rounds,
        value=value,
        value_mcse=mcse,
        lower=lower,
        upper=upper,
        recommended=recommended,
        achieved=achieved,
        achieved_mcse=achieved_mcse,
        assured=assured if goal.low <= assured <= goal.high else None,
        fit=fit,
    )


def first_that_meets(goal: Goal, points: Sequence[Point]) -> tuple[Point | None, int]:
    """On a curve without a single root: the first point that clearly meets the target, if any.

    Also whether "first" counts upwards (1) or downwards (−1).
    """
    low, high = points[0], points[-1]
    trend = 1 if high.measure >= low.measure else -1
    better = goal.better or trend
    meeting = [point for point in points if goal.side(point) == better]
    is_level = abs(high.measure - low.measure) <= EVIDENCE * math.hypot(low.mcse, high.mcse)
    if goal.side(low) == goal.side(high) and (is_level or len(meeting) < len(points)):
        return next(iter(meeting), None), 1
    return next(iter(meeting[:: better * trend]), None), better * trend

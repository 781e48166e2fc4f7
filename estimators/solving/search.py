"""The search itself: a few wide rounds that bracket the root, and then close in on it.

No choice of a value depends on the precision that is asked for, only the number of replicates in
the last rounds. So a search for a tighter precision uses the points of a looser one again.
"""

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, pairwise

from estimators.solving.goal import EVIDENCE, Goal, Point
from estimators.solving.local_fit import LocalFit, fit_locally
from estimators.solving.solution import (
    Solution,
    State,
    first_beyond_root,
    first_that_meets,
    root_of,
    solution_at_root,
)

#: For each value to try, how many of its first replicates.
Round = dict[float, int]
Steps = Generator[Round, Sequence[Point], Solution]

LEAST_BUDGET = 1000
_MOST_ROUNDS = 30
_FIRST_POINTS, _FIRST_COUNT = 7, 150
#: Replicates at the centre in the first close round, and the most that their total then grows by.
_FIRST_CENTRE, _GROWTH = 2000, 8
#: The side points lie this many standard deviations of one replicate from the target, and get
#: enough replicates to give the slope to this share.
_SIDE_HEIGHT, _SLOPE_ERROR = 0.35, 0.07
#: The most that a side point may lie from the target on the straight scale.
_HIGHEST_SIDE = {"rate": 0.5, "size": 0.35, "any": math.inf}
#: A curve is uneven below the first p-value, and gets a closer look below the second.
_UNEVEN, _SUSPECT = 2e-4, 0.02


class Search:
    """Asks for a `round` of points, is given them in `answer`, and so on until `round` is empty."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self._seen: dict[float, Point] = {}
        self._rounds = 0
        #: The latest fit, if it can be trusted near the root, and the range of values in it.
        self._fit: LocalFit | None = None
        self._near = (goal.low, goal.high)
        self._steps = self._bracket_root()
        self.round: Round = next(self._steps)
        self.solution = self._ended("unfinished")

    def answer(self, points: Sequence[Point] | None) -> None:
        """Takes the points of the `round`. None starts new steps, which have asked for nothing."""
        try:
            self.round = next(self._steps) if points is None else self._steps.send(points)
            self.solution = self._ended("unfinished")
        except StopIteration as end:
            self.round, self.solution = {}, end.value
            self._fit = self.solution.fit

    def stop_as_dearer(self) -> None:
        """Ends the search early. It has a rough value if it had come near the root."""
        fit = self._fit if self._crosses() else None
        self.round = {}
        self.solution = self._at_root(fit, "dearer") if fit else self._ended("dearer")

    def look_closer(self) -> None:
        """Continues a solved search for one round, if it has replicates left."""
        if self._fit and self.solution.state == "solved":
            self._steps = self._add_at_root(self._fit, self.solution)
            self.answer(None)

    def meeting(self, z: float) -> list[float]:
        """Values that are known to meet the target. A fitted curve must show that by `z` MCSE."""
        goal, side = self.goal, self._meeting_side()
        values = [point.value for point in self._defined() if side and goal.side(point) == side]
        values += [first_beyond_root(goal, self._fit, z)] if self._fit else []
        return [value for value in values if goal.low <= value <= goal.high]

    def possible(self, z: float) -> list[float]:
        """The ends of the ranges in which the answer may still lie."""
        goal, side = self.goal, self._meeting_side()
        if self._fit:
            ends = (first_beyond_root(goal, self._fit, each) for each in (-z, z))
            return [min(max(value, goal.low), goal.high) for value in ends]
        values = sorted({goal.low, *self._seen, goal.high})
        short = {p.value for p in self._defined() if side and goal.side(p) == -side}
        step = int(goal.whole)
        return [
            end
            for low, high in pairwise(values)
            if not short >= {low, high}
            for end in (low + step * (low in short), high - step * (high in short))
        ]

    def _ended(self, state: State) -> Solution:
        """A solution with the points so far, and no value."""
        return Solution(state, [self._seen[value] for value in sorted(self._seen)], self._rounds)

    def _out_of_range(self) -> Solution:
        """If the whole range meets the target, its first value is assured."""
        first, _ = first_that_meets(self.goal, self._defined())
        return replace(self._ended("out_of_range"), assured=first.value if first else None)

    def _bracket_root(self) -> Steps:
        """Bracket the root. An end of the bracket moves only on clear evidence."""
        goal = self.goal
        count = min(_FIRST_COUNT, goal.budget // (2 * _FIRST_POINTS))
        low, high = goal.low, goal.high
        values = goal.spread(low, high, _FIRST_POINTS)
        while (yield from self._try(dict.fromkeys(values, count))):
            points = self._defined()
            sides = [goal.side(point) for point in points]
            clear = [side for side in sides if side]
            if len(points) < 2 or (len(points) < len(self._seen) and abs(sum(sides)) == len(sides)):
                return self._ended("undefined")
            if abs(sum(sides)) == len(sides):
                return self._out_of_range()
            if sum(a != b for a, b in pairwise(clear)) > 1 or self._turns_back():
                return (yield from self._uneven())
            inside = _bracket(points, sides)
            fit = self._line_across(inside)
            is_straight = fit.smoothness > _SUSPECT or self._rounds > 2
            if fit.is_steep and is_straight and self._is_narrow(inside, fit):
                is_within = abs(fit.root - fit.middle) <= fit.reach
                self._fit = fit if fit.smoothness > _SUSPECT and is_within else None
                return (yield from self._close_in(fit))
            shrank = inside[-1].value - inside[0].value < 0.6 * (high - low)
            low, high = inside[0].value, inside[-1].value
            count = min(2 * count, max(count, 300)) if shrank else 3 * count
            values = goal.spread(low, high, 6)
            if len(values) > 3:
                values = [v for v in values if v not in self._seen or not self._side_at(v)]
            values = values or [low, high]
            while all(self._count(value) >= count for value in values):
                count *= 3
        return self._ended("capped")

    def _close_in(self, fit: LocalFit) -> Steps:
        """Spend most replicates at the predicted root, and some on each side for the slope."""
        goal = self.goal
        at_centre, more, narrowing = 0, _FIRST_CENTRE, 1.0
        sides: list[float] = []
        trusted = looked_closer = False
        while True:
            sides, count = self._sides(fit, sides, narrowing)
            centre = self._centre(fit, *sides)
            wanted = dict.fromkeys(sides, count)
            root = goal.from_axis(self._clipped_root(fit))
            nearer, farther = sorted(sides, key=lambda value: abs(value - root))
            if abs(nearer - root) < 0.3 * abs(farther - root):
                # An end of the range is in the way, and a parabola needs a third place.
                wanted[goal.rounded((nearer + farther) / 2)] = 2 * count
            # Those at the centre are brought up to one count, as far as `more` allows.
            have = sorted(map(self._count, centre))
            each = min((sum(have[:k]) + more) // k for k in range(1, len(have) + 1))
            wanted |= {value: max(wanted.get(value, 0), each) for value in centre}
            if not (yield from self._try(wanted)):
                return (
                    self._at_root(fit, "capped")
                    if trusted and self._crosses()
                    else self._ended("capped")
                )
            at_centre += more
            near = [point for point in self._defined() if sides[0] <= point.value <= sides[1]]
            if len(near) < 2:
                return self._ended("undefined")
            fit = fit_locally(goal, near)
            # Between neighbouring whole values there is nothing closer to look at.
            bent = fit.is_bent and not (goal.whole and sides[1] - sides[0] <= 3)
            if (fit.smoothness < _UNEVEN and (narrowing < 1 or not bent)) or self._turns_back():
                return (yield from self._uneven())
            if self._is_beyond_an_end(fit, sides):
                return self._out_of_range()
            within = abs(fit.root - fit.middle) <= fit.reach + 2 * fit.root_mcse
            trusted = fit.is_steep and within and not bent
            self._fit, self._near = fit if trusted else None, (sides[0], sides[1])
            narrowing /= 2 if bent else 1
            value, mcse = root_of(goal, fit)
            shortfall = (mcse / (goal.precision * abs(value))) ** 2 if value else math.inf
            if trusted and shortfall <= 1:
                if fit.smoothness > _SUSPECT or looked_closer:
                    return self._at_root(fit, "solved")
                looked_closer = True
            if not trusted:
                more = at_centre // 2 if fit.is_steep else 2 * at_centre
            elif shortfall <= 1:
                more = at_centre // 2
            else:
                effective = (fit.noise / fit.height(fit.root)[1]) ** 2
                needed = effective * (1.04 * shortfall - 1)
                more = int(max(min(needed, (_GROWTH - 1) * at_centre), 0.05 * at_centre, 300))
            more = int(float(f"{more:.2g}"))

    def _add_at_root(self, fit: LocalFit, solved: Solution) -> Steps:
        """Adds half as much again to what is known about the root, at the nearest value alone."""
        goal = self.goal
        value = goal.rounded(goal.from_axis(fit.root))
        more = max((fit.noise / fit.height(fit.root)[1]) ** 2 / 2, 300)
        if not (yield from self._try({value: self._count(value) + int(float(f"{more:.2g}"))})):
            return solved
        low, high = self._near
        near = [p for p in self._defined() if low <= p.value <= high or p.value == value]
        # Each look is one more chance to assure a value that falls short, so it asks for more.
        z = max(EVIDENCE, goal.one_sided)
        return self._at_root(fit_locally(goal, near), "solved", z)

    def _sides(self, fit: LocalFit, old: list[float], narrowing: float) -> tuple[list[float], int]:
        """A value on each side of the root, and the replicates that they need."""
        goal, root = self.goal, self._clipped_root(fit)
        slope = max(abs(fit.slope(root)[0]), fit.slope(root)[1])
        height = narrowing * min(_SIDE_HEIGHT * fit.noise, _HIGHEST_SIDE[goal.scale])
        reach = min(height / slope, 4 * fit.reach)
        value = goal.from_axis(root)
        least = 1e-3 if goal.whole else 0.01 * abs(value) + 1e-6 * (goal.high - goal.low)
        left = min(goal.from_axis(root - reach), value - least)
        right = max(goal.from_axis(root + reach), value + least)
        if goal.whole:
            left, right = math.floor(left), math.ceil(right)
        sides = [goal.rounded(left), goal.rounded(right)]
        for at, earlier in enumerate(old):
            # A side that is still well placed keeps its replicates.
            if sides[at] != value and 0.7 < (earlier - value) / (sides[at] - value) < 1.4:
                sides[at] = earlier
        rise = slope * (goal.to_axis(sides[1]) - goal.to_axis(sides[0]))
        count = 2 * (fit.noise / (_SLOPE_ERROR * rise)) ** 2
        return sides, int(float(f"{min(max(count, _FIRST_COUNT), goal.budget / 8):.2g}"))

    def _centre(self, fit: LocalFit, low: float, high: float) -> list[float]:
        """Several values, which keep more workers busy, and show a sawtooth if there is one."""
        value = self.goal.from_axis(self._clipped_root(fit))
        step = 1 if self.goal.whole else (high - low) / 50
        tried = {self.goal.rounded(value + k * step) for k in range(-2, 3)}
        return sorted(each for each in tried if low <= each <= high) or [low, high]

    def _uneven(self) -> Steps:
        """No root can be given. For a whole parameter, find a value that does meet the target."""
        goal, self._fit = self.goal, None
        first, way = first_that_meets(goal, self._defined())
        if goal.whole and first:
            short = [p.value for p in self._defined() if (p.value - first.value) * way < 0]
            if short:
                last = max(short) if way > 0 else min(short)
                ends = sorted([goal.rounded(last - 3 * way), first.value])
                count = max(_FIRST_CENTRE, *(point.replicates for point in self._defined()))
                yield from self._try(dict.fromkeys(goal.spread(ends[0], ends[1], 10), count))
            first, _ = first_that_meets(goal, self._defined())
        if not goal.whole or first is None:
            return self._ended("uneven")
        return replace(
            self._ended("uneven"),
            recommended=int(first.value),
            assured=first.value,
            achieved=first.measure,
            achieved_mcse=first.mcse,
        )

    def _try(self, wanted: Mapping[float, int]) -> Generator[Round, Sequence[Point], bool]:
        """One round, cut down to the budget. False if too little of that is left."""
        extra = {value: max(count - self._count(value), 0) for value, count in wanted.items()}
        left = self.goal.budget - sum(point.replicates for point in self._seen.values())
        share = min(left / max(sum(extra.values()), 1), 1)
        counts = {value: self._count(value) + int(share * more) for value, more in extra.items()}
        # A handful of replicates at a new value would give an MCSE that means nothing.
        counts = {v: n for v, n in counts.items() if n > self._count(v) and n >= 50}
        if not counts or left < 50 or self._rounds >= _MOST_ROUNDS:
            return False
        points = yield counts
        self._rounds += 1
        self._seen |= {point.value: point for point in points}
        return True

    def _at_root(self, fit: LocalFit, state: State, z: float | None = None) -> Solution:
        goal, ended = self.goal, self._ended(state)
        if math.isclose(fit.root, self._clipped_root(fit), rel_tol=1e-9):
            return solution_at_root(
                goal, fit, state, ended.points, ended.rounds, z or goal.one_sided
            )
        return self._out_of_range() if state == "solved" else ended

    def _line_across(self, inside: Sequence[Point]) -> LocalFit:
        """A line through the bracket, and through as many points beside it as give it a slope."""
        points = self._defined()
        first, last = points.index(inside[0]), points.index(inside[-1]) + 1
        for wider in range(len(points)):
            fit = fit_locally(self.goal, points[max(first - wider, 0) : last + wider], degree=1)
            if fit.is_steep:
                break
        return fit

    def _is_narrow(self, inside: Sequence[Point], fit: LocalFit) -> bool:
        """Whether a line across the bracket is a fair guide to the root."""
        low, high = inside[0].value, inside[-1].value
        rise = abs(fit.slope(fit.middle)[0]) * (self.goal.to_axis(high) - self.goal.to_axis(low))
        return (
            rise <= 4 * min(_SIDE_HEIGHT * fit.noise, _HIGHEST_SIDE[self.goal.scale])
            or high - low <= 0.2 * abs(low)
            or (low <= 0 and high - low <= 1e-4 * (self.goal.high - self.goal.low))
            or (self.goal.whole and high - low <= 2)
        )

    def _is_beyond_an_end(self, fit: LocalFit, sides: Sequence[float]) -> bool:
        """Whether the curve stays clearly on one side of the target up to an end of the range."""
        goal, place = self.goal, self._clipped_root(fit)
        end = goal.low if place > fit.root else goal.high
        height, mcse = fit.height(place)
        is_clear = place != fit.root and end in sides and abs(height) > EVIDENCE * mcse
        return is_clear and not self._crosses()

    def _meeting_side(self) -> int:
        """1 if the target is met from above, −1 if from below, and 0 while that is not known."""
        if self.goal.better or not self._crosses():
            return self.goal.better
        return [side for point in self._defined() if (side := self.goal.side(point))][-1]

    def _crosses(self) -> bool:
        return {1, -1} <= {self.goal.side(point) for point in self._defined()}

    def _turns_back(self) -> bool:
        """Whether the points near the target both clearly rise and clearly fall."""
        points = self._defined()
        sides = [self.goal.side(point) for point in points]
        gaps = [
            (b.measure - a.measure) / (math.hypot(a.mcse, b.mcse) + 1e-9 * abs(a.measure) or 1e-300)
            for a, b in combinations(_bracket(points, sides), 2)
        ]
        return bool(gaps) and min(gaps) < -4.5 and max(gaps) > 4.5

    def _clipped_root(self, fit: LocalFit) -> float:
        goal = self.goal
        return min(max(fit.root, goal.to_axis(goal.low)), goal.to_axis(goal.high))

    def _defined(self) -> list[Point]:
        return [self._seen[value] for value in sorted(self._seen) if self._seen[value].is_defined]

    def _count(self, value: float) -> int:
        return self._seen[value].replicates if value in self._seen else 0

    def _side_at(self, value: float) -> int:
        return self.goal.side(self._seen[value])


def _bracket(points: Sequence[Point], sides: Sequence[int]) -> Sequence[Point]:
    """The points between the nearest ones that are clearly on each side, with those two.

    Where no point is clearly on one side, the bracket takes in every point that might be.
    """
    clear = [at for at, side in enumerate(sides) if side]
    for before, after in pairwise(clear):
        if sides[before] != sides[after]:
            return points[before : after + 1]
    unclear = [at for at, side in enumerate(sides) if not side] or [0, len(sides) - 1]
    return points[max(unclear[0] - 1, 0) : unclear[-1] + 2]

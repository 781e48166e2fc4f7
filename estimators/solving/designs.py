"""Searches several designs at once, and gives the replicates to those that could be cheapest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from estimators.solving.goal import EVIDENCE, Goal, Point
from estimators.solving.search import Search
from estimators.solving.solution import Solution

#: What a design costs at a value of the parameter that is varied.
Cost = Callable[[float], float]


class Designs:
    """The searches take their rounds together, so the outcome does not depend on timing.

    Without `costs` there is a single search, with nothing to compare it with.
    """

    def __init__(self, goal: Goal, costs: Sequence[Cost] = ()) -> None:
        self._goal, self._costs = goal, costs
        self.searches = [Search(goal) for _ in range(len(costs) or 1)]

    @property
    def has_ended(self) -> bool:
        return not any(search.round for search in self.searches)

    def answer(self, points: Sequence[Sequence[Point]]) -> None:
        """Takes the points that each search's `round` asked for, and plans the next round."""
        for search, own in zip(self.searches, points, strict=True):
            if search.round:
                search.answer(own)
        if len(self._costs) > 1:
            self._stop_the_dearer()
            if self.has_ended:
                self._look_closer()

    def solutions(self) -> list[Solution]:
        found = [search.solution for search in self.searches]
        if not self._costs:
            return found
        costs, least = self._assured_costs(), self._least_costs(self._goal.one_sided)
        return [
            replace(
                solution,
                cost=cost if cost < math.inf else None,
                least_cost=lowest if lowest < math.inf else None,
                cheapest=_is_tie(cost, min(costs)) if self.has_ended else None,
                is_contender=self.has_ended and at in self._contenders(),
            )
            for at, (solution, cost, lowest) in enumerate(zip(found, costs, least, strict=True))
        ]

    def _stop_the_dearer(self) -> None:
        """A stop is final, so it takes strong evidence about both designs."""
        pairs = zip(self.searches, self._costs, strict=True)
        safe = [cost(value) for search, cost in pairs for value in search.meeting(EVIDENCE)]
        for search, least in zip(self.searches, self._least_costs(EVIDENCE), strict=True):
            if search.round and least > min(safe, default=math.inf):
                search.stop_as_dearer()

    def _look_closer(self) -> None:
        """While the cheapest is in doubt, continues the searches that can settle it."""
        contenders, costs = self._contenders(), self._assured_costs()
        for at in contenders:
            self.searches[at].look_closer()
        # More replicates for the leader help only if its cost is likely to fall.
        at = costs.index(min(costs))
        leader = self.searches[at].solution
        likely = leader.value if leader.recommended is None else leader.recommended
        if contenders and likely is not None and self._costs[at](likely) < costs[at]:
            self.searches[at].look_closer()

    def _contenders(self) -> list[int]:
        """The designs that could still cost less than the one that is cheapest so far."""
        costs, least = self._assured_costs(), self._least_costs(self._goal.one_sided)
        best = min(costs)
        return [
            at
            for at, lowest in enumerate(least)
            if at != costs.index(best) and lowest < best and not _is_tie(lowest, best)
        ]

    def _assured_costs(self) -> list[float]:
        values = [search.solution.assured for search in self.searches]
        pairs = zip(self._costs, values, strict=True)
        return [math.inf if value is None else cost(value) for cost, value in pairs]

    def _least_costs(self, z: float) -> list[float]:
        """For each design, the lowest cost that `z` MCSE do not rule out."""
        pairs = zip(self.searches, self._costs, strict=True)
        return [min(map(cost, search.possible(z)), default=math.inf) for search, cost in pairs]


def _is_tie(cost: float, other: float) -> bool:
    return cost < math.inf and math.isclose(cost, other, rel_tol=1e-12)

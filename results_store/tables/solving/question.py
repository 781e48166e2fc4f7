"""What `[solve]` asks, as the search needs it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from estimators.solving.goal import Goal
from results_store.tables import RATES
from results_store.tables.efficiency.critical import alphas_of

SIZES = ("empirical_se", "mse", "rmse", "model_se", "interval_width", "relative_efficiency")
#: A rejection rate is a power, to be reached from below, if its target is above this.
_LARGEST_SIZE = 0.25


@dataclass(frozen=True)
class Question:
    vary: str
    measure: str
    method: str | None
    estimand: str | None
    goal: Goal
    #: The parameters that the study sets. Cells that agree in them lie on one curve.
    given: tuple[str, ...]
    #: The levels to test at, each with a solution of its own. Empty if the measure needs no test.
    alphas: tuple[float, ...]

    @classmethod
    def of(cls, asked: Mapping[str, Any], budget: int, level: float) -> Self:
        """From a study's tables, as `Manifest.asked` holds them."""
        keys = asked["solve"]
        (low, high), measure, target = keys["between"], keys["measure"], keys["target"]
        whole = isinstance(low, int) and isinstance(high, int)
        scale: Literal["rate", "size", "any"]
        scale = "rate" if measure in RATES else "size" if measure in SIZES else "any"
        goal = Goal(
            low=low if whole else float(low),
            high=high if whole else float(high),
            whole=whole,
            target=target,
            scale=scale,
            better=_better(measure, target),
            precision=keys.get("precision", 0.01),
            budget=budget,
            level=level,
        )
        blocks = [asked.get("parameters", {}), *asked.get("grid", ())]
        given = tuple(dict.fromkeys(name for block in blocks for name in block))
        alphas = tuple(alphas_of(asked, level)) if measure == "rejection_rate" else ()
        method, estimand = keys.get("method"), keys.get("estimand")
        return cls(keys["vary"], measure, method, estimand, goal, given, alphas)

    @property
    def is_power(self) -> bool:
        return self.measure == "rejection_rate" and self.goal.better > 0

    def curve_of(self, parameters: Mapping[str, Any]) -> str:
        """The same text for all cells that differ only in the parameter that is varied."""
        return json.dumps([parameters.get(name) for name in self.given])


def _better(measure: str, target: float) -> int:
    if measure == "rejection_rate":
        return 1 if target > _LARGEST_SIZE else -1
    if measure in (*RATES, "relative_efficiency"):
        return 1
    if measure == "mean_estimate" or target == 0:
        return 0
    # Errors and biases are better the nearer they are to 0.
    return -1 if target > 0 else 1

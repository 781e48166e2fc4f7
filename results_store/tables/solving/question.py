"""What `[solve]` asks, as the search needs it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Self

from estimators.errors import InputError
from estimators.solving.designs import Cost
from estimators.solving.goal import Goal
from results_store.tables import RATES
from results_store.tables.efficiency import efficiency, joint
from results_store.tables.efficiency.critical import alphas_of
from results_store.tables.efficiency.families import families_of
from results_store.tables.solving.cost import cost_at, names_in

_REJECTIONS = ("rejection_rate", *joint.REJECTIONS)
_RATES = (*RATES, *joint.COVERAGES, *joint.OF_TESTS)
_SIZES = (
    *("empirical_se", "mse", "rmse", "model_se", "interval_width", "relative_efficiency"),
    *joint.SIZES,
)
#: A rejection rate is a power, to be reached from below, if its target is above this.
_LARGEST_SIZE = 0.25


def tables_by_measure(asked: Mapping[str, Any]) -> dict[str, str]:
    """Each measure that `[solve]` may name, and its table. Entries of `[measures]` come first."""
    return (
        dict.fromkeys(efficiency.MEASURES, "efficiency")
        | {"rejection_rate": "tests"}
        | dict.fromkeys(joint.MEASURES, "joint")
        | dict.fromkeys(asked.get("measures", ()), "measures")
    )


@dataclass(frozen=True, kw_only=True)
class Question:
    vary: str
    measure: str
    #: The table that holds the measure.
    table: str
    method: str | None
    estimand: str | None
    family: str | None
    #: The entries of that family. Empty for the family of all estimands.
    entries: tuple[str, ...]
    goal: Goal
    #: The parameters that the study sets. Cells that agree in them lie on one curve.
    given: tuple[str, ...]
    #: The levels to test at, each with a solution of its own. Empty if the measure needs no test.
    alphas: tuple[float, ...]
    cost: str | None

    @classmethod
    def of(cls, asked: Mapping[str, Any], budget: int, level: float) -> Self:
        """From a study's tables, as `Manifest.asked` holds them."""
        keys = asked["solve"]
        (low, high), measure, target = keys["between"], keys["measure"], keys["target"]
        whole = isinstance(low, int) and isinstance(high, int)
        table = tables_by_measure(asked)[measure]
        # Nothing is known about a user's own measure, so it is treated like any other mean.
        like = "mean_estimate" if table == "measures" else measure
        scale: Literal["rate", "size", "any"]
        scale = "rate" if like in _RATES else "size" if like in _SIZES else "any"
        goal = Goal(
            low=low if whole else float(low),
            high=high if whole else float(high),
            whole=whole,
            target=target,
            scale=scale,
            better=_better(like, target),
            precision=keys.get("precision", 0.01),
            budget=budget,
            level=level,
        )
        blocks = [asked.get("parameters", {}), *asked.get("grid", ())]
        needs_test = like in ("rejection_rate", *joint.OF_TESTS)
        return cls(
            vary=keys["vary"],
            measure=measure,
            table=table,
            method=keys.get("method"),
            estimand=keys.get("estimand"),
            family=keys.get("family"),
            entries=tuple(families_of(asked).get(keys.get("family"), ())),
            goal=goal,
            given=tuple(dict.fromkeys(name for block in blocks for name in block)),
            alphas=tuple(alphas_of(asked, level)) if needs_test else (),
            cost=keys.get("cost"),
        )

    @property
    def about(self) -> str:
        """The column that says what a row of the measure's table is about."""
        return "family" if self.table == "joint" else "estimand"

    @property
    def is_power(self) -> bool:
        return bool(self.alphas) and self.goal.better > 0

    def curve_of(self, parameters: Mapping[str, Any]) -> str:
        """The same text for all cells that differ only in the parameter that is varied."""
        return json.dumps([parameters.get(name) for name in self.given])

    def parameters_of(self, curve: str) -> dict[str, Any]:
        return dict(zip(self.given, json.loads(curve), strict=True))

    def group_of(self, curve: str) -> str:
        """The same text for all curves whose costs are compared.

        They differ only in parameters that the cost names. Without a cost, each stands alone.
        """
        if self.cost is None:
            return curve
        return self.curve_of(self.parameters_of(curve) | dict.fromkeys(names_in(self.cost)))

    def cost_of(self, curve: str) -> Cost:
        """The cost along a curve. It raises `InputError` where it is not a positive number."""
        text, parameters = self.cost or "", self.parameters_of(curve)

        @cache
        def cost(value: float) -> float:
            try:
                return cost_at(text, parameters | {self.vary: value})
            except InputError as error:
                raise InputError(f"[solve]: cost = {text!r} {error}") from None

        return cost


def _better(measure: str, target: float) -> int:
    if measure in _REJECTIONS:
        return 1 if target > _LARGEST_SIZE else -1
    if measure in (*RATES, *joint.COVERAGES, *joint.POWERS, "relative_efficiency"):
        return 1
    if measure == "mean_estimate" or target == 0:
        return 0
    # Errors and biases are better the nearer they are to 0.
    return -1 if target > 0 else 1

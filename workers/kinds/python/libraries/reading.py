"""`Reading`: the figures that were taken from a library's result object."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Reading:
    #: The figures, by their keys in a method's dict. With `names`, the last axis is the estimands.
    figures: dict[str, Any]
    #: The estimands, if there may be several.
    names: tuple[str, ...] | None = None
    #: Figures by estimand. If `truth` names any of these, those are used in place of `figures`.
    on_request: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Whether the interval was computed at a level that the object does not record.
    level_is_unknown: bool = False
    #: The estimands that are not what their names suggest, each with words that say what it is.
    transformed: dict[str, str] = field(default_factory=dict)
    #: What the user must be told, as words that follow "NAME returned".
    note: str = ""


def with_interval(estimate: Any, se: Any, limits: Any, **others: Any) -> dict[str, Any]:
    """Flat arrays of figures. `limits` has the lower and the upper limit along its last axis."""
    lower, upper = np.asarray(limits).reshape(-1, 2).T
    figures = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, **others}
    return {key: np.asarray(values).ravel() for key, values in figures.items()}


def one_or_several(figures: dict[str, Any]) -> Reading:
    """For flat arrays of figures whose estimands have no names."""
    if (count := len(figures["estimate"])) == 1:
        return Reading({key: values[0] for key, values in figures.items()})
    return Reading(figures, tuple(map(str, range(count))))

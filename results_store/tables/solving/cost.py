"""The `cost` of a design: an SQL expression in the study's parameters."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import polars as pl

from estimators.errors import InputError
from results_store.tables.efficiency import sql

_ONLY_PARAMETERS = (
    'may read only the parameters of one design. Write plain arithmetic, such as "2 * n * 50".'
)


@cache
def _expression(text: str) -> pl.Expr:
    expression = sql.expression(text)
    if sql.innermost_calls(sql.tokens(text)) or expression.meta.has_multiple_outputs():
        raise InputError(_ONLY_PARAMETERS)
    return expression


def names_in(text: str) -> list[str]:
    """The parameters that a cost names. Raises `InputError` as `cost_at` does."""
    return list(dict.fromkeys(_expression(text).meta.root_names()))


def cost_at(text: str, parameters: Mapping[str, Any]) -> float:
    """Raises `InputError` with words that follow the quoted text in a message."""
    named = {name: parameters.get(name) for name in names_in(text)}
    # Whole numbers become reals, so that a large product cannot overflow.
    row = {name: float(value) if type(value) is int else value for name, value in named.items()}
    place = ", ".join(f"{name} = {value}" for name, value in named.items())
    try:
        once, twice = (
            pl.DataFrame([row] * count).select(_expression(text)).to_series().to_list()
            for count in (1, 2)
        )
    except (pl.exceptions.PolarsError, TypeError) as error:
        raise InputError(f"cannot be computed at {place}: {sql.problem_in(error)}.") from None
    if type(cost := once[0]) not in (int, float) or not 0 < cost < math.inf:
        found = "undefined" if cost is None else repr(cost)
        raise InputError(
            f"is {found} at {place}. It must be a positive number for every design, from one end "
            "of `between` to the other."
        )
    # Random numbers and counts of rows give themselves away when the row is there twice.
    if twice != [cost, cost]:
        raise InputError(_ONLY_PARAMETERS)
    return float(cost)

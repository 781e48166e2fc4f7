"""The parameters of a regression, and their checks against each other."""

import logging
from collections.abc import Collection
from itertools import pairwise
from typing import Any, Literal

from estimators.errors import InputError, suggestion
from estimators.regression.curves import CURVES
from estimators.regression.knots import Rule
from estimators.regression.model import Transform
from workers.kind import Parameters

#: The lists with an entry for each covariate, and the entry that a factor may have.
_NOTHING: dict[str, Any] = {"knots": 0, "curves": "", "knot_positions": []}


class RegressionParameters(Parameters):
    data: str
    response: str
    covariates: list[str] = []  # noqa: RUF012 (pydantic copies defaults)
    factors: list[str] | None = None
    x: str | None = None
    y: str | None = None
    mesh_code: str | None = None
    within: float | None = None
    crs: str | None = None
    neighbour_list: str | None = None
    id: str | None = None
    knots: list[int] | Literal["auto"] | None = None
    knot_positions: list[list[float]] | Rule | None = None
    curves: list[str] | None = None
    transform: Transform = "logit"
    neighbours: int = 1
    corner_counts: bool = False
    bootstrap: Literal["parametric", "residual", "pairs", "wild"] = "parametric"


def resolved(given: RegressionParameters, factors: Collection[str]) -> dict[str, Any]:
    """The checked parameters, with None for those that do not apply.

    `factors` are the covariates that hold text, and those that the user named as factors.
    """
    if given.neighbours not in (0, 1, 2):
        raise InputError(
            f"neighbours = {given.neighbours} is not offered. Use 0 for independent errors, 1 for "
            "edge neighbours or 2 for corner neighbours too."
        )
    _check_map(given)
    if given.bootstrap in ("pairs", "wild") and (given.neighbours or given.transform != "identity"):
        raise InputError(
            f'bootstrap = "{given.bootstrap}" is for ordinary regression, with transform = '
            '"identity" and neighbours = 0: it would destroy any dependence between squares. '
            'Use "parametric" or "residual".'
        )
    counts = {"corner_counts": None if given.transform == "identity" else given.corner_counts}
    return given.model_dump() | _terms(given, factors) | counts | {"factors": given.factors or None}


def _check_map(given: RegressionParameters) -> None:
    if given.mesh_code and (given.x or given.y):
        raise InputError("mesh_code and x, y both give the grid. Keep one or the other.")
    if bool(given.x) != bool(given.y):
        raise InputError("x and y go together. Name the column of each.")
    if given.within is not None and given.within <= 0:
        raise InputError(f"within = {given.within:g} is no distance. Give one above 0.")
    ways = [key for key in ("within", "neighbour_list", "mesh_code") if getattr(given, key)]
    if len(ways) > 1:
        raise InputError(
            f"{ways[0]} and {ways[1]} both give the neighbours. Keep one or the other."
        )
    if (given.within or given.neighbour_list) and (given.neighbours == 2 or given.corner_counts):
        key = "neighbours = 2" if given.neighbours == 2 else "corner_counts"
        raise InputError(
            f"{key} needs corners, which only grids and polygons have. Leave it out, or leave out "
            f"{ways[0]}."
        )


def _terms(given: RegressionParameters, factors: Collection[str]) -> dict[str, Any]:
    """`knots`, `curves` and `knot_positions`, with an entry for each numeric covariate."""
    if isinstance(given.knots, list) and not all(k == 0 or 2 <= k <= 100 for k in given.knots):
        raise InputError(
            f"knots = {given.knots} cannot be used. A count is 0 for a straight line in the "
            "covariate, or from 2 to 100 for a spline."
        )
    knots, curves, positions = (_of_numbers(given, key, factors) for key in _NOTHING)
    for curve in curves or ():
        if curve not in CURVES:
            raise InputError(f"curves: there is no curve {curve!r}. {suggestion(curve, CURVES)}")
    if curves or len(factors) == len(given.covariates):
        for key in ("knots", "knot_positions") if curves else ():
            if getattr(given, key) is not None:
                logging.getLogger("mcstudy").info(f"Where curves are given, {key} is not used.")
        return {"knots": None, "curves": curves or None, "knot_positions": None}
    if isinstance(positions, list):
        counts = [len(each) for each in positions]
        for each in positions:
            if len(each) == 1 or len(each) > 100 or any(a >= b for a, b in pairwise(each)):
                raise InputError(
                    f"knot_positions has {each}, which cannot be used. Give 2 to 100 rising "
                    "values for a spline, or none for a straight line."
                )
        if isinstance(knots, list) and knots != counts:
            raise InputError(
                f"knots = {knots} does not match knot_positions, which has {counts}. Leave it out."
            )
        knots = counts
    return {"knots": knots or "auto", "curves": None, "knot_positions": positions or "auto"}


def _of_numbers(given: RegressionParameters, key: str, factors: Collection[str]) -> Any:
    """A list without the entries of factors, which may have been left out already."""
    values = getattr(given, key)
    if not isinstance(values, list) or len(values) == len(given.covariates) - len(factors):
        return values
    if len(values) != len(given.covariates):
        raise InputError(
            f"{key} = {values} does not match the covariates "
            f"({', '.join(given.covariates) or 'there are none'}). Give one for each."
        )
    named = dict(zip(given.covariates, values, strict=True))
    for name in factors:
        if named.pop(name) != _NOTHING[key]:
            raise InputError(
                f"{key} = {values} has an entry for {name}, which is a factor. "
                "Leave that entry out."
            )
    return list(named.values())

"""The parameters of a regression, and the checks that need no data."""

import logging
from collections.abc import Mapping
from typing import Any, Literal

from estimators.errors import InputError, suggestion
from estimators.regression.curves import CURVES
from estimators.regression.design import Model, Transform
from workers.kind import Parameters


class RegressionParameters(Parameters):
    data: str
    response: str
    covariates: list[str] = []  # noqa: RUF012 (pydantic copies defaults)
    x: str | None = None
    y: str | None = None
    mesh_code: str | None = None
    knots: list[int] | Literal["auto"] | None = None
    curves: list[str] | None = None
    transform: Transform = "logit"
    neighbours: int = 1
    corner_counts: bool = False
    bootstrap: Literal["parametric", "residual", "pairs", "wild"] = "parametric"


def resolved(given: RegressionParameters) -> dict[str, Any]:
    """The parameters, checked against each other, with None for those that do not apply."""
    if given.neighbours not in (0, 1, 2):
        raise InputError(
            f"neighbours = {given.neighbours} is not offered. Use 0 for independent errors, 1 for "
            "edge neighbours or 2 for corner neighbours too."
        )
    _check_grid(given)
    _check_terms(given)
    if given.bootstrap in ("pairs", "wild") and (given.neighbours or given.transform != "identity"):
        raise InputError(
            f'bootstrap = "{given.bootstrap}" is for ordinary regression, with transform = '
            '"identity" and neighbours = 0: it would destroy any dependence between squares. '
            'Use "parametric" or "residual".'
        )
    if given.curves and given.knots is not None:
        logging.getLogger("mcstudy").info("Where curves are given, knots is not used.")
    splines = given.covariates and not given.curves
    return given.model_dump() | {
        "knots": (given.knots or "auto") if splines else None,
        "curves": given.curves or None,
        "corner_counts": None if given.transform == "identity" else given.corner_counts,
    }


def model_of(parameters: Mapping[str, Any]) -> Model:
    knots = parameters.get("knots")
    return Model(
        transform=parameters["transform"],
        neighbours=parameters["neighbours"],
        knots=None if knots in ("auto", None) else tuple(knots),
        curves=tuple(parameters.get("curves") or ()),
        corner_counts=bool(parameters.get("corner_counts")),
    )


def _check_grid(given: RegressionParameters) -> None:
    if given.mesh_code and (given.x or given.y):
        raise InputError("mesh_code and x, y both give the grid. Keep one or the other.")
    if bool(given.x) != bool(given.y):
        raise InputError("x and y go together. Name the column of each.")
    if not (given.x or given.mesh_code) and (given.neighbours or given.corner_counts):
        key = f"neighbours = {given.neighbours}" if given.neighbours else "corner_counts"
        raise InputError(
            f"{key} needs a grid. Name its columns with x and y, or with mesh_code"
            + ("; for independent errors use neighbours = 0." if given.neighbours else ".")
        )


def _check_terms(given: RegressionParameters) -> None:
    for key, values in (("knots", given.knots), ("curves", given.curves)):
        if isinstance(values, list) and len(values) != len(given.covariates):
            raise InputError(
                f"{key} = {values} does not match the covariates "
                f"({', '.join(given.covariates) or 'there are none'}). Give one for each."
            )
    if isinstance(given.knots, list) and not all(k == 0 or 2 <= k <= 100 for k in given.knots):
        raise InputError(
            f"knots = {given.knots} cannot be used. A count is 0 for a straight line in the "
            "covariate, or from 2 to 100 for a spline in log(1 + covariate)."
        )
    for curve in given.curves or ():
        if curve not in CURVES:
            raise InputError(f"curves: there is no curve {curve!r}. {suggestion(curve, CURVES)}")

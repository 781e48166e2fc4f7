"""What a regression starts from: the squares, and a choice of model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from estimators.arrays import Arrays, BoolArray, FloatArray, IntArray, TextArray
from estimators.regression.knots import Rule

Transform = Literal["logit", "power", "identity"]


@dataclass(frozen=True)
class Squares:
    """The data, with no missing value and no square twice."""

    response: FloatArray
    #: A row for each square and a column for each of `names`, which are the numeric covariates.
    covariates: FloatArray
    names: tuple[str, ...]
    #: The column and row of each square. None for a table that is no grid.
    places: IntArray | None = None
    #: The labels of each covariate that is a factor.
    factors: Mapping[str, TextArray] = field(default_factory=dict)

    def modelled(self, transform: Transform) -> BoolArray:
        return (transform == "identity") | (self.response > 0) & (self.response < 1)

    def to_arrays(self) -> Arrays:
        """A cell's data. Its id depends on the names, so an array that is not needed is absent."""
        arrays: dict[str, Any] = {"response": self.response, "covariates": self.covariates}
        if self.places is not None:
            arrays["places"] = self.places
        if self.factors:
            arrays["factors"] = np.array(list(self.factors.values()))
            arrays["factor_names"] = np.array(list(self.factors))
        return arrays


@dataclass(frozen=True)
class Model:
    transform: Transform = "logit"
    #: 0 for independent errors, 1 for edge neighbours, 2 for corner neighbours too.
    neighbours: int = 1
    #: A count for each numeric covariate. None: search for them.
    knots: tuple[int, ...] | None = None
    #: A parametric curve for each numeric covariate, in place of `knots`.
    curves: tuple[str, ...] = ()
    corner_counts: bool = False
    #: A rule, or for each numeric covariate as many values as it has `knots`.
    knot_positions: Rule | tuple[tuple[float, ...], ...] = "auto"


def squares_of(parameters: Mapping[str, Any], data: Arrays) -> Squares:
    """The squares of a cell, with a response in per cent turned into shares."""
    factors = dict(
        zip(map(str, data.get("factor_names", ())), data.get("factors", ()), strict=True)
    )
    names = tuple(name for name in parameters["covariates"] if name not in factors)
    response = data["response"] / 100 if parameters.get("per_cent") else data["response"]
    return Squares(response, data["covariates"], names, data.get("places"), factors)


def model_of(parameters: Mapping[str, Any]) -> Model:
    """The model of a cell. One with no `knot_positions` has the paper's."""
    knots = parameters.get("knots")
    positions: Any = parameters.get("knot_positions") or "paper"
    return Model(
        transform=parameters["transform"],
        neighbours=parameters["neighbours"],
        knots=None if knots in ("auto", None) else tuple(knots),
        curves=tuple(parameters.get("curves") or ()),
        corner_counts=bool(parameters.get("corner_counts")),
        knot_positions=tuple(map(tuple, positions)) if isinstance(positions, list) else positions,
    )

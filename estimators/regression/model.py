"""What a regression starts from: the squares, and a choice of model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from estimators.arrays import Arrays, BoolArray, FloatArray, IntArray, TextArray
from estimators.regression.grid import neighbour_table
from estimators.regression.knots import Rule
from estimators.regression.neighbours import links_among, table_of

Transform = Literal["logit", "power", "identity"]
_OPTIONAL = ("places", "links", "centres", "ids")


@dataclass(frozen=True)
class Rings:
    """The boundaries of polygons. Outer rings run clockwise, and holes the other way."""

    vertices: FloatArray
    #: Where each ring starts among the vertices, and where the last one ends.
    starts: IntArray
    #: The unit that each ring belongs to, in rising order.
    units: IntArray


@dataclass(frozen=True)
class Squares:
    """The data, with no missing value and no unit twice.

    The units are the squares of a grid, or polygons or points. All are called squares in the code.
    """

    response: FloatArray
    #: A row for each square and a column for each of `names`, which are the numeric covariates.
    covariates: FloatArray
    names: tuple[str, ...]
    #: The column and row of each square. None for a table that is no grid.
    places: IntArray | None = None
    #: The labels of each covariate that is a factor.
    factors: Mapping[str, TextArray] = field(default_factory=dict)
    #: The pairs of neighbours on a map that is no grid; see `neighbours.py`.
    links: IntArray | None = None
    #: Where each unit lies in the map's own coordinates. A grid from a table has only `places`.
    centres: FloatArray | None = None
    in_degrees: bool = False
    rings: Rings | None = None
    #: The user's own label for each unit.
    ids: TextArray | None = None

    @property
    def noun(self) -> str:
        """What messages call one of them."""
        return "square" if self.links is None else "unit"

    def neighbours(self, among: BoolArray | None = None) -> IntArray | None:
        """The neighbour table of all squares, or of some. None if the data have no map."""
        size = len(self.response)
        kept = np.arange(size) if among is None else np.flatnonzero(among)
        if self.links is not None:
            return table_of(links_among(self.links, kept, size), len(kept))
        if self.places is not None:
            return neighbour_table(*self.places[kept].T).reshape(-1, 2, 4)
        return None

    def modelled(self, transform: Transform) -> BoolArray:
        return (transform == "identity") | (self.response > 0) & (self.response < 1)

    def to_arrays(self) -> Arrays:
        """A cell's data. Its id depends on the names, so an array that is not needed is absent."""
        arrays: dict[str, Any] = {"response": self.response, "covariates": self.covariates}
        arrays |= {name: each for name in _OPTIONAL if (each := getattr(self, name)) is not None}
        if self.in_degrees:
            arrays["in_degrees"] = np.array([1])
        if self.rings:
            arrays |= {f"ring_{name}": each for name, each in vars(self.rings).items()}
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
    optional: dict[str, Any] = {name: data.get(name) for name in _OPTIONAL}
    if "ring_starts" in data:
        optional["rings"] = Rings(*(data[f"ring_{each.name}"] for each in fields(Rings)))
    return Squares(
        response,
        data["covariates"],
        names,
        factors=factors,
        in_degrees="in_degrees" in data,
        **optional,
    )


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

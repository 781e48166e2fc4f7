"""The fit to a cell's data as a run stores it, for the bootstrap, the tables and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from estimators.arrays import Arrays, FloatArray, IntArray, TextArray
from estimators.regression.design import Design, build_design
from estimators.regression.determinant import DeterminantTable
from estimators.regression.fit import Fit
from estimators.regression.model import model_of, squares_of


@dataclass(frozen=True, kw_only=True)
class StoredFit:
    """A field that does not apply is None, and has no array in the file."""

    estimands: TextArray
    #: These eight are the fields of `Fit`.
    estimates: FloatArray
    se: FloatArray
    log_likelihood: float
    theta: float
    rho: FloatArray
    sigma2: float
    rho_covariance: FloatArray
    mean: FloatArray
    aic: float
    #: For each covariate: its number of knots, and its range.
    knots: IntArray
    smallest: FloatArray
    largest: FloatArray
    #: For each modelled square: its residual and, if there is a grid, its place.
    residuals: FloatArray
    column: IntArray | None = None
    row: IntArray | None = None
    #: Digests of the modelled responses: in any order, and with their places.
    modelled: str
    placed: str | None = None
    #: The fields of the `DeterminantTable`, if squares have neighbours.
    table: Arrays

    def to_arrays(self) -> Arrays:
        values = {**vars(self), **{f"table_{name}": each for name, each in self.table.items()}}
        del values["table"]
        return {name: np.array(each) for name, each in values.items() if each is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        values: dict[str, Any] = {name: each[()] for name, each in arrays.items()}
        table = {k.removeprefix("table_"): v for k, v in values.items() if k.startswith("table_")}
        own = {field.name: values[field.name] for field in fields(cls) if field.name in values}
        return cls(**own, table=table)


def restored(
    parameters: Mapping[str, Any], data: Arrays, prepared: Arrays
) -> tuple[Design, Fit, DeterminantTable | None]:
    """A cell's model, from what a run keeps of it. Nothing is searched for or fitted again."""
    stored = StoredFit.from_arrays(prepared)
    model = replace(model_of(parameters), knots=tuple(stored.knots.tolist()))
    fit = Fit(**{field.name: getattr(stored, field.name) for field in fields(Fit)})
    parts: dict[str, Any] = dict(stored.table)
    table = DeterminantTable(**parts) if parts else None
    return build_design(squares_of(parameters, data), model), fit, table

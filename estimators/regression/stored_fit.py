"""The fit to a cell's data as a run stores it, for the bootstrap, the tables and the report."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from estimators.arrays import Arrays, FloatArray, IntArray, TextArray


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

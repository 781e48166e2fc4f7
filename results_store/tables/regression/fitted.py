"""The table `fitted`: each modelled square's fitted value and residual."""

from typing import Any

import polars as pl
from scipy.special import expit

from estimators.regression.model import squares_of
from estimators.regression.moments import logits_of
from estimators.regression.stored_fit import StoredFit
from results_store.tables.source import Source, SourceCell
from results_store.tables.table import Table


def build(source: Source) -> pl.DataFrame:
    return pl.concat([squares_in(source, cell) for cell in source.cells], how="diagonal")


def squares_in(source: Source, cell: SourceCell) -> pl.DataFrame:
    fit, transform = StoredFit.from_arrays(source.prepared(cell.id)), cell.parameters["transform"]
    squares = squares_of(cell.parameters, source.data(cell.id))
    modelled = squares.modelled(transform)
    nowhere = pl.Series([None] * len(fit.mean), dtype=pl.Int64)
    located: dict[str, Any] = {}
    if squares.ids is not None:
        located["unit"] = squares.ids[modelled]
    if squares.centres is not None:
        located["centre_x"], located["centre_y"] = squares.centres[modelled].T
    return pl.DataFrame(
        {
            "cell": cell.id,
            "column": nowhere if fit.column is None else fit.column,
            "row": nowhere if fit.row is None else fit.row,
            "observed": squares.response[modelled],
            "fitted": fit.mean
            if transform == "identity"
            else expit(logits_of(fit.mean, fit.theta)),
            "residual": fit.residuals,
        }
        | located
    )


TABLE = Table(
    name="fitted",
    about="Each modelled square's fitted value and residual",
    build=build,
    glossary={"residual": "the response less its fitted mean, on the scale that is modelled"},
    on_request=lambda manifest: True,
)

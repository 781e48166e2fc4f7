"""The table `moran`: Moran's I of the residuals, before and after allowing for dependence."""

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from estimators.regression.model import squares_of
from estimators.regression.moran import moran_tests
from results_store.tables.regression.bootstrap_rows import model_in
from results_store.tables.source import Source, SourceCell
from results_store.tables.table import Table

_SCHEMA = pl.Schema(
    dict.fromkeys(["cell", "residuals"], pl.String())
    | dict.fromkeys(["moran", "p_value", "p_value_mcse"], pl.Float64())
)


def build(source: Source) -> pl.DataFrame:
    return pl.concat([moran_in(source, cell) for cell in source.cells])


def moran_in(source: Source, cell: SourceCell) -> pl.DataFrame:
    """The simulated maps have a fixed seed, so they are those of `estimate regression`."""
    design, fit, table = model_in(source, cell)
    squares = squares_of(cell.parameters, source.data(cell.id))
    with threadpool_limits(1, "blas"):
        tests = moran_tests(squares, design, fit, np.random.default_rng(0), table)
    rows = [(cell.id, stage, t.index, t.p_value, t.p_value_mcse) for stage, t in tests.items()]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


TABLE = Table(
    name="moran",
    about="Moran's I of the residuals, before and after allowing for dependence",
    build=build,
    glossary={"moran": "Moran's I, which is near 0 where neighbours' residuals are unrelated"},
    on_request=lambda manifest: True,
)

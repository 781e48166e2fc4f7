"""The tables of the kind `regression`."""

from results_store.tables.regression import curves, fitted, intervals, models, moran

TABLES = (
    curves.TABLE,
    fitted.TABLE,
    intervals.TABLE,
    models.TABLE,
    moran.TABLE,
)

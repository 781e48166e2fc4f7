"""The tables of the kind `regression`."""

from results_store.tables.regression import curves, intervals, models

TABLES = (
    curves.TABLE,
    intervals.TABLE,
    models.TABLE,
)

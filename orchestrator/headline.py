"""The short form of a run's main table, which `run` ends with."""

import polars as pl

from orchestrator.rendering import render
from results_store.tables import table_module

_MOST_ROWS = 200


def headline(name: str, table: pl.DataFrame) -> str:
    module, columns = table_module(name), None
    if hasattr(module, "headline"):
        table = module.headline(table)
    else:
        columns = [column for column in module.HEADLINE if column in table.columns]
        # No gap may be silent, however short the table.
        if "failures" in table and table["failures"].sum() and "failures" not in columns:
            columns.insert(0, "failures")
        if (
            "replicates" in table
            and table["replicates"].n_unique() > 1
            and "replicates" not in columns
        ):
            columns.insert(0, "replicates")
    more = f"… and {table.height - _MOST_ROWS:,} more rows\n" if table.height > _MOST_ROWS else ""
    return render(table.head(_MOST_ROWS), "table", columns=columns) + more

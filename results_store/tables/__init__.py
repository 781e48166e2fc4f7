"""One module per table, named after it. A module defines:

- `build(source: Source) -> pl.DataFrame`. Its columns are `cell`, the table's own keys (such as
  `step`, or `method` and `estimand`), `replicates`, `failures`, then the figures, each followed
  by its `_mcse`. The run sorts rows by cell, keeping their order within one, and adds the cells'
  parameters and `cell_state`. It must cope with cells that have no replicates yet.
- `ABOUT`, one line for the list of tables.
- `MEASURES`, where `[stop]` judges the table: the figures that have an `_mcse`.
- `HEADLINE`, where a run ends by printing the table: the columns to show beside its keys.
"""

from importlib import import_module
from types import ModuleType


def table_module(name: str) -> ModuleType:
    return import_module(f"results_store.tables.{name}")

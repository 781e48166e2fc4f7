"""One module per table, named after it. A module defines:

- `build(source: Source) -> pl.DataFrame`. Its columns are `cell`, the table's own keys (such as
  `step`, or `method` and `estimand`), `replicates`, `failures`, then the figures, each followed
  by its `_mcse`. The run sorts rows by cell, keeping their order within one, and adds the cells'
  parameters and `cell_state`. It must cope with cells that have no replicates yet.
- `ABOUT`, one line for the list of tables.
- `MEASURES`, where `[stop]` judges the table: the figures that have an `_mcse`.
- `HEADLINE`, where a run ends by printing the table: the columns to show beside its keys. Or
  else `headline(table)`, which turns the finished table into the one to show.
- `ORDERED = True`, where the rows must keep their order across cells too.
"""

from importlib import import_module
from types import ModuleType

_OF_EVERY_RUN = {
    "cells": "Every parameter of every cell, and how far each has got",
    "failures": "The replicates and methods that gave no result, and why",
}


def table_module(name: str) -> ModuleType:
    return import_module(f"results_store.tables.{name}")


def about(name: str) -> str:
    return _OF_EVERY_RUN.get(name) or table_module(name).ABOUT

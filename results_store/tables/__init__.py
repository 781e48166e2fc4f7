"""A run's tables. Each folder of this package lists its tables in `TABLES`.

The tables in `efficiency` and `solving` serve every kind that compares methods. Each other folder
has the name of the kind that it serves. A folder is imported only when it is needed, so that a
cached table is shown quickly.
"""

from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl

    from results_store.manifest import Manifest
    from results_store.tables.table import Table

#: The measures that are proportions of the replicates.
RATES = ("coverage", "bias_eliminated_coverage", "rejection_rate")
#: The tables that every run has, with a line about each.
OF_EVERY_RUN = {
    "cells": "Every parameter of every cell, and how far each has got",
    "failures": "The replicates and methods that gave no result, and why",
}


@cache
def tables_of(kind: str) -> dict[str, "Table"]:
    """By name, every table that a run of this kind can have."""
    folders = [
        f"{__name__}.{name}"
        for name in ("efficiency", "across_cells", "solving", kind)
        if name.isidentifier()
    ]
    found = [import_module(folder).TABLES for folder in folders if find_spec(folder)]
    return {table.name: table for tables in found for table in tables}


def table_names(manifest: "Manifest") -> list[str]:
    """The tables that a run offers, with the main table first."""
    tables = tables_of(manifest.kind).values()
    offered = [each.name for each in tables if each.on_request and each.on_request(manifest)]
    return list(dict.fromkeys([*manifest.tables, *offered, *OF_EVERY_RUN]))


def main_of(manifest: "Manifest", table: Callable[[str], "pl.DataFrame"]) -> str:
    """The name of the table that is printed when a run ends.

    It is the run's first table, unless that table's `gives_way` names another.
    """
    first = tables_of(manifest.kind)[manifest.tables[0]]
    return (first.gives_way and first.gives_way(table(first.name))) or first.name


def stop_measures(kind: str, name: str, asked: Mapping[str, Any]) -> dict[str, list[str]]:
    """The measures that `[stop]` may name, by table: those of table `name` and its companions."""
    tables = tables_of(kind)
    found = {name: list(tables[name].measures)}
    for table in map(tables.__getitem__, tables[name].companions):
        found[table.name] = list(table.stop_names(asked) if table.stop_names else table.measures)
    return found


def about(kind: str, name: str) -> str:
    return OF_EVERY_RUN.get(name) or tables_of(kind)[name].about

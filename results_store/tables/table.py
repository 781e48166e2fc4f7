"""`Table`: how a table is declared, so that the engine can build it and show it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from results_store.manifest import Manifest
from results_store.tables.source import Source


@dataclass(frozen=True, kw_only=True)
class Table:
    name: str
    #: One line for the list of tables.
    about: str
    #: Makes the columns `cell`, the table's own keys (such as `step`, or `method` and `estimand`),
    #: `replicates`, `failures`, then the figures, each followed by its `_mcse`. It must cope with
    #: cells that have no replicates yet. The run adds the cells' parameters and `cell_state`.
    build: Callable[[Source], pl.DataFrame]
    #: The figures that have an `_mcse`, which `[stop]` may name.
    measures: tuple[str, ...] = ()
    #: Turns the table into the form that `[stop]` reads. That form has a column for each figure
    #: that `[stop]` may name. A figure that more replicates cannot change is null.
    judged: Callable[[pl.DataFrame], pl.DataFrame] = lambda table: table
    #: Shortens the table for printing at the end of a run; see `keeping`. None prints it whole.
    headline: Callable[[pl.DataFrame], pl.DataFrame] | None = None
    #: If true, the rows stay in the order that `build` gave. If false, they are sorted by cell, and
    #: keep their order within each cell.
    ordered: bool = False
    #: The meaning of each column whose name is not enough, for the report.
    glossary: Mapping[str, str] = field(default_factory=dict)
    #: Whether a run offers this table although its kind did not list it. Such a table is built
    #: when it is first asked for, so it also serves runs from earlier releases.
    on_request: Callable[[Manifest], bool] | None = None
    #: Given the finished table, returns the name of another table to print instead at the end of a
    #: run, or None.
    gives_way: Callable[[pl.DataFrame], str | None] | None = None
    #: Other tables whose figures `[stop]` may also name when it applies to this table.
    companions: tuple[str, ...] = ()
    #: For a table in another's `companions`: given `Source.asked`, returns the figures that
    #: `[stop]` may name. If None, these are `measures`.
    stop_names: Callable[[Mapping[str, Any]], Iterable[str]] | None = None
    #: For a table in which one row summarises many cells: returns the parameters that those cells
    #: share. The table shows only these parameters, and has no `cell` or `cell_state`.
    across_cells: Callable[[Manifest], Iterable[str]] | None = None


def keeping(*figures: str) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """A `headline` that keeps the keys, the counts, and these figures with their errors."""
    # Always keep the counts and the state, so that missing or failed replicates are visible.
    kept = {*figures, "replicates", "failures", "cell_state"}

    def headline(table: pl.DataFrame) -> pl.DataFrame:
        first = min(map(table.columns.index, kept.intersection(table.columns)))
        shown = [each for each in table.columns[first:] if each.removesuffix("_mcse") in kept]
        return table[[*table.columns[:first], *shown]]

    return headline

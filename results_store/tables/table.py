"""What a table gives the engine."""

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
    #: Gives the table as `[stop]` judges it: a column for each figure that it may name, and null
    #: for figures that no replicate can change.
    judged: Callable[[pl.DataFrame], pl.DataFrame] = lambda table: table
    #: Cuts the finished table down to what a run ends by printing; see `keeping`. None: all of it.
    headline: Callable[[pl.DataFrame], pl.DataFrame] | None = None
    #: Rows are sorted by cell, and keep their order within one. If true, they are not sorted.
    ordered: bool = False
    #: The meaning of each column whose name is not enough, for the report.
    glossary: Mapping[str, str] = field(default_factory=dict)
    #: Whether a run offers this table although its kind did not list it. Such a table is built
    #: when it is first asked for, so it also serves runs from earlier releases.
    on_request: Callable[[Manifest], bool] | None = None
    #: Given the finished table, the name of another that a run should end by printing instead.
    gives_way: Callable[[pl.DataFrame], str | None] | None = None
    #: Where `[stop]` judges this table, it may name the figures of these too.
    companions: tuple[str, ...] = ()
    #: As a companion: the figures that `[stop]` may name, given `Source.asked`, if not `measures`.
    stop_names: Callable[[Mapping[str, Any]], Iterable[str]] | None = None
    #: For a table whose rows each cover many cells: the parameters in which those cells agree. It
    #: shows only these, and has no `cell` or `cell_state`.
    across_cells: Callable[[Manifest], Iterable[str]] | None = None


def keeping(*figures: str) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """A `headline` that keeps the keys, the counts, and these figures with their errors."""
    # No gap may be silent, however short the table.
    kept = {*figures, "replicates", "failures", "cell_state"}

    def headline(table: pl.DataFrame) -> pl.DataFrame:
        first = min(map(table.columns.index, kept.intersection(table.columns)))
        shown = [each for each in table.columns[first:] if each.removesuffix("_mcse") in kept]
        return table[[*table.columns[:first], *shown]]

    return headline

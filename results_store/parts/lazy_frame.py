"""`replicates` as one lazy frame, which reads only the parts that a query needs."""

import math
from collections.abc import Callable, Iterator

import polars as pl
from polars.io.plugins import register_io_source

from results_store.parts.catalogue import narrowed
from results_store.parts.part import DamagedPart
from results_store.parts.scan import Scan, exactly


def lazy_replicates(
    scan: Scan, parameters: pl.DataFrame, on_damage: Callable[[DamagedPart], None]
) -> pl.LazyFrame:
    """`parameters` has a row for each `cell`. A part that proves to be damaged is left out."""
    names = ["cell", "replicate", *parameters.columns[1:], *scan.schema.names()[2:]]

    def whole(rows: pl.LazyFrame) -> pl.LazyFrame:
        joined = rows.join(parameters.lazy(), on="cell", how="left", maintain_order="left")
        return joined.select(map(exactly, names))

    if (rows := scan.at_once()) is not None:
        return whole(rows)

    def fetch(
        columns: list[str] | None, keep: pl.Expr | None, limit: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        cells, conditions = _cells_that_meet(parameters, [] if keep is None else _terms(keep))
        columns = names if columns is None else columns
        used = {*columns, *(name for each in conditions for name in each.meta.root_names())}
        selections = narrowed(scan.selections, dict.fromkeys(cells, math.inf))
        for batch in scan.of(selections).batches(limit is not None, on_damage):
            batch = whole(batch) if used - {*scan.schema} else batch
            # Without a column, a frame would lose its number of rows.
            batch = batch.filter(*conditions, True).select(map(exactly, columns or ["replicate"]))
            yield (frame := (batch if limit is None else batch.head(limit)).collect())
            if limit is not None and (limit := limit - frame.height) <= 0:
                return

    schema = whole(pl.LazyFrame(schema=scan.schema)).collect_schema()
    return register_io_source(fetch, schema=schema)


def _cells_that_meet(
    parameters: pl.DataFrame, conditions: list[pl.Expr]
) -> tuple[list[str], list[pl.Expr]]:
    """The cells that pass the conditions on parameters alone, and the other conditions."""
    others = []
    for condition in conditions:
        used = {*condition.meta.root_names()}
        try:
            if used and used <= {*parameters.columns}:
                parameters = parameters.filter(condition)
                continue
        except pl.exceptions.PolarsError:
            # It may fail only for a cell that has no rows.
            pass
        others.append(condition)
    return parameters["cell"].to_list(), others


def _terms(condition: pl.Expr) -> list[pl.Expr]:
    """The conditions that "and" joins."""
    if len(inputs := condition.meta.pop()) == 2:
        first, second = inputs
        if condition.meta.eq(first & second) or condition.meta.eq(second & first):
            return [*_terms(first), *_terms(second)]
    return [condition]

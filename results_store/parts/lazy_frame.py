"""`replicates` as one lazy frame, which reads only the parts that a query needs."""

import math
from collections.abc import Callable, Iterator

import polars as pl

from results_store.parts.catalogue import narrowed
from results_store.parts.part import DamagedPart
from results_store.parts.scan import Scan, exactly
from results_store.polars_names import register_io_source


def lazy_replicates(
    scan: Scan, parameters: pl.DataFrame, on_damage: Callable[[DamagedPart], None]
) -> pl.LazyFrame:
    """The replicates, joined with `parameters`, which has one row for each `cell`.

    If a part turns out to be damaged, it is left out and `on_damage` is called.
    """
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
            # Select at least one column, since a frame with no columns has no rows to count.
            batch = batch.filter(*conditions, True).select(map(exactly, columns or ["replicate"]))
            yield (frame := (batch if limit is None else batch.head(limit)).collect())
            if limit is not None and (limit := limit - frame.height) <= 0:
                return

    schema = whole(pl.LazyFrame(schema=scan.schema)).collect_schema()
    return register_io_source(fetch, schema=schema)


def _cells_that_meet(
    parameters: pl.DataFrame, conditions: list[pl.Expr]
) -> tuple[list[str], list[pl.Expr]]:
    """Apply the conditions that use only parameters, so that fewer parts need to be read.

    Returns the cells that meet those conditions, and the remaining conditions.
    """
    others = []
    for condition in conditions:
        used = {*condition.meta.root_names()}
        try:
            if used and used <= {*parameters.columns}:
                parameters = parameters.filter(condition)
                continue
        except pl.exceptions.PolarsError:
            # The error may come from a cell that has no rows. Apply the condition to the rows
            # instead, where only a real error is raised.
            pass
        others.append(condition)
    return parameters["cell"].to_list(), others


def _terms(condition: pl.Expr) -> list[pl.Expr]:
    """Split a condition such as `a & b & c` into its terms."""
    if len(inputs := condition.meta.pop()) == 2:
        first, second = inputs
        if condition.meta.eq(first & second) or condition.meta.eq(second & first):
            return [*_terms(first), *_terms(second)]
    return [condition]

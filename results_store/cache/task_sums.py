"""A part's sums for the table `efficiency`, made by its task while the rows are still in memory."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl
import pyarrow as pa

from results_store.cache.cached_source import hashes_by_cell, span_hashes
from results_store.cache.partial_sums import PartialSum
from results_store.manifest import CellRecord
from results_store.parts.part import Part
from results_store.parts.ranges import Span
from results_store.tables.efficiency.batches import INPUTS, KEYS
from results_store.tables.efficiency.sums import SUMMING
from results_store.tables.source import Source, SourceCell


def partial_sum_of(
    part: Part, rows: pa.Table, cells: Mapping[str, CellRecord], settings: Mapping[str, Any]
) -> PartialSum:
    """Compute the partial sum of a new part from its rows.

    `rows` has no parameter columns. `settings` holds `level`, `reference` and `asked`.
    """

    def batches() -> Iterator[pl.LazyFrame]:
        columns = {}
        for name in filter(rows.schema.names.__contains__, INPUTS):
            is_coded = name not in KEYS and pa.types.is_dictionary(rows[name].type)
            columns[name] = rows[name].cast(rows[name].type.value_type) if is_coded else rows[name]
        if rows.num_rows:
            yield pl.DataFrame(pa.table(columns)).lazy()

    def absent(_: str) -> Any:
        raise LookupError("A task's sums rest on its rows alone.")

    own = [SourceCell(id, {}, tuple(cell.methods), 0) for id, cell in cells.items()]
    source = Source(own, batches, absent, absent, absent, mcse="general", **settings)
    spans = [Span(*span[:3]) for span in part.spans]
    return PartialSum(SUMMING.of(source), hashes_by_cell(span_hashes(source, [(part.name, spans)])))

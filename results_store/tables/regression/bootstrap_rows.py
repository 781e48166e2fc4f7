"""The rows of a regression's bootstrap, read as percentile limits in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from estimators.regression.percentiles import PIVOTS, Percentiles, stream_percentiles
from results_store.tables.source import Source, SourceCell

#: The method that refits the model itself.
METHOD = "spatial"
#: Values held for the cells that are read together, and in one array of derived each.
_HELD = 4_000_000


@dataclass(frozen=True)
class Statistics:
    """What to take limits of in one cell."""

    cell: SourceCell
    estimands: Sequence[str]
    count: int
    #: Takes replicate × estimand to series × replicate.
    derive: Callable[[FloatArray], FloatArray] = np.transpose


def percentile_limits(source: Source, wanted: Sequence[Statistics]) -> Iterator[Percentiles]:
    """The lower and upper limits at the run's level, for each of `wanted` in turn."""
    tail = (1 - source.level) / 2
    group: list[Statistics] = []
    held = 0
    for number, each in enumerate(wanted, 1):
        group.append(each)
        held += min(each.cell.attempted, PIVOTS) * each.count
        if held >= _HELD or number == len(wanted):
            widths = [each.count for each in group]
            yield from stream_percentiles(
                partial(_batches, source, group), widths, (tail, 1 - tail)
            )
            group, held = [], 0


def _batches(source: Source, group: Sequence[Statistics]) -> Iterator[tuple[int, FloatArray]]:
    numbers = {each.cell.id: number for number, each in enumerate(group)}
    for batch in source.batches():
        if "estimate" not in batch.collect_schema():
            continue
        rows = batch.filter(pl.col("method") == METHOD, pl.col("cell").is_in(list(numbers)))
        found = rows.select("cell", "replicate", "estimand", "estimate").collect()
        for (cell,), own in found.partition_by("cell", as_dict=True).items():
            each = group[numbers[cell]]
            estimates = _by_replicate(own, each.estimands)
            step = _HELD // max(each.count, 1)
            for first in range(0, len(estimates), step):
                yield numbers[cell], each.derive(estimates[first : first + step])


def _by_replicate(rows: pl.DataFrame, estimands: Sequence[str]) -> FloatArray:
    """Replicate × estimand. A refit gives every estimand or none."""
    column = rows["estimand"].cast(pl.Enum(estimands), strict=False).to_physical()
    rows = rows.with_columns(column=column).drop_nulls("column")
    replicates = np.unique(rows["replicate"].unique().to_numpy())
    estimates = np.empty((len(replicates), len(estimands)))
    places = np.searchsorted(replicates, rows["replicate"].to_numpy())
    estimates[places, rows["column"].to_numpy()] = rows["estimate"].to_numpy()
    return estimates


def refits(source: Source) -> pl.DataFrame:
    """For each cell: `replicates`, `failures`, and how many had squares `redrawn`."""
    counts = pl.DataFrame(schema={"cell": pl.String, "replicates": pl.Int64, "redrawn": pl.Int64})
    for batch in source.batches():
        if "estimate" in batch.collect_schema():
            rows = batch.filter(pl.col("method") == METHOD, pl.col("estimand") == "intercept")
            more = rows.group_by("cell").agg(
                replicates=pl.len(), redrawn=(pl.col("redrawn") > 0).sum()
            )
            counts = pl.concat([counts, more.collect().cast(counts.schema)]).group_by("cell").sum()
    cells = pl.DataFrame(
        [(cell.id, cell.attempted) for cell in source.cells],
        schema={"cell": pl.String, "attempted": pl.Int64},
        orient="row",
    )
    counts = cells.join(counts, "cell", how="left", maintain_order="left").fill_null(0)
    failures = pl.col("attempted") - pl.col("replicates")
    return counts.select("cell", "replicates", failures.alias("failures"), "redrawn")

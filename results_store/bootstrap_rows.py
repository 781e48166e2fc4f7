"""The rows of a regression's bootstrap, read as percentile limits in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from estimators.regression.percentiles import PIVOTS, Percentiles, stream_percentiles
from results_store.source import Source, SourceCell

#: The method that refits the model itself.
METHOD = "spatial"
#: Values held for the cells that are read together, and in one array of derived series.
_HELD = 4_000_000


@dataclass(frozen=True)
class Series:
    """What to take limits of in one cell."""

    cell: SourceCell
    estimands: Sequence[str]
    count: int
    #: Takes replicate × estimand to series × replicate.
    derive: Callable[[FloatArray], FloatArray] = np.transpose


def percentile_limits(source: Source, wanted: Sequence[Series]) -> Iterator[Percentiles]:
    """The lower and upper limits at the run's level, for each of `wanted` in turn."""
    tail = (1 - source.level) / 2
    group: list[Series] = []
    held = 0
    for number, series in enumerate(wanted, 1):
        group.append(series)
        held += min(series.cell.attempted, PIVOTS) * series.count
        if held >= _HELD or number == len(wanted):
            widths = [each.count for each in group]
            yield from stream_percentiles(partial(_lots, source, group), widths, (tail, 1 - tail))
            group, held = [], 0


def _lots(source: Source, group: Sequence[Series]) -> Iterator[tuple[int, FloatArray]]:
    numbers = {series.cell.id: number for number, series in enumerate(group)}
    for batch in source.batches():
        if "estimate" not in batch.collect_schema():
            continue
        rows = batch.filter(pl.col("method") == METHOD, pl.col("cell").is_in(list(numbers)))
        lot = rows.select("cell", "replicate", "estimand", "estimate").collect()
        for (cell,), own in lot.partition_by("cell", as_dict=True).items():
            series = group[numbers[cell]]
            estimates = _by_replicate(own, series.estimands)
            step = _HELD // max(series.count, 1)
            for first in range(0, len(estimates), step):
                yield numbers[cell], series.derive(estimates[first : first + step])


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
            lot = rows.group_by("cell").agg(
                replicates=pl.len(), redrawn=(pl.col("redrawn") > 0).sum()
            )
            counts = pl.concat([counts, lot.collect().cast(counts.schema)]).group_by("cell").sum()
    cells = pl.DataFrame(
        [(cell.id, cell.attempted) for cell in source.cells],
        schema={"cell": pl.String, "attempted": pl.Int64},
        orient="row",
    )
    counts = cells.join(counts, "cell", how="left", maintain_order="left").fill_null(0)
    failures = pl.col("attempted") - pl.col("replicates")
    return counts.select("cell", "replicates", failures.alias("failures"), "redrawn")

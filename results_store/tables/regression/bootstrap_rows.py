"""The rows of a regression's bootstrap, read as percentile limits in bounded memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from estimators.regression.design import Design
from estimators.regression.determinant import DeterminantTable
from estimators.regression.fit import Fit
from estimators.regression.percentiles import PIVOTS, Percentiles, stream_percentiles
from estimators.regression.stored_fit import restored
from results_store.tables.source import Source, SourceCell

#: The method that refits the model itself.
METHOD = "spatial"
#: Values held for the cells that are read together, and in one array of derived values.
_HELD = 4_000_000


@dataclass(frozen=True)
class Statistics:
    """What to take limits of in one cell."""

    cell: SourceCell
    estimands: Sequence[str]
    count: int
    #: Takes estimates and their standard errors, each replicate × estimand, to series × replicate.
    derive: Callable[[FloatArray, FloatArray], FloatArray]
    #: How many values `derive` keeps in memory.
    held: int


def percentile_limits(
    source: Source, wanted: Iterable[Statistics]
) -> Iterator[tuple[Statistics, Percentiles]]:
    """The lower and upper limits at the run's level, for each of `wanted` in turn."""
    tail = (1 - source.level) / 2
    for group in _groups(wanted):
        widths = [each.count for each in group]
        found = stream_percentiles(partial(_batches, source, group), widths, (tail, 1 - tail))
        yield from zip(group, found, strict=True)


def _groups(wanted: Iterable[Statistics]) -> Iterator[list[Statistics]]:
    group: list[Statistics] = []
    held = 0
    for each in wanted:
        group.append(each)
        held += min(each.cell.attempted, PIVOTS) * each.count + each.held
        if held >= _HELD:
            yield group
            group, held = [], 0
    if group:
        yield group


def _batches(source: Source, group: Sequence[Statistics]) -> Iterator[tuple[int, FloatArray]]:
    numbers = {each.cell.id: number for number, each in enumerate(group)}
    for batch in source.batches():
        if "estimate" not in batch.collect_schema():
            continue
        rows = batch.filter(pl.col("method") == METHOD, pl.col("cell").is_in(list(numbers)))
        found = rows.select("cell", "replicate", "estimand", "estimate", "se").collect()
        for (cell,), own in found.partition_by("cell", as_dict=True).items():
            each = group[numbers[cell]]
            estimates, se = _by_replicate(own, each.estimands)
            step = _HELD // max(each.count, 1)
            for first in range(0, len(estimates), step):
                some = slice(first, first + step)
                yield numbers[cell], each.derive(estimates[some], se[some])


def _by_replicate(rows: pl.DataFrame, estimands: Sequence[str]) -> FloatArray:
    """The estimates and the standard errors, each replicate × estimand. NaN where not stored."""
    column = rows["estimand"].cast(pl.Enum(estimands), strict=False).to_physical()
    rows = rows.with_columns(column=column).drop_nulls("column")
    replicates = np.unique(rows["replicate"].unique().to_numpy())
    figures = np.full((2, len(replicates), len(estimands)), np.nan)
    places = np.searchsorted(replicates, rows["replicate"].to_numpy())
    figures[:, places, rows["column"].to_numpy()] = rows["estimate", "se"].to_numpy().T
    return figures


def limit_columns(found: Percentiles) -> dict[str, FloatArray]:
    """For series that hold the implied values of some figures, and then their refits."""
    columns = {}
    halves = zip(np.split(found.value, 2), np.split(found.mcse, 2), strict=True)
    for prefix, (value, mcse) in zip(("", "percentile_"), halves, strict=True):
        for end, name in enumerate(("lower", "upper")):
            columns[prefix + name], columns[f"{prefix}{name}_mcse"] = value[:, end], mcse[:, end]
    return columns


def model_in(source: Source, cell: SourceCell) -> tuple[Design, Fit, DeterminantTable | None]:
    return restored(cell.parameters, source.data(cell.id), source.prepared(cell.id))


def refits(source: Source) -> pl.DataFrame:
    """For each cell: `replicates`, `failures`, and how many had squares `redrawn`."""
    return source.by_cell("refits", _refits)


def _refits(source: Source) -> pl.DataFrame:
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

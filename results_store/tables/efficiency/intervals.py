"""Counts the intervals that hold their group's mean estimate, which needs a second pass."""

import polars as pl

from results_store.tables.efficiency.batches import KEYS, Batch, by_stretch, for_each_batch, spread
from results_store.tables.source import Source

#: Up to this much stays in memory from the first pass. A larger run is read again.
_KEPT_BYTES = 128 << 20
_INPUTS = ("reach", "lower", "upper")
_COUNTS = ("own_holds_mean", "normal_holds_mean")


def with_intervals(batch: Batch) -> Batch:
    """The rows that have limits or a standard error, and no more columns than are needed."""
    given = [name for name in _INPUTS if name in batch.rows.columns]
    rows = batch.rows.select("stretch", "estimate", *given)
    if not given:
        rows = rows.clear()
    elif all(rows[name].has_nulls() for name in given):
        rows = rows.filter(pl.any_horizontal(pl.col(given).is_not_null()))
    return Batch(batch.stretches.select("stretch", *KEYS), rows)


class Intervals:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._kept: list[Batch] = []
        self._bytes = 0.0

    def keep(self, batch: Batch) -> None:
        """Takes every batch of the first pass, as `with_intervals` leaves it."""
        if batch.rows.height:
            self._kept.append(batch)
            self._bytes += batch.rows.estimated_size() + batch.stretches.estimated_size()
        if self._bytes > _KEPT_BYTES:
            self._kept.clear()

    def holding(self, means: pl.DataFrame) -> pl.DataFrame:
        """The counts for each group, given its `mean`."""

        def count(batch: Batch) -> pl.DataFrame:
            return _count(batch, means)

        counts = pl.DataFrame(
            schema=dict.fromkeys(KEYS, pl.String) | dict.fromkeys(_COUNTS, pl.Float64)
        )
        for held in (
            for_each_batch(self._source, ["se"], count)
            if self._bytes > _KEPT_BYTES
            else map(count, self._kept)
        ):
            counts = pl.concat([counts, held], how="diagonal_relaxed").group_by(KEYS).sum()
        return counts


def _count(batch: Batch, means: pl.DataFrame) -> pl.DataFrame:
    mean = pl.col("mean")
    conditions = (
        (pl.col("lower") <= mean) & (mean <= pl.col("upper")),
        (pl.col("estimate") - mean).abs() <= pl.col("reach"),
    )
    tallies = {
        name: condition.sum()
        for name, condition in zip(_COUNTS, conditions, strict=True)
        if {*batch.rows.columns, "mean"}.issuperset(condition.meta.root_names())
    }
    stretches = batch.stretches.join(means, KEYS, nulls_equal=True)
    held = by_stretch(batch.rows.lazy().with_columns(mean=spread(stretches, "mean")), **tallies)
    return stretches.join(held, "stretch").drop("stretch", "mean")

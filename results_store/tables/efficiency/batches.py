"""One batch of replicates made ready to sum, with unusable values turned to null.

A segment is a series of neighbouring rows with the same cell, method and estimand. Blocks leave
long ones, and summing by their ascending numbers costs a fraction of grouping by text.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl

from results_store.parts.scan import GAVE_RESULT
from results_store.tables.efficiency.critical import critical_values
from results_store.tables.source import Source

T = TypeVar("T")
KEYS = ("cell", "method", "estimand")
#: A batch whose segments are shorter than this on average is sorted first.
_SHORTEST = 200
#: The queries on one batch are too short to keep several cores busy. Each batch costs memory.
_BATCHES_AT_ONCE = 2

_lower, _upper, _se = pl.col("lower"), pl.col("upper"), pl.col("se")
_has_interval = (_lower.is_not_nan() & _upper.is_not_nan()).fill_null(False)
#: The optional columns, and which of their values count.
_USABLE = {
    "estimate": pl.col("estimate").is_finite(),
    "truth": pl.col("truth").is_finite(),
    "se": _se.is_finite() & (_se >= 0),
    "lower": _has_interval,
    "upper": _has_interval,
    "p_value": pl.col("p_value").is_between(0, 1),
    "theory_se": pl.col("theory_se").is_finite(),
}
#: A method's degrees of freedom. The first name serves where a parameter has the second.
_FREEDOM = ("dof", "df")
#: Every column that a batch may be made from.
INPUTS = (*KEYS, "replicate", "warnings", *_USABLE, *_FREEDOM)


@dataclass(frozen=True)
class Batch:
    #: The keys of each `segment`, in order of its number, and its `warnings` if they are counted.
    segments: pl.DataFrame
    #: The rows that gave a result. Any column but `estimate` is there only if it holds a value.
    #: With `se` come `reach`, which is half of the interval that it gives, and perhaps `df`.
    rows: pl.DataFrame


def for_each_batch(
    source: Source, wanted: Collection[str], work: Callable[[Batch], T]
) -> Iterator[T]:
    """What `work` makes of each batch, in order, so that sums round alike every time."""

    def task(frame: pl.LazyFrame) -> T:
        return work(_read(frame, wanted, source.level))

    under_way: deque[Future[T]] = deque()
    with ThreadPoolExecutor(min(_BATCHES_AT_ONCE, pl.thread_pool_size())) as pool:
        for frame in source.batches():
            under_way.append(pool.submit(task, frame))
            if len(under_way) > _BATCHES_AT_ONCE:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()


def _read(frame: pl.LazyFrame, wanted: Collection[str], level: float) -> Batch:
    """The batch's `estimate`, and those of the columns `wanted` that it has."""
    schema = frame.collect_schema()
    wanted = {*wanted, "lower", "upper", "p_value", *(_FREEDOM if "se" in wanted else ())}
    reals = [name for name in (*_USABLE, *_FREEDOM) if name in wanted and name in schema]
    wholes = [
        name
        for name in ("replicate", "warnings")
        if name in wanted and name in schema and schema[name].is_integer()
    ]
    estimate = pl.col("estimate") if "estimate" in schema else pl.lit(None).alias("estimate")
    keys = [name for name in KEYS if name in schema]
    rows = frame.select(
        *keys,
        estimate.cast(pl.Float64),
        *(pl.col(name).cast(pl.Float64, strict=False) for name in reals),
        *(pl.col(name).cast(pl.Int64) for name in wholes),
    ).collect()
    empty = [name for name in reals if not rows[name].count()]
    segments, rows = _in_segments(rows.select(keys), rows.drop(*keys, *empty))
    if "warnings" in wholes:
        counts = by_segment(rows.lazy(), warnings=pl.col("warnings").sum())
        segments = segments.join(counts, "segment", maintain_order="left")
        rows = rows.drop("warnings")
    if rows["estimate"].has_nulls() or not math.isfinite(rows["estimate"].sum()):
        absent = {name: pl.lit(None, pl.Float64) for name in _USABLE if name not in rows.columns}
        rows = rows.with_columns(**absent).filter(GAVE_RESULT)
        rows = rows.with_columns(se=pl.when(_USABLE["estimate"]).then("se"))
    return Batch(segments, _with_reach(_cleaned(rows), level))


def by_segment(rows: pl.LazyFrame, **aggregations: pl.Expr) -> pl.DataFrame:
    return rows.set_sorted("segment").group_by("segment").agg(**aggregations).collect()


def without_nulls(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.drop_nulls() if any(column.has_nulls() for column in rows) else rows


def spread(frame: pl.DataFrame, name: str) -> pl.Expr:
    """The column of a frame that has a row for each of some segments, repeated over their rows."""
    size = frame.select(pl.col("segment").max()).item() or 0
    values = frame[name].clear(size + 1).scatter(frame["segment"], frame[name])
    return pl.lit(values).gather(pl.col("segment"))


def beside_reference(batch: Batch, references: Mapping[str, str]) -> pl.DataFrame:
    """The other methods' rows, each with the `reference` estimate of its replicate, or null."""
    replicate, first, last = pl.col("replicate"), pl.col("first"), pl.col("last")
    named = pl.Series([references.get(cell) for cell in batch.segments["cell"]], dtype=pl.String)
    segments = batch.segments.with_columns(is_reference=pl.col("method").eq_missing(named)).join(
        by_segment(batch.rows.lazy(), first=replicate.min(), last=replicate.max()), "segment"
    )
    if segments["is_reference"].n_unique() < 2:
        return batch.rows.clear().with_columns(reference=pl.col("estimate"))
    # A join on cell, estimand and replicate would cost more than all the sums together. Instead,
    # each cell and estimand has its own section of one array, with a place for each replicate.
    compared = ["cell", "estimand"]
    sections = (
        segments.group_by(compared)
        .agg(start=first.min(), length=last.max() - first.min() + 1)
        .with_columns(offset=pl.col("length").cum_sum() - pl.col("length") - pl.col("start"))
    )
    segments = segments.join(sections, compared, nulls_equal=True)
    place, length = replicate + spread(segments, "offset"), int(sections["length"].sum())
    if length > 2 * batch.rows.height:
        place, length = place.rank("dense"), batch.rows.height + 1
    rows = batch.rows.lazy().select("segment", "estimate", place=place)
    is_reference = spread(segments, "is_reference")
    theirs = rows.filter(is_reference).drop("segment").collect()
    estimates = np.full(length, np.nan)
    for chunk in theirs.iter_slices(1 << 16):
        estimates[chunk["place"].to_numpy()] = chunk["estimate"].to_numpy()
    found = pl.lit(pl.Series(estimates, nan_to_null=True)).gather(pl.col("place"))
    return rows.filter(~is_reference).select("segment", "estimate", reference=found).collect()


def _in_segments(keys: pl.DataFrame, rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The keys of each segment, and the rows with their `segment`."""
    ends = pl.concat(map(_ends, keys)).unique().sort()
    lengths = ends - ends.shift(fill_value=0)
    segments = keys[ends - 1].select(
        (pl.col(name) if name in keys.columns else pl.lit(None)).cast(pl.String).alias(name)
        for name in KEYS
    )
    if len(ends) * _SHORTEST <= rows.height:
        numbers = np.repeat(np.arange(len(ends), dtype=np.uint32), lengths.to_numpy())
        # In the same chunks as the other columns, or polars would copy them all to match.
        chunks = np.split(numbers, np.cumsum(rows["estimate"].chunk_lengths())[:-1])
        segment = pl.concat(map(pl.Series, chunks), rechunk=False)
        return segments.with_row_index("segment"), rows.with_columns(segment=segment)
    distinct = segments.unique().with_row_index("segment")
    places = segments.join(distinct, KEYS, nulls_equal=True, maintain_order="left")["segment"]
    numbers = np.repeat(places.to_numpy(), lengths.to_numpy())
    return distinct, rows.with_columns(segment=numbers).sort("segment")


def _ends(key: pl.Series) -> pl.Series:
    """Where each run of equal values ends. A constant column is checked for first, for speed."""
    if len(key) and key[0] == key[-1] and key.eq_missing(key.head(1)).all():
        return pl.Series(key.name, [len(key)], pl.get_index_type())
    return key.rle().struct["len"].cum_sum().alias(key.name)


def _cleaned(rows: pl.DataFrame) -> pl.DataFrame:
    if not {"lower", "upper"} <= set(rows.columns):
        rows = rows.drop("lower", "upper", strict=False)
    given = [name for name in _USABLE if name in rows.columns and rows[name].count()]
    spoilt = rows.lazy().select((~_USABLE[name]).any().alias(name) for name in given).collect()
    rows = rows.with_columns(
        pl.when(_USABLE[name]).then(name).alias(name) for name in given if spoilt[name].item()
    )
    optional = [name for name in _USABLE if name in rows.columns and name != "estimate"]
    return rows.drop(name for name in optional if not rows[name].count())


def _with_reach(rows: pl.DataFrame, level: float) -> pl.DataFrame:
    given = [name for name in _FREEDOM if name in rows.columns]
    if "se" not in rows.columns:
        return rows.drop(given)
    if not given:
        return rows.with_columns(reach=critical_values(level) * _se)
    df = rows.select(pl.when(_se.is_not_null()).then(pl.coalesce(given))).to_series()
    factor = pl.Series(critical_values(level, df.to_numpy()), nan_to_null=True)
    return rows.drop(given).with_columns(df=df, reach=factor * _se)

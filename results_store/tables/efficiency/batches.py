"""Reads one batch of replicates and prepares it for summing. Unusable values become null.

A segment is a series of neighbouring rows with the same cell, method and estimand. Replicates are
stored in blocks, so segments are long. Grouping by a segment's number is much faster than grouping
by the three text columns.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from results_store.parts.scan import GAVE_RESULT
from results_store.tables.efficiency.critical import (
    critical_values,
    default_alpha,
    largest_rejecting,
    null_value,
)
from results_store.tables.source import Source

T = TypeVar("T")
KEYS = ("cell", "method", "estimand")
#: Methods are compared on the rows that agree in these keys and in `replicate`.
SETTING = ("cell", "estimand")
#: A batch whose segments are shorter than this on average is sorted first.
_SHORTEST = 200
#: One batch cannot keep several cores busy, so two are read at once. More would cost memory.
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
#: The columns for degrees of freedom. A method returns `dof` if a parameter is named `df`.
_FREEDOM = ("dof", "df")
#: Every column that a batch may be made from.
INPUTS = (*KEYS, "replicate", "warnings", *_USABLE, *_FREEDOM)


@dataclass(frozen=True)
class Batch:
    #: A row for each segment, in order of number: its keys, and its count of `warnings` if wanted.
    #: Its `appearance` is its first replicate, plus a fraction that grows with its position.
    segments: pl.DataFrame
    #: The rows that gave a result. A column with no values is left out, except `estimate`.
    #: If there is `se`, there is also `reach`: half the width of the interval that `se` gives.
    rows: pl.DataFrame


def for_each_batch(
    source: Source, wanted: Collection[str], work: Callable[[Batch], T]
) -> Iterator[T]:
    """Applies `work` to each batch. Results come in a fixed order, so sums round the same way."""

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
    """Gives each row of a batch its segment's value of the column `name` in `frame`."""
    size = frame.select(pl.col("segment").max()).item() or 0
    values = frame[name].clear(size + 1).scatter(frame["segment"], frame[name])
    return pl.lit(values).gather(pl.col("segment"))


def conditions(source: Source) -> dict[str, pl.Expr]:
    """Whether a row's interval covers the truth, and whether its test rejects at the study's level.

    The prefix says what is judged: the method's "own" interval or p-value, its own "interval" used
    as a test, or the "normal" (or t) interval from its standard error. Null means unknown.
    """
    truth, against = pl.col("truth"), null_value(source.asked)

    def own_holds(value: pl.Expr | float) -> pl.Expr:
        return (_lower <= value) & (_upper >= value)

    def normal_holds(value: pl.Expr | float) -> pl.Expr:
        return (pl.col("estimate") - value).abs() <= pl.col("reach")

    return {
        "own_covers": own_holds(truth),
        "normal_covers": normal_holds(truth),
        "own_rejects": pl.col("p_value") <= largest_rejecting(default_alpha(source.level)),
        "interval_rejects": ~own_holds(against),
        "normal_rejects": ~normal_holds(against),
    }


def places(batch: Batch, keys: Sequence[str] = SETTING) -> tuple[NDArray[np.intp], int]:
    """Numbers the rows, so that rows share a number if they agree in `keys` and `replicate`.

    Also returns a count that is above every number. Rows are paired by using these numbers as
    indices of an array, because a join would cost more than all the sums together.
    """
    replicate, first, last = pl.col("replicate"), pl.col("first"), pl.col("last")
    ranges = by_segment(batch.rows.lazy(), first=replicate.min(), last=replicate.max())
    segments = batch.segments.join(ranges, "segment")
    # Each combination of the keys gets a range of numbers, with one number for each replicate.
    sections = (
        segments.group_by(keys, maintain_order=True)
        .agg(start=first.min(), length=last.max() - first.min() + 1)
        .with_columns(offset=pl.col("length").cum_sum() - pl.col("length") - pl.col("start"))
    )
    segments = segments.join(sections, list(keys), nulls_equal=True)
    place, count = replicate + spread(segments, "offset"), int(sections["length"].sum())
    if count > 2 * batch.rows.height:
        place, count = place.rank("dense").cast(pl.Int64), batch.rows.height + 1
    return batch.rows.select(place).to_series().to_numpy(), count


def beside_reference(batch: Batch, references: Mapping[str, str]) -> pl.DataFrame:
    """The other methods' rows, each with the `reference` method's estimate in its replicate."""
    named = pl.Series([references.get(cell) for cell in batch.segments["cell"]], dtype=pl.String)
    is_reference = batch.segments["method"].eq_missing(named).gather(batch.rows["segment"])
    if is_reference.all() or not is_reference.any():
        return batch.rows.clear().with_columns(reference=pl.col("estimate"))
    (place, count), marked = places(batch), is_reference.to_numpy()
    estimates = np.full(count, np.nan)
    estimates[place[marked]] = batch.rows["estimate"].filter(is_reference).to_numpy()
    found = pl.Series(estimates[place[~marked]], nan_to_null=True)
    return batch.rows["segment", "estimate"].filter(~is_reference).with_columns(reference=found)


def _in_segments(keys: pl.DataFrame, rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The keys of each segment, and the rows with their `segment`."""
    ends = pl.concat(map(_ends, keys)).unique().sort()
    lengths = ends - ends.shift(fill_value=0)
    segments = keys[ends - 1].select(
        (pl.col(name) if name in keys.columns else pl.lit(None)).cast(pl.String).alias(name)
        for name in KEYS
    )
    first = rows["replicate"].gather(ends - lengths) if "replicate" in rows.columns else 0
    segments = segments.with_columns(appearance=pl.int_range(pl.len()) / pl.len() + first)
    if len(ends) * _SHORTEST <= rows.height:
        numbers = np.repeat(np.arange(len(ends), dtype=np.uint32), lengths.to_numpy())
        # Split the new column into the same chunks as the others. Otherwise polars copies them all.
        chunks = np.split(numbers, np.cumsum(rows["estimate"].chunk_lengths())[:-1])
        segment = pl.concat(map(pl.Series, chunks), rechunk=False)
        return segments.with_row_index("segment"), rows.with_columns(segment=segment)
    distinct = segments.group_by(KEYS).min().with_row_index("segment")
    numbered = segments.join(distinct, KEYS, nulls_equal=True, maintain_order="left")["segment"]
    numbers = np.repeat(numbered.to_numpy(), lengths.to_numpy())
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

"""Counts the intervals that hold their group's mean estimate, before that mean is known.

As a function of the mean, the count rises by one at each lower end and falls just past each upper
end. Some rows' sums keep these steps within a *window* about their own mean, and one step for all
that lie below it. The count is exact if the final mean is in every window, and else takes a second
pass. A window holds about 1.4√n of the ends of n intervals at 95%.
"""

import math

import numpy as np
import polars as pl

from results_store.tables.efficiency.batches import KEYS, Batch, by_segment, spread
from results_store.tables.efficiency.moments import Moments

_STEP = pl.Struct({"is_own": pl.Boolean, "at": pl.Float64, "step": pl.Int64})
SCHEMA = pl.Schema(
    {"window_low": pl.Float64(), "window_high": pl.Float64(), "steps": pl.List(_STEP)}
)
_low, _high, _at = pl.col("window_low"), pl.col("window_high"), pl.col("at")
_estimate, _reach = pl.col("estimate"), pl.col("reach")
#: By whether they are a method's own: the ends of the intervals, and the name of their count.
_ENDS = {True: (pl.col("lower"), pl.col("upper")), False: (_estimate - _reach, _estimate + _reach)}
COUNTS = {True: "own_holds_mean", False: "normal_holds_mean"}
#: Adds the columns up by group, for `narrowed` to finish.
ADDED = (_low.max(), _high.min(), pl.col("steps"))


def with_windows(sums: pl.DataFrame, estimate: Moments) -> pl.DataFrame:
    """For each row of sums, the window of all the rows of its group."""
    count = estimate.count.fill_null(0)
    offset = estimate.total(1) / count
    sums = sums.with_columns(own=estimate.centre() + offset, n=count.sum().over(KEYS))
    sums = sums.with_columns(mean=(pl.col("own") * count).sum().over(KEYS) / pl.col("n"))
    squares = estimate.total(2) - count * offset**2 + count * (pl.col("own") - pl.col("mean")) ** 2
    sums = sums.with_columns(squares=squares.fill_nan(0).sum().over(KEYS))
    n, mean, squares = pl.col("n"), pl.col("mean"), pl.col("squares")
    # Six standard errors, and more while the spread is itself in doubt.
    half = (squares / (n - 1) / n).sqrt() * (6 + 60 / n.sqrt()) + 1e-14 * mean.abs()
    half = pl.when((n > 5) & (squares > 0)).then(half).otherwise(math.inf)
    return sums.with_columns(
        window_low=(mean - half).fill_nan(math.inf), window_high=(mean + half).fill_nan(-math.inf)
    ).drop("own", "n", "mean", "squares")


def steps_in(batch: Batch, windows: pl.DataFrame) -> pl.DataFrame:
    """The window and the steps of each segment that has intervals."""
    windows = windows.select("segment", _low, _high)
    rows = batch.rows.lazy().with_columns(
        window_low=spread(windows, "window_low"), window_high=spread(windows, "window_high")
    )
    found = [pl.DataFrame(schema={"segment": pl.UInt32, **_STEP.to_schema()})]
    for is_own, (lower, upper) in _ENDS.items():
        if not {*batch.rows.columns} >= {*lower.meta.root_names()}:
            continue
        spans = (lower <= _low) & (upper >= _high)
        marked = rows.select("segment", lower=lower, upper=upper, spans=spans).collect()
        lower, upper = _ENDS[True]
        # Most intervals span the whole window, and need only be counted.
        wide = by_segment(marked.lazy(), step=pl.col("spans").sum(), given=lower.count())
        rest = marked.filter(~pl.col("spans"), lower <= upper)
        with np.errstate(all="ignore"):
            past = pl.Series(np.nextafter(rest["upper"].to_numpy(), np.inf))
        found += [
            each.select("segment", is_own=is_own, at=_at, step=pl.col("step").cast(pl.Int64))
            for each in (
                wide.filter(pl.col("given") > 0).with_columns(at=-math.inf),
                rest.with_columns(at=lower, step=1),
                rest.with_columns(at=past, step=-1),
            )
        ]
    return windows.join(_within(pl.concat(found), windows, "segment"), "segment")


def narrowed(sums: pl.DataFrame, estimate: Moments) -> pl.DataFrame:
    """Finishes `ADDED`. More rows give a narrower window, so the steps stay few."""
    new = with_windows(sums.drop(SCHEMA.names()), estimate)
    has_steps = _low.is_not_null()
    sums = sums.with_row_index("group").with_columns(
        window_low=pl.when(has_steps).then(pl.max_horizontal(_low, new["window_low"])),
        window_high=pl.when(has_steps).then(pl.min_horizontal(_high, new["window_high"])),
    )
    steps = sums.select("group", "steps").explode("steps").explode("steps").drop_nulls()
    steps = _within(steps.unnest("steps"), sums, "group")
    sums = sums.drop("steps").join(steps, "group", how="left", maintain_order="left")
    # Where ends crowd about the mean, a second pass costs less than keeping them.
    is_crowded = pl.col("steps").list.len() > 1000 + 16 * estimate.count.sqrt()
    return sums.drop("group").with_columns(
        window_low=pl.when(is_crowded).then(math.inf).otherwise(_low),
        steps=pl.when(~is_crowded).then("steps"),
    )


def holding(sums: pl.DataFrame, mean: pl.Expr) -> pl.DataFrame:
    """With `COUNTS` in place of the steps, and whether the mean has `left_window`."""
    sums = sums.with_row_index("group").with_columns(mean=mean)
    steps = sums.select("group", "mean", "steps").explode("steps").drop_nulls("steps")
    reached = pl.col("step") * (_at <= pl.col("mean"))
    by_group = steps.unnest("steps").group_by("group")
    counts = by_group.agg(
        (reached * (pl.col("is_own") == is_own)).sum().cast(pl.Float64).alias(name)
        for is_own, name in COUNTS.items()
    )
    inside = pl.col("mean").is_between(_low, _high)
    return (
        sums.join(counts, "group", how="left", maintain_order="left")
        .with_columns(left_window=~inside.fill_null(True) & pl.col("mean").is_finite())
        .drop("group", "mean", *SCHEMA)
    )


def counted(batch: Batch, means: pl.DataFrame) -> pl.DataFrame:
    """The second pass: `COUNTS` for each segment, given each group's `mean`."""
    tallies = {
        COUNTS[is_own]: pl.col("mean").is_between(lower, upper).sum()
        for is_own, (lower, upper) in _ENDS.items()
        if {*batch.rows.columns} >= {*lower.meta.root_names()}
    }
    segments = batch.segments.select("segment", *KEYS).join(means, KEYS, nulls_equal=True)
    held = by_segment(batch.rows.lazy().with_columns(mean=spread(segments, "mean")), **tallies)
    return segments.join(held, "segment").drop("segment", "mean")


def _within(steps: pl.DataFrame, windows: pl.DataFrame, key: str) -> pl.DataFrame:
    """For each `key`, a list of the steps that matter in its window. Equal ones are one."""
    return (
        steps.lazy()
        .join(windows.lazy().select(key, _low, _high), key)
        .with_columns(at=pl.when(_at <= _low).then(-math.inf).otherwise(_at))
        .filter(_at <= _high)
        .group_by(key, "is_own", "at")
        .agg(pl.col("step").sum())
        .group_by(key)
        .agg(steps=pl.struct("is_own", "at", "step"))
        .collect()
    )

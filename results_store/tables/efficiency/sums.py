"""Reads the replicates, and makes one row of sums for each cell, method and estimand."""

from collections.abc import Iterable, Mapping
from functools import partial

import polars as pl

from results_store.tables.efficiency import intervals
from results_store.tables.efficiency.batches import (
    KEYS,
    Batch,
    beside_reference,
    by_segment,
    conditions,
    for_each_batch,
    without_nulls,
)
from results_store.tables.efficiency.moments import Moments
from results_store.tables.source import Source, Summing

ESTIMATE = Moments("estimate", ((4,),))
#: The error is estimate minus truth. The relative error divides it by a truth that is not 0.
ERROR = Moments("error", ((4,),))
RELATIVE_ERROR = Moments("relative_error", ((2,),))
TRUTH = Moments("truth", ((2,),))
#: Half the width of the interval that the standard error gives.
REACH = Moments("reach", ((2,),))
#: The squared standard error, and its products with the estimate.
VARIANCE = Moments("variance", ((2, 0), (1, 2)))
#: The width of a method's own interval, where that is finite.
WIDTH = Moments("width", ((2,),))
#: The estimate, and its products with the reference method's estimate.
PAIR = Moments("pair", ((4, 0), (2, 2), (0, 4)))
MOMENTS = (ESTIMATE, ERROR, RELATIVE_ERROR, TRUTH, REACH, VARIANCE, WIDTH, PAIR)

#: The names of the `conditions`. The column NAME counts the rows in which a condition is true,
#: and NAME_of counts the rows in which it is known.
_RATES = ("own_covers", "normal_covers", "own_rejects", "interval_rejects", "normal_rejects")
_COUNTS = (*_RATES, *(f"{name}_of" for name in _RATES), "results", "intervals", "with_df")
_OTHERS = {
    "lowest": pl.col("lowest").min(),
    "highest": pl.col("highest").max(),
    "theory_se": pl.col("theory_se").max(),
    "appearance": pl.col("appearance").min(),
    "warnings": pl.when(pl.col("warnings").count() > 0).then(pl.col("warnings").sum()),
} | {name: pl.col(name).sum() for name in _COUNTS}
_COLUMNS = [*(name for moments in MOMENTS for name in moments.columns), *_OTHERS]
_EMPTY = pl.DataFrame(
    schema=dict.fromkeys(KEYS, pl.String)
    | dict.fromkeys(_COLUMNS, pl.Float64)
    | dict(intervals.SCHEMA)
)

_INPUTS = ("replicate", "truth", "se", "lower", "upper", "p_value", "theory_se", "warnings")
#: The sums of batches are merged when this many batches, or this many rows of sums, are waiting.
_WAITING_BATCHES, _WAITING_ROWS = 200, 50_000

_estimate, _truth, _se = pl.col("estimate"), pl.col("truth"), pl.col("se")
_lower, _upper, _reach = pl.col("lower"), pl.col("upper"), pl.col("reach")


def group_sums(source: Source) -> pl.DataFrame:
    """Counts, and sums of powers about the means, for each cell, method and estimand."""
    sums = source.summed(SUMMING)
    sums = sums.with_columns(each for moments in MOMENTS for each in moments.about_means())
    sums = intervals.holding(sums, ESTIMATE.centre())
    if missed := set(sums.filter("left_window")["cell"]):
        some = source.first({cell.id: cell.attempted for cell in source.cells if cell.id in missed})
        others = sums.filter(~pl.col("cell").is_in(missed))
        own = sums.filter(pl.col("cell").is_in(missed)).drop(intervals.COUNTS.values())
        means = own.select(*KEYS, mean=ESTIMATE.centre())
        again = some.by_cell("holding", partial(_second_pass, means))
        sums = pl.concat([others, own.join(again, KEYS, "left", nulls_equal=True)], how="diagonal")
    return sums.drop("left_window")


def references_of(source: Source) -> dict[str, str]:
    return {cell.id: source.reference or cell.methods[0] for cell in source.cells if cell.methods}


def _second_pass(means: pl.DataFrame, source: Source) -> pl.DataFrame:
    counts = _EMPTY.select(*KEYS, **dict.fromkeys(intervals.COUNTS.values(), pl.col("results")))
    for held in for_each_batch(source, ["se"], partial(intervals.counted, means=means)):
        counts = pl.concat([counts, held], how="diagonal_relaxed").group_by(KEYS).sum()
    return counts


def _summed(source: Source) -> pl.DataFrame:
    work = partial(_batch_sums, references=references_of(source), source=source)
    return _total(for_each_batch(source, _INPUTS, work))


def _batch_sums(batch: Batch, references: Mapping[str, str], source: Source) -> pl.DataFrame:
    rows, has = batch.rows, set(batch.rows.columns)
    tallies = by_segment(rows.lazy(), **_tallies(has, source))
    parts = [tallies, ESTIMATE.of(rows, _estimate)]
    if "se" in has:
        given = without_nulls(rows.select("segment", "estimate", "se"))
        parts += [REACH.of(rows, _reach), VARIANCE.of(given, _se * _se, _estimate)]
    if "lower" in has:
        width = (_upper - _lower).clip(lower_bound=0)
        parts.append(WIDTH.of(rows, pl.when(width.is_finite()).then(width)))
    if "replicate" in has and any(len(cell.methods) != 1 for cell in source.cells):
        parts.append(PAIR.of(beside_reference(batch, references), _estimate, pl.col("reference")))
    if "truth" in has:
        parts += _errors(rows, tallies.join(parts[1], "segment"))
    sums = batch.segments
    for part in parts:
        sums = sums.join(part, "segment", how="left")
    sums = sums.select(
        "segment", *KEYS, pl.col(n for n in _COLUMNS if n in sums.columns).cast(pl.Float64)
    )
    if has & {"reach", "lower"}:
        windows = intervals.with_windows(pl.concat([_EMPTY, sums], how="diagonal"), ESTIMATE)
        sums = sums.join(intervals.steps_in(batch, windows), "segment", how="left")
    return sums.drop("segment")


def _tallies(has: set[str], source: Source) -> dict[str, pl.Expr]:
    tallies = {"lowest": _estimate.min(), "highest": _estimate.max(), "results": pl.len()}
    for name, condition in conditions(source).items():
        if has.issuperset(condition.meta.root_names()):
            tallies |= {name: condition.sum(), f"{name}_of": condition.count()}
    if "lower" in has:
        tallies["intervals"] = _lower.count()
    if "df" in has:
        tallies["with_df"] = pl.col("df").count()
    if "theory_se" in has:
        tallies["theory_se"] = pl.col("theory_se").max()
    if "truth" in has:
        tallies |= {"least_truth": _truth.min(), "greatest_truth": _truth.max()}
    return tallies


def _errors(rows: pl.DataFrame, known: pl.DataFrame) -> list[pl.DataFrame]:
    truth = pl.col("least_truth")
    gaps = rows["truth"].has_nulls() or rows["estimate"].has_nulls()
    if gaps or not known["least_truth"].equals(known["greatest_truth"]):
        error = _estimate - _truth
        relative = pl.when(_truth != 0).then(error / _truth)
        return [TRUTH.of(rows, _truth), ERROR.of(rows, error), RELATIVE_ERROR.of(rows, relative)]
    # The truth is constant in each segment, so the errors' sums follow from the estimates' sums.
    error = ESTIMATE.centre() - truth
    return [
        known.select("segment", *TRUTH.rescaled(ESTIMATE, truth, pl.lit(0.0))),
        known.select("segment", *ERROR.rescaled(ESTIMATE, error, pl.lit(1.0))),
        known.filter(truth != 0).select(
            "segment", *RELATIVE_ERROR.rescaled(ESTIMATE, error / truth, 1 / truth)
        ),
    ]


def _total(batch_sums: Iterable[pl.DataFrame]) -> pl.DataFrame:
    total, waiting = _EMPTY, []
    for sums in batch_sums:
        waiting.append(sums)
        rows = sum(map(len, waiting))
        if len(waiting) >= _WAITING_BATCHES or rows >= max(_WAITING_ROWS, total.height):
            total, waiting = _added([total, *waiting]), []
    return _added([total, *waiting])


def _added(frames: list[pl.DataFrame]) -> pl.DataFrame:
    together = pl.concat(frames, how="diagonal", rechunk=True)
    if together.select(KEYS).n_unique() == together.height:
        # No group occurs twice, so nothing is merged. Missing sums must still become 0.
        totals = [moments.total(*power) for moments in MOMENTS for power in moments.powers]
        return together.with_columns(each.fill_null(0) for each in [*totals, pl.col(_COUNTS)])
    # Number the groups, since grouping by a number is much faster than by three text columns.
    together = together.with_row_index("group").with_columns(pl.col("group").min().over(KEYS))
    centres = {
        (moments, axis): f"common_{moments.name}_{axis}"
        for moments in MOMENTS
        for axis in moments.axes
    }
    common = together.group_by("group").agg(
        moments.centre(axis).median().alias(name) for (moments, axis), name in centres.items()
    )
    moved = together.join(common, "group", maintain_order="left").with_columns(
        each
        for moments in MOMENTS
        for each in moments.moved_to([pl.col(centres[moments, axis]) for axis in moments.axes])
    )
    added = (
        moved.group_by("group")
        .agg(
            pl.col(KEYS).first(),
            *(each for moments in MOMENTS for each in moments.added()),
            *intervals.ADDED,
            **_OTHERS,
        )
        .drop("group")
    )
    return intervals.narrowed(added, ESTIMATE).select(_EMPTY.columns)


SUMMING = Summing("efficiency", _summed, _total)

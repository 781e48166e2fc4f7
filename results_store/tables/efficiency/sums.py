"""Passes over the replicates, and leaves one row of sums for each group."""

from collections.abc import Iterable, Iterator, Mapping

import polars as pl

from results_store.tables.efficiency.batches import (
    KEYS,
    Batch,
    beside_reference,
    by_stretch,
    for_each_batch,
    without_nulls,
)
from results_store.tables.efficiency.critical import default_alpha, largest_rejecting, null_value
from results_store.tables.efficiency.intervals import Intervals, with_intervals
from results_store.tables.efficiency.moments import Moments
from results_store.tables.source import Source

ESTIMATE = Moments("estimate", ((4,),))
#: Estimate minus truth, and that over the truth where this is not 0.
ERROR = Moments("error", ((4,),))
RELATIVE_ERROR = Moments("relative_error", ((2,),))
TRUTH = Moments("truth", ((2,),))
#: Half of the interval that the standard error gives.
REACH = Moments("reach", ((2,),))
#: The squared standard error, with the estimate.
VARIANCE = Moments("variance", ((2, 0), (1, 2)))
#: The width of a method's own interval, where that is finite.
WIDTH = Moments("width", ((2,),))
#: The estimate, with the reference method's.
PAIR = Moments("pair", ((4, 0), (2, 2), (0, 4)))
MOMENTS = (ESTIMATE, ERROR, RELATIVE_ERROR, TRUTH, REACH, VARIANCE, WIDTH, PAIR)

#: Each counts the rows in which a condition holds, and `NAME_of` those in which it can be told.
#: "own" is by the method's interval or p-value, and "normal" by its standard error.
_RATES = ("own_covers", "normal_covers", "own_rejects", "interval_rejects", "normal_rejects")
_COUNTS = (*_RATES, *(f"{name}_of" for name in _RATES), "results", "intervals", "with_df")
_OTHERS = {
    "lowest": pl.col("lowest").min(),
    "highest": pl.col("highest").max(),
    "theory_se": pl.col("theory_se").max(),
    "warnings": pl.when(pl.col("warnings").count() > 0).then(pl.col("warnings").sum()),
} | {name: pl.col(name).sum() for name in _COUNTS}
_COLUMNS = [*(name for moments in MOMENTS for name in moments.columns), *_OTHERS]
_EMPTY = pl.DataFrame(schema=dict.fromkeys(KEYS, pl.String) | dict.fromkeys(_COLUMNS, pl.Float64))

_INPUTS = ("replicate", "truth", "se", "lower", "upper", "p_value", "theory_se", "warnings")
#: Batches' sums wait to be added until there are this many of them, or of their rows.
_WAITING_BATCHES, _WAITING_ROWS = 200, 50_000

_estimate, _truth, _se = pl.col("estimate"), pl.col("truth"), pl.col("se")
_lower, _upper, _reach = pl.col("lower"), pl.col("upper"), pl.col("reach")


def group_sums(source: Source, references: Mapping[str, str]) -> pl.DataFrame:
    """Counts, and sums of powers about the means, for each cell, method and estimand."""
    wanted = set(_INPUTS)
    if all(len(cell.methods) == 1 for cell in source.cells):
        wanted.remove("replicate")
    intervals = Intervals(source)

    def work(batch: Batch) -> tuple[pl.DataFrame, Batch]:
        return _batch_sums(batch, references, source), with_intervals(batch)

    def batch_sums() -> Iterator[pl.DataFrame]:
        for sums, batch in for_each_batch(source, wanted, work):
            intervals.keep(batch)
            yield sums

    sums = _total(batch_sums())
    sums = sums.with_columns(each for moments in MOMENTS for each in moments.about_means())
    holding = intervals.holding(sums.select(*KEYS, mean=ESTIMATE.centre()))
    return sums.join(holding, KEYS, how="left", nulls_equal=True)


def _batch_sums(batch: Batch, references: Mapping[str, str], source: Source) -> pl.DataFrame:
    rows, has = batch.rows, set(batch.rows.columns)
    tallies = by_stretch(rows.lazy(), **_tallies(has, source))
    parts = [tallies, ESTIMATE.of(rows, _estimate)]
    if "se" in has:
        given = without_nulls(rows.select("stretch", "estimate", "se"))
        parts += [REACH.of(rows, _reach), VARIANCE.of(given, _se * _se, _estimate)]
    if "lower" in has:
        width = (_upper - _lower).clip(lower_bound=0)
        parts.append(WIDTH.of(rows, pl.when(width.is_finite()).then(width)))
    if "replicate" in has:
        parts.append(PAIR.of(beside_reference(batch, references), _estimate, pl.col("reference")))
    if "truth" in has:
        parts += _errors(rows, tallies.join(parts[1], "stretch"))
    sums = batch.stretches
    for part in parts:
        sums = sums.join(part, "stretch", how="left")
    return sums.select(*KEYS, pl.col(n for n in _COLUMNS if n in sums.columns).cast(pl.Float64))


def _tallies(has: set[str], source: Source) -> dict[str, pl.Expr]:
    against = null_value(source.asked)
    conditions = {
        "own_covers": (_lower <= _truth) & (_truth <= _upper),
        "normal_covers": (_estimate - _truth).abs() <= _reach,
        "own_rejects": pl.col("p_value") <= largest_rejecting(default_alpha(source.level)),
        "interval_rejects": (_lower > against) | (_upper < against),
        "normal_rejects": (_estimate - against).abs() > _reach,
    }
    tallies = {"lowest": _estimate.min(), "highest": _estimate.max(), "results": pl.len()}
    for name, condition in conditions.items():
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
    # With one truth in each stretch, the estimates' sums already hold all that is needed.
    error = ESTIMATE.centre() - truth
    return [
        known.select("stretch", *TRUTH.rescaled(ESTIMATE, truth, pl.lit(0.0))),
        known.select("stretch", *ERROR.rescaled(ESTIMATE, error, pl.lit(1.0))),
        known.filter(truth != 0).select(
            "stretch", *RELATIVE_ERROR.rescaled(ESTIMATE, error / truth, 1 / truth)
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
    common = {
        moments: [moments.centre(axis).median().over(KEYS) for axis in moments.axes]
        for moments in MOMENTS
    }
    return (
        pl.concat(frames, how="diagonal", rechunk=True)
        .with_columns(each for moments in MOMENTS for each in moments.moved_to(common[moments]))
        .group_by(KEYS)
        .agg(*(each for moments in MOMENTS for each in moments.added()), **_OTHERS)
    )

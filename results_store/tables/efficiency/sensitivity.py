"""The table `sensitivity`: how far each figure depends on what is done about failures."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from results_store.tables.efficiency.batches import KEYS, places
from results_store.tables.efficiency.efficiency import cases_of, from_cases
from results_store.tables.efficiency.measures import share
from results_store.tables.efficiency.outcomes import (
    EVERYTHING,
    Outcomes,
    for_each_outcomes,
    has_efficiency,
    settings_of,
    sums_by,
)
from results_store.tables.source import Source
from results_store.tables.table import Table

_MEASURES = (
    *("mean_estimate", "bias", "empirical_se", "rmse"),
    *("coverage", "interval_width", "rejection_rate"),
)
_attempted = pl.col("replicates") + pl.col("failures")
#: For each rate: its hits, and the replicates in which it can be told whether there is one.
_RATES = {
    "coverage": (pl.col("covering"), pl.col("covering_of")),
    "rejection_rate": (pl.col("rejecting"), pl.col("rejecting_of")),
    "mean_estimate": ((pl.col("mean_estimate") * pl.col("decisions")).round(), pl.col("decisions")),
}


def build(source: Source) -> pl.DataFrame:
    return from_cases(source, "sensitivity", _build)


def _build(source: Source) -> pl.DataFrame:
    cases = cases_of(source)
    cases = cases.with_columns(decisions=_decisions(source))
    common = cases.select(KEYS).join(
        _common(source), KEYS, how="left", nulls_equal=True, maintain_order="left"
    )
    frames = []
    for measure in _MEASURES:
        hits, trials = _RATES.get(measure, (pl.lit(None, pl.Float64),) * 2)
        figures = {
            "own": (pl.col(measure), pl.col(f"{measure}_mcse")),
            "common": (pl.lit(common[measure]), pl.lit(common[f"{measure}_mcse"])),
            "lowest": share(hits, _attempted),
            "highest": share(hits + _attempted - trials, _attempted),
            "failure_rate": share(pl.col("failures"), _attempted),
        }
        shown = pl.col(measure).is_not_null()
        if measure == "mean_estimate":
            # It stands in for the bias, and gives a row to a method that never had a result.
            stands_in = pl.col("bias").is_null() | pl.col("decisions").is_not_null()
            shown = (shown & stands_in) | (pl.col("replicates") == 0)
        rows = cases.with_row_index().with_columns(
            *(value.alias(name) for name, (value, _) in figures.items()),
            *(mcse.alias(f"{name}_mcse") for name, (_, mcse) in figures.items()),
            measure=pl.lit(measure),
        )
        names = [f"{name}{suffix}" for name in figures for suffix in ("", "_mcse")]
        frames.append(
            rows.filter(shown)["index", *KEYS, "measure", "replicates", "failures", *names]
        )
    return pl.concat(frames).sort("index", maintain_order=True).drop("index")


def _decisions(source: Source) -> pl.Series:
    """The number of estimates of each case that gave nothing but 0 and 1, as decisions do."""
    cases = cases_of(source)
    maybe = (cases["lowest"].is_in([0.0, 1.0]) & cases["highest"].is_in([0.0, 1.0])).fill_null(
        False
    )

    def count(outcomes: Outcomes) -> np.ndarray:
        total, estimate = sums_by(outcomes.case, cases.height), outcomes.estimate
        return np.array([total(~np.isnan(estimate)), total((estimate == 0) | (estimate == 1))])

    counts = for_each_outcomes(source, (), count) if maybe.any() else ()
    every, binary = sum(counts, np.zeros((2, cases.height)))
    return pl.Series(np.where((every == binary) & (every > 0), every, np.nan), nan_to_null=True)


def _common(source: Source) -> pl.DataFrame:
    """The cases again, on the replicates in which every method gave a result for the estimand."""
    cases = cases_of(source)
    if not cases["failures"].sum():
        return cases
    setting = settings_of(cases)
    # A method that never gave anything has no estimand, and has failed at every one.
    absent = cases.select(pl.col("estimand").is_null().sum().over("cell")).to_series().to_numpy()
    methods = np.bincount(setting)[setting] + absent
    keys = cases.select(pl.col(KEYS).cast(pl.Categorical))

    def shared(outcomes: Outcomes) -> pl.LazyFrame:
        place, count = places(outcomes.batch)
        kept = np.bincount(place, minlength=count)[place] == methods[outcomes.case]
        rows = outcomes.rows.drop("segment", "reach", "replicate", strict=False).filter(kept)
        return keys[outcomes.case[kept]].hstack(rows).lazy()

    def batches() -> Iterator[pl.LazyFrame]:
        return for_each_outcomes(source, EVERYTHING, shared)

    return cases_of(source.with_batches(batches))


TABLE = Table(
    name="sensitivity",
    about="How far each figure depends on the replicates in which methods failed",
    build=build,
    measures=("own", "common", "lowest", "highest", "failure_rate"),
    on_request=has_efficiency,
)

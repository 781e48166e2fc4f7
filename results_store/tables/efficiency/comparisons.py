"""The table `comparisons`: differences between methods, on the replicates that both have.

A difference has the MCSE sd(φ_A − φ_B)/√R, where φ is a replicate's influence on the measure. Each
φ is linear in a few variables, whose covariances are summed. They are sums and differences of the
two methods' values, so that methods which nearly agree lose no digits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.efficiency.batches import SETTING, places
from results_store.tables.efficiency.covariances import Covariances
from results_store.tables.efficiency.efficiency import cases_of, from_cases
from results_store.tables.efficiency.outcomes import (
    EVERYTHING,
    Indices,
    Outcomes,
    figure,
    for_each_outcomes,
    has_efficiency,
    settings_of,
)
from results_store.tables.source import Source
from results_store.tables.table import Table

#: With more methods than this, each is compared with the reference alone.
MOST_METHODS = 10
WithErrors = tuple[FloatArray, FloatArray]


def _mean_difference(found: Covariances) -> WithErrors:
    return found.mean(), found.standard_error(1)


def _rate_difference(found: Covariances) -> WithErrors:
    return found.mean(), found.standard_error_of_share()


def _root_weights(own: FloatArray, other: FloatArray) -> WithErrors:
    """Of a − b and of b, in a/(2·own) − b/(2·other). A root of 0 has no error."""
    first, second = (np.where(root > 0, 0.5 / root, 0) for root in (own, other))
    return first, first - second


def _rmse_difference(found: Covariances) -> WithErrors:
    own, other = np.sqrt((found.mean(0) + found.mean(1)).clip(0)), np.sqrt(found.mean(1))
    return own - other, found.standard_error(*_root_weights(own, other))


def _spread_difference(found: Covariances) -> WithErrors:
    """The variables are a² − b², b², a − b and b, and (x − m)² is x² − 2mx and a constant."""
    products, count = found.products, np.where(found.count > 1, found.count, np.nan)
    own = np.sqrt((products[2, 2] + 2 * products[2, 3] + products[3, 3]).clip(0) / (count - 1))
    other = np.sqrt(products[3, 3] / (count - 1))
    first, second = _root_weights(own, other)
    own_mean, other_mean = found.mean(2) + found.mean(3), found.mean(3)
    linear = -2 * first * own_mean, -2 * (first * own_mean - (first - second) * other_mean)
    return own - other, np.where(count > 2, found.standard_error(first, second, *linear), np.nan)


@dataclass(frozen=True)
class _Contrast:
    #: Each row's value, given the mean estimate of each case.
    value: Callable[[Outcomes, FloatArray], FloatArray]
    variables: Callable[[FloatArray, FloatArray], list[FloatArray]] = lambda a, b: [a - b]
    finish: Callable[[Covariances], WithErrors] = _mean_difference


_CONTRASTS = {
    "bias": _Contrast(lambda rows, _: rows.error),
    "empirical_se": _Contrast(
        lambda rows, means: rows.estimate - means[rows.case],
        lambda a, b: [(a - b) * (a + b), b * b, a - b, b],
        _spread_difference,
    ),
    "rmse": _Contrast(lambda rows, _: rows.error**2, lambda a, b: [a - b, b], _rmse_difference),
    "coverage": _Contrast(lambda rows, _: rows.covers(), finish=_rate_difference),
    "interval_width": _Contrast(lambda rows, _: rows.width()),
    "rejection_rate": _Contrast(lambda rows, _: rows.rejects(), finish=_rate_difference),
}
MEASURES = tuple(_CONTRASTS)


class _Pairs:
    """Each case is paired with those before it in its cell and estimand, the reference first."""

    def __init__(self, cases: pl.DataFrame) -> None:
        self.setting = settings_of(cases)
        order = np.lexsort((~cases["is_reference"].to_numpy(), self.setting))
        sizes = np.bincount(self.setting)
        starts = (sizes.cumsum() - sizes)[self.setting]
        self.rank = np.argsort(order) - starts
        self.partners = np.where(
            sizes[self.setting] > MOST_METHODS, self.rank.clip(0, 1), self.rank
        )
        self.first = self.partners.cumsum() - self.partners
        self.own = np.arange(cases.height).repeat(self.partners)
        self.other = order[starts[self.own] + np.arange(len(self.own)) - self.first[self.own]]

    def matched(self, outcomes: Outcomes) -> Iterator[tuple[Indices, Indices, Indices]]:
        """Pairs, with the method's row and the other's in each replicate that both have."""
        (place, count), case = places(outcomes.batch), outcomes.case
        ranks, partners = self.rank[case], self.partners[case]
        for rank in range(partners.max(initial=0)):
            theirs, row_at = np.flatnonzero(ranks == rank), np.full(count, -1)
            row_at[place[theirs]] = theirs
            own = np.flatnonzero(partners > rank)
            own = own[row_at[place[own]] >= 0]
            yield self.first[case[own]] + rank, own, row_at[place[own]]


def build(source: Source) -> pl.DataFrame:
    return from_cases(source, "comparisons", _build)


def _build(source: Source) -> pl.DataFrame:
    cases = cases_of(source)
    pairs, means = _Pairs(cases), cases["mean_estimate"].to_numpy()
    size = len(pairs.own)
    contrasts = {name: each for name, each in _CONTRASTS.items() if cases[name].count()}

    def nothing() -> list[Covariances]:
        counts = (len(each.variables(means, means)) for each in contrasts.values())
        return [Covariances.none(size, count) for count in counts]

    def work(outcomes: Outcomes) -> list[Covariances]:
        found, matches = nothing(), list(pairs.matched(outcomes))
        for at, contrast in enumerate(contrasts.values()):
            values = contrast.value(outcomes, means)
            for pair, own, other in matches:
                variables = contrast.variables(values[own], values[other])
                found[at] += Covariances.of(pair, size, variables)
        return found

    totals = nothing()
    for found in for_each_outcomes(source, EVERYTHING, work) if size else ():
        totals = [total + more for total, more in zip(totals, found, strict=True)]
    own, other = cases[pairs.own], cases[pairs.other]
    frames = [_rows(own.clear(), other.clear(), "bias", Covariances.none(0, 1))]
    frames += [_rows(own, other, *each) for each in zip(contrasts, totals, strict=True)]
    return pl.concat(frames).sort("setting", maintain_order=True).drop("setting")


def _rows(own: pl.DataFrame, other: pl.DataFrame, measure: str, found: Covariances) -> pl.DataFrame:
    with np.errstate(all="ignore"):
        difference = figure("difference", *_CONTRASTS[measure].finish(found))
    both = pl.Series("replicates", found.count, pl.Float64).cast(pl.Int64)
    return (
        own.with_columns(
            both,
            *difference,
            measure=pl.lit(measure),
            other=other["method"],
            setting=settings_of(own),
            failures=own["replicates"] + own["failures"] - both,
        )
        .filter(own[measure].is_not_null() & other[measure].is_not_null())
        .select(
            *SETTING,
            "measure",
            "method",
            "other",
            "replicates",
            "failures",
            "difference",
            "difference_mcse",
            "setting",
        )
    )


def _by_measure(table: pl.DataFrame) -> pl.DataFrame:
    return table.select(
        "cell",
        *(
            pl.when(measure=measure).then(column).alias(f"{measure}_{column}")
            for measure in MEASURES
            for column in ("difference", "difference_mcse")
        ),
    )


TABLE = Table(
    name="comparisons",
    about="The difference between each two methods, with its paired Monte Carlo error",
    build=build,
    measures=("difference",),
    on_request=has_efficiency,
    stop_names=lambda asked: [f"{measure}_difference" for measure in MEASURES],
    judged=_by_measure,
)

"""The table `joint`: the coverage, error and power of a family of estimands taken together.

Each figure is worked out within a replicate and then averaged. Its MCSE is therefore sd/√R,
however the estimands are correlated.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from results_store.tables.efficiency import critical
from results_store.tables.efficiency.batches import places
from results_store.tables.efficiency.covariances import Covariances
from results_store.tables.efficiency.efficiency import cases_of, from_cases
from results_store.tables.efficiency.families import (
    ALL,
    families_of,
    members,
    note_unknown,
    returned,
)
from results_store.tables.efficiency.outcomes import (
    EVERYTHING,
    Indices,
    Outcomes,
    figure,
    for_each_outcomes,
    has_efficiency,
)
from results_store.tables.source import Source
from results_store.tables.table import Table

COVERAGES = ("mean_coverage", "joint_coverage")
SIZES = ("mean_width", "mean_mse")
REJECTIONS = ("any_rejected", "all_rejected")
ERROR_RATES = ("familywise_error", "false_discovery_rate")
POWERS = ("mean_power", "any_power", "all_power")
#: The measures that depend on α.
OF_TESTS = (*REJECTIONS, *ERROR_RATES, *POWERS)
MEASURES = (*COVERAGES, *SIZES, *OF_TESTS)
#: A fit is one method in one cell.
_FIT = ("cell", "method")
#: What an estimand must have to enter a figure, and the columns of `efficiency` that show it.
_NEEDS = {
    "coverage": ("coverage",),
    "interval": ("interval_width",),
    "squared error": ("mse",),
    "test": ("rejection_rate",),
    "test of a known truth": ("rejection_rate", "truth"),
}
#: A figure's name, and its α if it depends on one.
_Key = tuple[str, float | None]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class _Family:
    name: str
    #: For each case, whether its estimand is in the family.
    is_member: Mask
    #: For each fit, the number of estimands that make up the whole family.
    size: Indices


def build(source: Source) -> pl.DataFrame:
    cases = cases_of(source)
    note_unknown(source, cases)
    _note_gaps(source, cases)
    return with_counts(source).drop(f"{name}_of" for name in MEASURES)


def with_counts(source: Source) -> pl.DataFrame:
    """The table, and in a column NAME_of the number of replicates behind each figure."""
    return from_cases(source, "joint", _build)


def _fits_of(cases: pl.DataFrame) -> Indices:
    """The number of each case's fit. The cases of a fit are adjacent."""
    return cases.select(pl.struct(_FIT).rle_id()).to_series().to_numpy().astype(np.intp)


def _families(source: Source, cases: pl.DataFrame) -> list[_Family]:
    fit, is_given = _fits_of(cases), cases["replicates"].to_numpy() > 0
    cells = cases.unique(_FIT, maintain_order=True)["cell"]
    found = [_Family(ALL, is_given, np.bincount(fit[is_given], minlength=len(cells)))]
    for name, entries in families_of(source.asked).items():
        # A named family is the same for all methods of a cell, so that they can be compared.
        among = cache(lambda names, entries=entries: members(entries, names))
        own = {cell: among(tuple(names)) for cell, names in returned(cases).items()}
        keys = cases["cell", "estimand"].iter_rows()
        is_member = np.array([estimand in own.get(cell, ()) for cell, estimand in keys], bool)
        sizes = np.array([len(own.get(cell, ())) for cell in cells], np.intp)
        found.append(_Family(name, is_member & is_given, sizes))
    return found


def _has(cases: pl.DataFrame, need: str) -> Mask:
    return (
        cases.select(pl.all_horizontal(pl.col(_NEEDS[need]).is_not_null())).to_series().to_numpy()
    )


def _build(source: Source) -> pl.DataFrame:
    cases, alphas = cases_of(source), critical.alphas_of(source.asked, source.level)
    fit, families = _fits_of(cases), _families(source, cases)
    fits = len(families[0].size)
    has = {need: _has(cases, need) for need in _NEEDS}
    against = critical.null_value(source.asked)
    # A truth that was computed may miss the null value by a rounding error.
    spread = cases["empirical_se"].fill_null(1).to_numpy()
    tolerance = 1e-12 * (abs(against) + spread)

    def work(outcomes: Outcomes) -> list[dict[_Key, Covariances]]:
        distance = np.abs(outcomes.column("truth") - against)
        rows = _Rows(
            covers=outcomes.covers(),
            width=outcomes.width(),
            squared_error=outcomes.error**2,
            is_null=np.where(np.isnan(distance), np.nan, distance <= tolerance[outcomes.case]),
            rejects=dict(zip(alphas, outcomes.rejects_at(alphas), strict=True)),
        )
        place, count = places(outcomes.batch, _FIT)
        found = []
        for family in families:
            replicates = _Replicates(family, has, fit, outcomes.case, place, count)
            found.append(
                {
                    key: Covariances.of(replicates.fit, fits, [values])
                    for key, values in _figures(rows, replicates)
                }
            )
        return found

    totals: list[dict[_Key, Covariances]] = [{} for _ in families]
    for found in for_each_outcomes(source, EVERYTHING, work):
        for total, more in zip(totals, found, strict=True):
            total |= {
                key: total[key] + each if key in total else each for key, each in more.items()
            }
    frames = [
        _table(cases, family, alpha, total)
        for family, total in zip(families, totals, strict=True)
        for alpha in alphas
    ]
    return pl.concat(frames).sort("fit", maintain_order=True).drop("fit")


@dataclass(frozen=True)
class _Rows:
    """A value for each row of a batch. NaN means that the row lacks it."""

    covers: FloatArray
    width: FloatArray
    squared_error: FloatArray
    is_null: FloatArray
    #: By α.
    rejects: Mapping[float, FloatArray]


class _Replicates:
    """The replicates of a batch in which a method gave the whole family."""

    def __init__(
        self,
        family: _Family,
        has: Mapping[str, Mask],
        fit: Indices,
        case: Indices,
        place: Indices,
        count: int,
    ) -> None:
        self._family, self._has, self._fit_of_case = family, has, fit
        self._rows: Any = slice(None) if family.is_member.all() else family.is_member[case]
        self._case, self._place, self._count = case[self._rows], place[self._rows], count
        fit_at, given = np.zeros(count, np.intp), np.bincount(self._place, minlength=count)
        fit_at[self._place] = fit[self._case]
        self._whole = np.flatnonzero((given > 0) & (given == family.size[fit_at]))
        #: The fit of each replicate.
        self.fit = fit_at[self._whole]

    def count(self, need: str) -> FloatArray:
        """For each replicate, how many estimands of the family have what is needed. NaN for 0."""
        having = self._fit_of_case[self._family.is_member & self._has[need]]
        counts = np.bincount(having, minlength=len(self._family.size))
        return np.where(counts > 0, counts, np.nan)[self.fit]

    def total(self, need: str, values: FloatArray) -> FloatArray:
        """For each replicate, the sum over those estimands. NaN if any of them lacks its value."""
        values = values[self._rows]
        if not self._has[need][self._family.is_member].all():
            values = np.where(self._has[need][self._case], values, 0)
        sums = np.bincount(self._place, values, self._count)[self._whole]
        return np.where(np.isnan(self.count(need)), np.nan, sums)


def _figures(rows: _Rows, replicates: _Replicates) -> Iterator[tuple[_Key, FloatArray]]:
    """Each figure in each replicate."""

    def mean(need: str, values: FloatArray) -> FloatArray:
        return replicates.total(need, values) / replicates.count(need)

    # For a share from 0 to 1, rounding up gives "any" and rounding down gives "all". NaN stays.
    yield ("replicates", None), np.ones(len(replicates.fit))
    covered = mean("coverage", rows.covers)
    yield ("mean_coverage", None), covered
    yield ("joint_coverage", None), np.floor(covered)
    yield ("mean_width", None), mean("interval", rows.width)
    yield ("mean_mse", None), mean("squared error", rows.squared_error)
    known = "test of a known truth"
    true_nulls = replicates.total(known, rows.is_null)
    false_nulls = replicates.count(known) - true_nulls
    yield ("true_nulls", None), true_nulls
    for alpha, rejects in rows.rejects.items():
        rejected = mean("test", rejects)
        yield ("any_rejected", alpha), np.ceil(rejected)
        yield ("all_rejected", alpha), np.floor(rejected)
        wrongly = replicates.total(known, rejects * rows.is_null)
        rightly = replicates.total(known, rejects) - wrongly
        yield ("familywise_error", alpha), wrongly.clip(max=1)
        yield ("false_discovery_rate", alpha), wrongly / (wrongly + rightly).clip(1)
        power = rightly / false_nulls
        yield ("mean_power", alpha), power
        yield ("any_power", alpha), np.ceil(power)
        yield ("all_power", alpha), np.floor(power)


def _table(
    cases: pl.DataFrame, family: _Family, alpha: float, totals: Mapping[_Key, Covariances]
) -> pl.DataFrame:
    def total(name: str) -> Covariances:
        key = name, alpha if name in OF_TESTS else None
        return totals.get(key, Covariances.none(len(family.size), 1))

    replicates, figures, partial = total("replicates").count, [], np.zeros(len(family.size))
    for name in MEASURES:
        found = total(name)
        mcse = found.standard_error(1) if name in SIZES else found.standard_error_of_share()
        if name in ERROR_RATES:
            # Without a true null hypothesis there can be no error.
            mcse = np.where(total("true_nulls").mean() == 0, 0, mcse)
        figures += figure(name, found.mean(), mcse)
        figures.append(pl.Series(f"{name}_of", found.count).cast(pl.Int64))
        # A replicate without a false null hypothesis has no power, but it lacks nothing.
        if name not in POWERS:
            partial = np.maximum(partial, np.where(found.count > 0, replicates - found.count, 0))

    def basis(column: str) -> pl.Expr:
        """A basis that mcstudy supplied, if any member has one, so that the reader is told."""
        given = pl.col(column).filter("is_member").drop_nulls()
        return given.sort_by(given == "own", maintain_order=True).first()

    fits = (
        cases.with_columns(is_member=family.is_member)
        .group_by(_FIT, maintain_order=True)
        .agg(
            basis("coverage_basis"),
            basis("rejection_basis"),
            attempted=(pl.col("replicates") + pl.col("failures")).first(),
        )
    )
    counted = pl.Series(replicates).cast(pl.Int64)
    table = fits.with_row_index("fit").with_columns(
        *figures,
        family=pl.lit(family.name),
        alpha=pl.lit(alpha),
        replicates=counted,
        failures=pl.col("attempted") - counted,
        estimands=pl.Series(family.size, dtype=pl.Int64),
        partial_replicates=pl.Series(partial).cast(pl.Int64),
    )
    return table.filter((pl.col("estimands") > 0) | (family.name == ALL))[
        *("fit", *_FIT, "family", "alpha", "replicates", "failures", "estimands"),
        *(each.name for each in figures),
        *("partial_replicates", "coverage_basis", "rejection_basis"),
    ]


def _note_gaps(source: Source, cases: pl.DataFrame) -> None:
    """Says where a figure is about fewer estimands than a reader would expect."""
    given = cases.filter(pl.col("replicates") > 0)
    own, cells = pl.len().over(_FIT), pl.col("estimand").n_unique().over("cell")
    if (fewer := given.filter(own < cells)).height:
        source.note(
            f"In the table joint, the family all is every estimand of a method, and "
            f"{fewer['method'][0]} does not return all that others do. To compare the methods on "
            "the same estimands, name them under [families]."
        )
    for need in _NEEDS:
        has = pl.col("has")
        marked = given.with_columns(has=_has(given, need))
        if (lacking := marked.filter(~has, has.any().over(_FIT))).height:
            method, estimand = lacking["method", "estimand"].row(0)
            source.note(
                "In the table joint, a figure leaves out the estimands that never have what it "
                f"needs. For example, {method} has no {need} for {estimand!r}."
            )
            break


TABLE = Table(
    name="joint",
    about="Joint coverage, family-wise error and power, over several estimands together",
    build=build,
    measures=MEASURES,
    glossary={
        "estimands": "the number of estimands in the family",
        "joint_coverage": "how often all the intervals hold their truths at once",
        "familywise_error": "how often at least one true null hypothesis is rejected",
        "false_discovery_rate": "the mean share of true null hypotheses among those rejected",
        "any_power": "how often at least one false null hypothesis is rejected",
        "all_power": "how often all the false null hypotheses are rejected",
    },
    on_request=has_efficiency,
    # An entry of [measures] keeps its name.
    stop_names=lambda asked: [name for name in MEASURES if name not in asked.get("measures", ())],
)

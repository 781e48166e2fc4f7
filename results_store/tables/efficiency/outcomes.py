"""What each replicate came to, as arrays, for the tables that rest on `efficiency`.

A case is known by its row in `cases_of`. NaN stands for what is missing.
"""

from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from results_store.manifest import Manifest
from results_store.tables.efficiency import critical
from results_store.tables.efficiency.batches import KEYS, Batch, for_each_batch
from results_store.tables.efficiency.efficiency import cases_of
from results_store.tables.source import Source

T = TypeVar("T")
Indices = NDArray[np.intp]
SETTING = ("cell", "estimand")
EVERYTHING = ("replicate", "truth", "se")


def has_efficiency(manifest: Manifest) -> bool:
    return "efficiency" in manifest.tables


def for_each_outcomes(
    source: Source, wanted: Collection[str], work: Callable[["Outcomes"], T]
) -> Iterator[T]:
    cases = cases_of(source)
    numbered = cases.select(*KEYS).with_row_index("case")

    def task(batch: Batch) -> T:
        found = batch.segments.join(numbered, KEYS, nulls_equal=True, maintain_order="left")
        case = found["case"].to_numpy().astype(np.intp)[batch.rows["segment"].to_numpy()]
        with np.errstate(all="ignore"):
            return work(Outcomes(source, cases, batch.rows, case))

    return for_each_batch(source, wanted, task)


class Outcomes:
    """The rows of one batch. Those of a case stand together in long segments."""

    def __init__(self, source: Source, cases: pl.DataFrame, rows: pl.DataFrame, case: Indices):
        self._source, self._cases, self.rows, self.case = source, cases, rows, case

    def column(self, name: str) -> FloatArray:
        if name not in self.rows.columns:
            return np.broadcast_to(np.nan, len(self.case))
        return self.rows[name].to_numpy()

    @cached_property
    def estimate(self) -> FloatArray:
        return self.column("estimate")

    @cached_property
    def error(self) -> FloatArray:
        return self.estimate - self.column("truth")

    def covers(self) -> FloatArray:
        return self._by("interval_basis", lambda basis: self._holds(self.column("truth"), basis))

    def width(self) -> FloatArray:
        def width(basis: str) -> FloatArray:
            if basis == "own":
                return (self.column("upper") - self.column("lower")).clip(0)
            return 2 * self.column("reach")

        return self._by("interval_basis", width)

    def rejects(self) -> FloatArray:
        """At the study's own level."""

        def rejects(basis: str) -> FloatArray:
            if basis != "own":
                against = critical.null_value(self._source.asked)
                return 1 - self._holds(against, "own" if basis == "interval" else basis)
            p_value, alpha = self.column("p_value"), critical.default_alpha(self._source.level)
            return np.where(np.isnan(p_value), np.nan, p_value <= critical.largest_rejecting(alpha))

        return self._by("test_basis", rejects)

    def p_value(self) -> FloatArray:
        def p_value(basis: str) -> FloatArray:
            if basis in ("own", "interval"):
                return self.column("p_value")
            distance = self.estimate - critical.null_value(self._source.asked)
            df = self.column("df") if basis == "t" else None
            return critical.p_values(distance, self.column("se"), df)

        return self._by("test_basis", p_value)

    def places(self, setting: Indices) -> tuple[Indices, int]:
        """For each row, a number that it shares with the other methods' rows of its replicate and
        estimand, and a bound on those numbers. `setting` numbers each case's cell and estimand."""
        replicate, own = self.rows["replicate"].to_numpy(), setting[self.case]
        if not len(own):
            return own, 0
        starts = run_starts(own)
        first, last = np.full(setting.max() + 1, replicate.max()), np.zeros(setting.max() + 1, int)
        np.minimum.at(first, own[starts], np.minimum.reduceat(replicate, starts))
        np.maximum.at(last, own[starts], np.maximum.reduceat(replicate, starts))
        lengths = (last - first + 1).clip(0)
        place, count = replicate + (lengths.cumsum() - lengths - first)[own], int(lengths.sum())
        if count > 2 * len(place):
            return np.unique(place, return_inverse=True)[1], len(place)
        return place, count

    def _holds(self, value: Any, basis: str) -> FloatArray:
        if basis == "own":
            lower, upper = self.column("lower"), self.column("upper")
            unknown = np.isnan(lower) | np.isnan(value)
            return np.where(unknown, np.nan, (lower <= value) & (value <= upper))
        spare = self.column("reach") - np.abs(self.estimate - value)
        return np.where(np.isnan(spare), np.nan, spare >= 0)

    def _by(self, column: str, compute: Callable[[str], FloatArray]) -> FloatArray:
        """Each row's value by the basis that its case has."""
        bases = self._cases[column]
        values = self.column("")
        for number, basis in enumerate(bases.drop_nulls().unique()):
            found = compute(basis)
            if number or (bases != basis).any():
                found = np.where(bases.eq_missing(basis).to_numpy()[self.case], found, values)
            values = found
        return values


def settings_of(cases: pl.DataFrame) -> Indices:
    """A number for each case, which the cases of one cell and estimand share."""
    first = cases.with_row_index().select(pl.col("index").min().over(SETTING).rank("dense") - 1)
    return first.to_series().to_numpy().astype(np.intp)


def run_starts(groups: Indices) -> Indices:
    changes = np.ones(len(groups), bool)
    np.not_equal(groups[1:], groups[:-1], out=changes[1:])
    return np.flatnonzero(changes)


def sums_by(groups: Indices, count: int) -> Callable[[Any], FloatArray]:
    """Adds values up for each of `count` groups, quickly if equal groups stand together."""
    starts = run_starts(groups)

    def total(values: Any) -> FloatArray:
        if not len(starts):
            return np.zeros(count)
        runs = np.add.reduceat(values, starts, dtype=float)
        return np.bincount(groups[starts], runs, count).astype(float)

    return total


def known(groups: Indices, values: FloatArray) -> tuple[Indices, FloatArray]:
    missing = np.isnan(values)
    return (groups[~missing], values[~missing]) if missing.any() else (groups, values)


def figure(name: str, values: Any, mcse: Any) -> list[pl.Series]:
    """Two columns, with null for what is undefined."""
    defined = np.isfinite(values)
    return [
        pl.Series(name, np.where(defined, values, np.nan), nan_to_null=True),
        pl.Series(
            f"{name}_mcse", np.where(defined & np.isfinite(mcse), mcse, np.nan), nan_to_null=True
        ),
    ]

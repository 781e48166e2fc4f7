"""Each row's error, coverage, width and test, as arrays, for the tables built on `efficiency`.

A case is one cell, method and estimand. Its number is its row in `cases_of`. NaN means missing.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from results_store.manifest import Manifest
from results_store.tables.efficiency import critical
from results_store.tables.efficiency.batches import KEYS, SETTING, Batch, conditions, for_each_batch
from results_store.tables.efficiency.efficiency import cases_of
from results_store.tables.source import Source

T = TypeVar("T")
Indices = NDArray[np.intp]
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
            return work(Outcomes(source, cases, batch, case))

    return for_each_batch(source, wanted, task)


class Outcomes:
    """The rows of one batch, with the number of each row's `case`."""

    def __init__(self, source: Source, cases: pl.DataFrame, batch: Batch, case: Indices):
        self._source, self._cases, self.case = source, cases, case
        self.batch, self.rows = batch, batch.rows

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
        return self._by("interval_basis", lambda basis: self._condition(basis, "covers"))

    def width(self) -> FloatArray:
        def width(basis: str) -> FloatArray:
            if basis == "own":
                return (self.column("upper") - self.column("lower")).clip(0)
            return 2 * self.column("reach")

        return self._by("interval_basis", width)

    def rejects(self) -> FloatArray:
        """Whether each test rejects at the study's own level."""
        return self._by("test_basis", lambda basis: self._condition(basis, "rejects"))

    def rejects_at(self, alphas: Sequence[float]) -> list[FloatArray]:
        """The same at each α. An interval gives a test only at the study's own level."""
        own = critical.default_alpha(self._source.level)
        p_value = self.p_value() if {*alphas} - {own} else self.column("")
        return [
            self.rejects()
            if alpha == own
            else np.where(np.isnan(p_value), np.nan, p_value <= critical.largest_rejecting(alpha))
            for alpha in alphas
        ]

    def p_value(self) -> FloatArray:
        def p_value(basis: str) -> FloatArray:
            if basis in ("own", "interval"):
                return self.column("p_value")
            distance = self.estimate - critical.null_value(self._source.asked)
            df = self.column("df") if basis == "t" else None
            return critical.p_values(distance, self.column("se"), df)

        return self._by("test_basis", p_value)

    def _condition(self, basis: str, name: str) -> FloatArray:
        condition = conditions(self._source)[f"{'normal' if basis == 't' else basis}_{name}"]
        if not {*condition.meta.root_names()} <= {*self.rows.columns}:
            return self.column("")
        return self.rows.select(condition.cast(pl.Float64)).to_series().to_numpy()

    def _by(self, column: str, compute: Callable[[str], FloatArray]) -> FloatArray:
        """Computes the values for each basis in `column`, and gives each row those of its case."""
        bases = self._cases[column]
        values = self.column("")
        for number, basis in enumerate(bases.drop_nulls().unique()):
            found = compute(basis)
            if number or (bases != basis).any():
                found = np.where(bases.eq_missing(basis).to_numpy()[self.case], found, values)
            values = found
        return values


def settings_of(cases: pl.DataFrame) -> Indices:
    """Numbers the cases, so that cases share a number if they have the same cell and estimand."""
    first = cases.with_row_index().select(pl.col("index").min().over(SETTING).rank("dense") - 1)
    return first.to_series().to_numpy().astype(np.intp)


def run_starts(groups: Indices) -> Indices:
    changes = np.ones(len(groups), bool)
    np.not_equal(groups[1:], groups[:-1], out=changes[1:])
    return np.flatnonzero(changes)


def sums_by(groups: Indices, count: int) -> Callable[[Any], FloatArray]:
    """Returns a function that sums values by group. It is fast if a group's rows are adjacent."""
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
    """The columns of a figure and of its MCSE. A value that is not finite becomes null."""
    defined = np.isfinite(values)
    return [
        pl.Series(name, np.where(defined, values, np.nan), nan_to_null=True),
        pl.Series(
            f"{name}_mcse", np.where(defined & np.isfinite(mcse), mcse, np.nan), nan_to_null=True
        ),
    ]

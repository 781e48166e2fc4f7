"""The table `robust`: measures that a few wild estimates cannot move far."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.efficiency.batches import KEYS
from results_store.tables.efficiency.covariances import Covariances
from results_store.tables.efficiency.efficiency import cases_of, from_cases
from results_store.tables.efficiency.order_statistics import order_statistics
from results_store.tables.efficiency.outcomes import (
    Indices,
    Outcomes,
    figure,
    for_each_outcomes,
    has_efficiency,
)
from results_store.tables.source import Source
from results_store.tables.table import Table

_Z = 1.96


def build(source: Source) -> pl.DataFrame:
    return from_cases(source, "robust", _build)


def _build(source: Source) -> pl.DataFrame:
    cases = cases_of(source)
    size = cases.height

    def absolute(outcomes: Outcomes) -> Covariances:
        return Covariances.of(outcomes.case, size, [np.abs(outcomes.error)])

    def errors() -> Iterator[tuple[Indices, FloatArray]]:
        for case, error in for_each_outcomes(source, ["truth"], lambda o: (o.case, o.error)):
            yield case, error
            yield case + size, np.abs(error)

    means = sum(for_each_outcomes(source, ["truth"], absolute), Covariances.none(size, 1))
    counts = np.tile(means.count, 2)
    middle, reach = (counts + 1) / 2, _Z * np.sqrt(counts) / 2
    ranks = [np.floor(middle), np.ceil(middle), np.rint(middle - reach), np.rint(middle + reach)]
    below, above, low, high = order_statistics(errors, counts, np.column_stack(ranks)).T
    medians, mcse = (below + above) / 2, (high - low) / (2 * _Z)
    return cases.select(*KEYS, "replicates", "failures").with_columns(
        *figure("median_bias", medians[:size], mcse[:size]),
        *figure("mean_absolute_error", means.mean(), means.standard_error(1)),
        *figure("median_absolute_error", medians[size:], mcse[size:]),
        partial_replicates=cases["partial_replicates"],
    )


TABLE = Table(
    name="robust",
    about="Median bias and absolute errors, which wild estimates move little",
    build=build,
    measures=("median_bias", "mean_absolute_error", "median_absolute_error"),
    on_request=has_efficiency,
)

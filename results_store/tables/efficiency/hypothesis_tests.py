"""The table `tests`: how often each method rejects at each α, and its power at a true size of α."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.efficiency import critical
from results_store.tables.efficiency.batches import KEYS
from results_store.tables.efficiency.efficiency import cases_of, from_cases
from results_store.tables.efficiency.measures import share
from results_store.tables.efficiency.order_statistics import order_statistics
from results_store.tables.efficiency.outcomes import (
    Indices,
    Outcomes,
    figure,
    for_each_outcomes,
    has_efficiency,
    known,
    sums_by,
)
from results_store.tables.source import Source
from results_store.tables.table import Table

_Z = 1.96


def is_null(parameters: Mapping[str, Any], null: Mapping[str, Any]) -> bool:
    return all(name in parameters and parameters[name] == value for name, value in null.items())


def build(source: Source) -> pl.DataFrame:
    null = source.asked.get("tests", {}).get("null")
    family = (lambda cell: _others(cell.parameters, null)) if null else None
    return from_cases(source, "tests", _build, family)


def _build(source: Source) -> pl.DataFrame:
    cases, alphas = cases_of(source), critical.alphas_of(source.asked, source.level)
    limits = np.tile([1, *map(critical.largest_rejecting, alphas)], (cases.height, 1))
    # At the study's own level the counts are known, also for a method that has only intervals.
    hits = np.tile(cases["rejecting"].to_numpy()[:, None], len(alphas))
    trials = np.tile(cases["rejecting_of"].to_numpy()[:, None], len(alphas))
    null = source.asked.get("tests", {}).get("null")
    if (other := np.array(alphas) != critical.default_alpha(source.level)).any():
        counts = _at_most(source, limits)
        hits[:, other], trials[:, other] = counts[:, 1:][:, other], counts[:, :1]
    table = cases[np.arange(cases.height).repeat(len(alphas))].with_columns(
        alpha=np.tile(alphas, cases.height), hits=hits.ravel(), trials=trials.ravel()
    )
    # A method that never gave a result has no counts.
    table = table.with_columns(pl.col("hits", "trials").cast(pl.Float64).fill_nan(0).fill_null(0))
    rate, mcse = share(pl.col("hits"), pl.col("trials"))
    tested = pl.col("trials") > 0
    return table.select(
        *KEYS,
        "alpha",
        "replicates",
        "failures",
        pl.when(tested).then(rate).alias("rejection_rate"),
        pl.when(tested).then(mcse).alias("rejection_rate_mcse"),
        *(figure("adjusted_power", *_adjusted_power(source, alphas, null)) if null else ()),
        pl.when(tested)
        .then(pl.col("replicates") - pl.col("trials"))
        .otherwise(0)
        .cast(pl.Int64)
        .alias("partial_replicates"),
        "rejection_basis",
    )


def _p_values(source: Source) -> Iterator[tuple[Indices, FloatArray]]:
    def p_values(outcomes: Outcomes) -> tuple[Indices, FloatArray]:
        return known(outcomes.case, outcomes.p_value())

    return for_each_outcomes(source, ["se"], p_values)


def _at_most(source: Source, limits: FloatArray) -> FloatArray:
    """For each case and each of its limits, how many p-values are not above that."""
    counts = np.zeros(limits.shape)
    for case, p_value in _p_values(source):
        total = sums_by(case, len(limits))
        for column, limit in enumerate(limits.T):
            counts[:, column] += total(p_value <= limit[case])
    return counts


def _adjusted_power(
    source: Source, alphas: list[float], null: Mapping[str, Any]
) -> tuple[FloatArray, FloatArray]:
    """The power at the critical value that rejects a share α of the null cell, and its MCSE.

    A p-value that equals the critical value counts as a fraction of a rejection, chosen so that
    the size is exactly α. The critical value has an error of its own. Its effect is found from the
    power at that value's 95% limits (Woodruff 1952).
    """
    cases, partner = cases_of(source), _null_cases(source, null)
    size, alpha = cases.height, np.array(alphas)
    has_p = cases["test_basis"].is_in(["own", "normal", "t"]).fill_null(False).to_numpy()
    counts = np.where(has_p, cases["rejecting_of"].to_numpy(), 0)
    needed = np.isin(np.arange(size), partner)
    # One group for each α and case, with three ranks: the quantile and its limits.
    expected = np.where(needed, alpha[:, None] * counts, np.nan)
    middle = np.where(expected >= 1 - 1e-9, np.ceil(expected - 1e-9), np.nan)
    deviation = np.sqrt(expected * (1 - alpha[:, None]))
    reach = np.rint(_Z * deviation).clip(1)
    ranks = np.stack([middle, (middle - reach).clip(1), np.minimum(middle + reach, counts)], -1)

    def null_p_values() -> Iterator[tuple[Indices, FloatArray]]:
        for case, p_value in _p_values(source):
            case, p_value = case[needed[case]], p_value[needed[case]]
            for number in range(len(alphas)):
                yield case + number * size, p_value

    values = order_statistics(null_p_values, np.tile(counts, len(alphas)), ranks.reshape(-1, 3))
    # From here on, the axes are the case, α and the rank. A null cell's case is its own partner.
    null_case = np.where(needed, np.arange(size), partner)
    values = values.reshape(ranks.shape).swapaxes(0, 1)[null_case]
    values[null_case < 0] = np.nan
    limits = np.stack([np.nextafter(values, -1), values], -1)
    found = _at_most(source, limits.reshape(size, 6 * len(alphas))).reshape(limits.shape)
    below, tied = found[..., 0], found[..., 1] - found[..., 0]
    trials = np.where(np.isnan(values[..., 0]) | needed[:, None], np.nan, counts[:, None])
    # How many of the null cell's replicates are to be rejected at each of the three ranks.
    wanted = np.dstack([expected, ranks[..., 1:]]).swapaxes(0, 1)[null_case]
    with np.errstate(all="ignore"):
        # The probability with which a p-value equal to the critical value rejects.
        chance = ((wanted - below[null_case]) / tied[null_case]).clip(0, 1)
        hits = below + chance * tied
        # Counting a tie as a fraction gives less variance than deciding it at random would.
        saved = (chance * (1 - chance) * tied)[..., 0]
        own = pl.DataFrame({"hits": hits[..., 0].ravel(), "trials": trials.ravel()})
        power, own_error = share(pl.col("hits"), pl.col("trials"))
        powers, errors = own.select(power=power, error=own_error).to_numpy().T
        slope = (hits[..., 2] - hits[..., 1]) / (wanted[..., 2] - wanted[..., 1])
        null_variance = (deviation.T**2 - saved)[null_case].clip(0)
        from_null = (slope**2 * null_variance - saved) / trials**2
        return powers, np.sqrt((errors**2 + from_null.ravel()).clip(0))


def _others(parameters: Mapping[str, Any], null: Mapping[str, Any]) -> frozenset[tuple[str, Any]]:
    """What a cell shares with its null cell."""
    rest = [(name, value) for name, value in parameters.items() if name not in null]
    return frozenset((k, repr(v) if isinstance(v, list | dict) else v) for k, v in rest)


def _null_cases(source: Source, null: Mapping[str, Any]) -> Indices:
    """For each case, the same method and estimand in its null cell, or −1."""
    nulls = {_others(c.parameters, null): c.id for c in source.cells if is_null(c.parameters, null)}
    partners = {
        c.id: None if is_null(c.parameters, null) else nulls.get(_others(c.parameters, null))
        for c in source.cells
    }
    keys = cases_of(source).select(KEYS).rows()
    numbers = {key: number for number, key in enumerate(keys)}
    return np.array([numbers.get((partners[cell], *rest), -1) for cell, *rest in keys], np.intp)


def _headline(table: pl.DataFrame) -> pl.DataFrame:
    return table.drop("estimand") if table["estimand"].drop_nulls().n_unique() < 2 else table


TABLE = Table(
    name="tests",
    about="The size and power of each method's test, at each alpha",
    build=build,
    measures=("rejection_rate", "adjusted_power"),
    headline=_headline,
    glossary={
        "adjusted_power": "the power with the critical value that gives the null cell a size of "
        "alpha",
    },
    on_request=has_efficiency,
    # Cells are judged one by one, without the null cell that adjusted power needs.
    stop_names=lambda asked: ["rejection_rate"] * ("alpha" in asked.get("tests", {})),
)

"""The table that a search reads its measure from."""

import polars as pl

from results_store.tables.efficiency import efficiency, hypothesis_tests, joint, own_measures
from results_store.tables.efficiency.critical import alphas_of, default_alpha
from results_store.tables.efficiency.measures import WithError, share
from results_store.tables.solving.question import Question
from results_store.tables.source import Source


def _tests(source: Source) -> pl.DataFrame:
    """At the study's own level, the sums of `efficiency` are enough, which saves a pass."""
    alpha = default_alpha(source.level)
    if alphas_of(source.asked, source.level) != [alpha]:
        return hypothesis_tests.build(source)
    untested = pl.col("replicates") - pl.col("rejecting_of")
    return efficiency.cases_of(source).with_columns(alpha=alpha, partial_replicates=untested)


_BUILDS = {
    "efficiency": efficiency.build,
    "tests": _tests,
    "joint": joint.with_counts,
    "measures": own_measures.build,
}
_attempted = pl.col("replicates") + pl.col("failures")


def figures(question: Question, source: Source) -> pl.DataFrame:
    """The measure's table. A power counts each replicate without a test as no rejection."""
    table, name = _BUILDS[question.table](source), question.measure
    if not question.is_power:
        return table
    power, mcse = _joint_power(name) if question.table == "joint" else _single_power()
    return table.with_columns(power.alias(name), mcse.alias(f"{name}_mcse"))


def _single_power() -> WithError:
    tested = pl.col("replicates") - pl.col("partial_replicates")
    return share((pl.col("rejection_rate") * tested).round(), _attempted)


def _joint_power(name: str) -> WithError:
    """The mean and its MCSE, with a 0 added for each replicate that lacks a test of the family."""
    mean, mcse = pl.col(name), pl.col(f"{name}_mcse")
    count = pl.col(f"{name}_of").cast(pl.Float64)
    zeros = _attempted - pl.col("familywise_error_of" if name in joint.POWERS else f"{name}_of")
    total = count + zeros
    squares = mcse**2 * count * (count - 1) + mean**2 * count * zeros / total
    return mean * count / total, (squares / total / (total - 1)).sqrt()

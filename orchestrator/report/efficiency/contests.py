"""In each cell, the methods that no other beats beyond Monte Carlo error."""

import polars as pl

from orchestrator.report.efficiency.comparison import SETTING, own_columns
from orchestrator.report.evidence import Evidence
from results_store.tables.across_cells.figures import FEWEST
from results_store.tables.across_cells.shared_estimates import sharing_groups

_KEYS = (*SETTING, "method")

#: For each estimand, the methods of each distinct estimate, by the first of them.
Sharing = dict[str, dict[str, list[str]]]


def find_sharing(evidence: Evidence, table: pl.DataFrame) -> Sharing:
    equal = {}
    if table["failures"].sum() and table["method"].n_unique() > 1:
        # Pairs of methods are equal if they agree on all the replicates that both have.
        pairs = own_columns(evidence.table("comparisons"), "estimand")
        pairs = pairs.filter(measure="empirical_se", difference=0, difference_mcse=0)
        equal = pairs.partition_by("estimand", as_dict=True)
    parts = table.drop_nulls("estimand").partition_by("estimand", as_dict=True)
    return {key[0]: sharing_groups(rows, equal.get(key)) for key, rows in parts.items()}


def distinct_estimates(table: pl.DataFrame, sharing: Sharing) -> pl.DataFrame:
    """With one row in each cell for methods that share an estimate, named after the first."""
    firsts = pl.DataFrame(
        [(e, m, first) for e, groups in sharing.items() for first in groups for m in groups[first]],
        dict.fromkeys(["estimand", "method", "first"], pl.String),
        orient="row",
    )
    rows = table.join(firsts, ["estimand", "method"], maintain_order="left")
    fullest = pl.int_range(pl.len()) == pl.col("replicates").arg_max()
    return rows.filter(fullest.over(*SETTING, "first")).with_columns(method="first").drop("first")


def find_contests(evidence: Evidence, table: pl.DataFrame, measure: str) -> pl.DataFrame:
    """For each cell and estimand with several methods, its `leaders`."""
    sign = -1 if measure == "rejection_rate" else 1
    rows = table.select(*_KEYS, "replicates", value=sign * pl.col(measure), mcse=f"{measure}_mcse")
    rows = rows.drop_nulls("value").filter(pl.len().over(SETTING) > 1)
    judged = rows.lazy().filter(pl.col("replicates") >= FEWEST)
    pairs = judged.join(judged, SETTING, suffix="_rival")
    if rows.height:
        pairs = pairs.join(_paired(evidence, measure), [*_KEYS, "method_rival"], how="left")
    else:
        pairs = pairs.with_columns(difference=0.0, difference_mcse=0.0)
    # Pairs that `comparisons` lacks are taken as independent, which is nearly always cautious.
    lead = pl.coalesce(sign * pl.col("difference"), pl.col("value") - pl.col("value_rival"))
    mcse = pl.coalesce("difference_mcse", (pl.col("mcse") ** 2 + pl.col("mcse_rival") ** 2).sqrt())
    # Any rival will do: the smallest figure may be too rough to beat anything.
    beaten = pairs.filter(lead > 2 * mcse + 1e-12 * pl.col("value").abs()).select(_KEYS).unique()
    marked = beaten.with_columns(beaten=True).collect()
    lost = pl.col("beaten").is_not_null()
    # Methods that fail in different replicates can beat each other in a ring, and none then leads.
    return (
        rows.join(marked, _KEYS, how="left", maintain_order="left")
        .filter(~lost | lost.all().over(SETTING))
        .group_by(SETTING, maintain_order=True)
        .agg(leaders="method")
    )


def upsets(evidence: Evidence, table: pl.DataFrame, measure: str) -> pl.DataFrame:
    """Where one method has the best figure on its `own` successes, and another on the `common`."""
    if measure == "rejection_rate" or not table["failures"].sum() or table["method"].n_unique() < 2:
        return pl.DataFrame()
    rows = evidence.table("sensitivity")[[*_KEYS, "measure", "replicates", "own", "common"]]
    rows = rows.filter(pl.col("measure") == measure, pl.col("replicates") >= FEWEST).drop_nulls()
    best = [pl.col("method").get(pl.col(way).arg_min()).alias(way) for way in ("own", "common")]
    found = rows.group_by(SETTING, maintain_order=True).agg(best)
    return found.filter(pl.col("own") != pl.col("common"))


def _paired(evidence: Evidence, measure: str) -> pl.LazyFrame:
    """Each difference, from both sides."""
    names = [*_KEYS, "other", "measure", "replicates", "difference", "difference_mcse"]
    rows = evidence.table("comparisons")[names].rename({"other": "method_rival"})
    rows = rows.filter(pl.col("measure") == measure, pl.col("replicates") >= FEWEST)
    rows = rows.drop("measure", "replicates").drop_nulls()
    turned = rows.with_columns(-pl.col("difference"), method="method_rival", method_rival="method")
    return pl.concat([rows, turned]).lazy()

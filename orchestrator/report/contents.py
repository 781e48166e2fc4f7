"""Reads from a run everything that its report holds."""

from dataclasses import dataclass
from functools import cache, partial

import polars as pl

from orchestrator.report.efficiency import efficiency_findings
from orchestrator.report.evidence import Evidence, Row
from orchestrator.report.plot import Findings
from orchestrator.report.regression import regression_findings
from orchestrator.report.spacing import spacing_findings
from results_store.run import Run, read_snapshot
from results_store.snapshot import Snapshot

MOST_FAILURES = 20
#: By the table that they start from. The first that a run has is used.
_FINDINGS = {
    "indices": spacing_findings,
    "models": regression_findings,
    "efficiency": efficiency_findings,
}


@dataclass(frozen=True)
class Contents:
    evidence: Evidence
    findings: Findings
    finished: bool
    replicates: int
    #: What a reader of any table is told: that the run is unfinished, has failures and so on.
    notes: list[str]
    tables: dict[str, pl.DataFrame]
    #: The commonest pairs of `method` and `error`, each with its first case, and how many exist.
    failures: list[Row]
    failure_kinds: int


def read_contents(run: Run) -> Contents:
    return read_snapshot(run, partial(_contents, run))


def _contents(run: Run, snapshot: Snapshot) -> Contents:
    manifest, finished = snapshot.manifest, not snapshot.states["unfinished"]
    # A finished run keeps its tables. Those of a growing one must all be of the same moment.
    evidence = Evidence(manifest, snapshot.source, cache(run.table if finished else snapshot.table))
    tables = {name: evidence.table(name) for name in [*manifest.tables, "cells"]}
    find = next((_FINDINGS[name] for name in _FINDINGS if name in tables), None)
    failures, kinds = _failures(snapshot.failures())
    return Contents(
        evidence,
        find(evidence) if find else Findings(),
        finished,
        snapshot.attempted.total(),
        snapshot.notes(),
        tables,
        failures,
        kinds,
    )


def _failures(failures: pl.LazyFrame) -> tuple[list[Row], int]:
    """Messages are not grouped by, since each may hold a number of its own."""
    kind = ["method", "error"]
    counts = (
        failures.group_by(kind)
        .agg(pl.col("replicate").min(), count=pl.len(), cells=pl.col("cell").n_unique())
        .sort("count", *kind, descending=[True, False, False])
        .collect()
    )
    first = (
        failures.drop("traceback")
        .join(counts.head(MOST_FAILURES).lazy(), [*kind, "replicate"], nulls_equal=True)
        .sort("count", *kind, "cell", descending=[True, False, False, False])
        .unique(kind, keep="first", maintain_order=True)
    )
    return first.collect().to_dicts(), counts.height

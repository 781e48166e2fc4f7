"""Reads from a run everything that its report holds."""

from dataclasses import dataclass, replace
from functools import cache, partial

import polars as pl

from orchestrator.kinds import presentation_of
from orchestrator.report.evidence import Evidence, Row
from orchestrator.report.joint import has_joint, with_joint
from orchestrator.report.plot import Findings
from orchestrator.report.solution import solution_findings
from results_store.parts.warning_rows import pattern_of
from results_store.run import Run, notes_of_tables, read_snapshot
from results_store.snapshot import Snapshot
from results_store.tables import main_of, table_names

MOST_FAILURES, MOST_WARNINGS = 20, 10
_NO_RESULT = "No replicate has given a result, so there is no answer."
_ONLY_TABLES = "The results of this study are in the tables below."


@dataclass(frozen=True)
class Contents:
    evidence: Evidence
    findings: Findings
    finished: bool
    replicates: int
    #: What a reader of any table is told: that the run is unfinished, has failures and so on.
    notes: list[str]
    #: The main table comes first.
    tables: dict[str, pl.DataFrame]
    #: The commonest pairs of `method` and `error`, each with its first case, and how many exist.
    failures: list[Row]
    failure_pairs: int
    #: The commonest warnings of the user's functions, summed over cells, and how many there are.
    warnings: list[Row]
    distinct_warnings: int


def read_contents(run: Run) -> Contents:
    return read_snapshot(run, partial(_contents, run))


def evidence_of(run: Run, snapshot: Snapshot) -> Evidence:
    # A finished run keeps its tables. Those of a growing one must all be of the same moment.
    table = snapshot.table if snapshot.states["unfinished"] else run.table
    return Evidence(snapshot.manifest, snapshot.source, cache(table))


def findings_of(evidence: Evidence) -> Findings:
    is_search = "solve" in evidence.manifest.asked
    find = solution_findings if is_search else presentation_of(evidence.manifest.kind).findings
    findings = find(evidence) if find else Findings()
    return with_joint(evidence, findings) if has_joint(evidence) else findings


def _contents(run: Run, snapshot: Snapshot) -> Contents:
    manifest, finished = snapshot.manifest, not snapshot.states["unfinished"]
    evidence = evidence_of(run, snapshot)
    main = main_of(manifest, evidence.table)
    # Of the tables that are built on request, it shows those that the study has keys for.
    asked = [name for name in table_names(manifest) if name in manifest.asked]
    tables = {name: evidence.table(name) for name in [main, *manifest.tables, *asked, "cells"]}
    findings = findings_of(evidence)
    if not findings.answer:
        has_rows = any(batch.head(1).collect().height for batch in snapshot.source.batches())
        findings = replace(findings, answer=[_ONLY_TABLES if has_rows else _NO_RESULT])
    if has_joint(evidence):
        tables["joint"] = evidence.table("joint")
    failures, pairs = _failures(snapshot.failures())
    warnings = _warnings(evidence.table("warnings")) if manifest.code else []
    return Contents(
        evidence,
        findings,
        finished,
        snapshot.attempted.total(),
        list(dict.fromkeys([*snapshot.notes(), *notes_of_tables(run)])),
        tables,
        failures,
        pairs,
        warnings[:MOST_WARNINGS],
        len(warnings),
    )


def _warnings(table: pl.DataFrame) -> list[Row]:
    patterns = pl.Series([*map(pattern_of, table["message"])], dtype=pl.String)
    return (
        table.with_columns(pattern=patterns)
        .group_by("method", "category", "pattern", maintain_order=True)
        .agg(pl.first("cell", "message", "first_replicate"), pl.sum("count"), cells=pl.len())
        .sort("count", descending=True, maintain_order=True)
        .to_dicts()
    )


def _failures(failures: pl.LazyFrame) -> tuple[list[Row], int]:
    """Messages are not grouped by, since each may hold a number of its own."""
    pair = ["method", "error"]
    counts = (
        failures.group_by(pair)
        .agg(pl.col("replicate").min(), count=pl.len(), cells=pl.col("cell").n_unique())
        .sort("count", *pair, descending=[True, False, False])
        .collect()
    )
    first = (
        failures.drop("traceback")
        .join(counts.head(MOST_FAILURES).lazy(), [*pair, "replicate"], nulls_equal=True)
        .sort("count", *pair, "cell", descending=[True, False, False, False])
        .unique(pair, keep="first", maintain_order=True)
    )
    return first.collect().to_dicts(), counts.height

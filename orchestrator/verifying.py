"""`mcstudy verify`: computes a random sample of a run's replicates again, and compares."""

import bisect
import itertools
import logging
import os
import random

import polars as pl

from estimators.errors import InputError
from orchestrator import rechecking
from orchestrator.replaying import scene_of
from results_store.editions import Editions
from results_store.ledger import Ledger
from results_store.manifest import read_manifest
from results_store.parts import NOT_FINITE
from results_store.ranges import Span
from results_store.storage import open_storage
from workers import guard
from workers.borrowing import Borrower
from workers.node_check import current_versions
from workers.threads import limited_threads

_SCHEMA = {
    "cell": pl.String(),
    "replicate": pl.Int64(),
    "agrees": pl.Boolean(),
    "difference": pl.String(),
}


def verify(run: str | os.PathLike[str], count: int, seed: int | None) -> pl.DataFrame:
    """A row for each replicate that was tried, and for each part that is damaged."""
    storage, log = open_storage(run), logging.getLogger("mcstudy")
    manifest = read_manifest(storage)
    ledger = Ledger().refresh(storage, manifest.identity, "all")
    claims = ledger.claims({cell.id: cell.target for cell in manifest.cells}, Editions(manifest))
    spans = [(claim.part, span) for claim in claims for span in claim.wanted]
    ends = list(itertools.accumulate(span.stop - span.start for _, span in spans))
    if not (ends or ledger.damaged):
        raise InputError(f"{storage.location} holds no replicates yet. Run the study first.")
    tolerance = rechecking.SAME_SETTING
    if manifest.versions != [current_versions()]:
        tolerance = rechecking.OTHER_SETTING
        log.warning(
            "The run was computed with other library versions or on another processor, so figures "
            f"agree if they are within {tolerance:.1%}. study.json lists its versions."
        )
    rows: list[tuple[str | None, int | None, bool, str | None]] = [
        (None, None, False, f"{name} is damaged: {why}") for name, why in ledger.damaged.items()
    ]
    borrower, total = Borrower(storage), ends[-1] if ends else 0
    try:
        for place in sorted(random.Random(seed).sample(range(total), min(count, total))):
            at = bisect.bisect_right(ends, place)
            part, span = spans[at]
            replicate = span.stop - (ends[at] - place)
            stored, failures = borrower.stored(part, Span(span.cell, replicate, replicate + 1))
            scene = scene_of(storage, manifest, span.cell, replicate)
            with limited_threads(1):
                simulate = guard.guarded(manifest.kind, scene.cell, scene.setting, manifest.timeout)
                again = rechecking.computed_again(simulate, manifest.seed, scene.record, replicate)
            # A hang depends on the machine, and the oldest parts dropped rows that are now kept.
            excused = {"Timeout", "Crash", *[NOT_FINITE] * (not part.revision)}
            unsure = {each["method"] for each in failures.to_pylist() if each["error"] in excused}
            found = [
                each
                for each in rechecking.differences(stored, again, tolerance)
                if not unsure & {None, each.method}
            ]
            figures = (*rechecking.FIGURES, rechecking.ROW)
            decisive = [each for each in found if not manifest.code or each.column in figures]
            first = min(decisive or found, key=lambda each: each.column, default=None)
            words = f"{first.method or 'it'} {first.in_words()}" if first else None
            rows.append((span.cell, replicate, not decisive, words))
    finally:
        guard.dismiss()
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")

"""`mcstudy verify`: computes a random sample of a run's replicates again, and compares."""

import bisect
import itertools
import logging
import os
import random

import polars as pl

from estimators.errors import InputError
from orchestrator.resume import comparison
from orchestrator.resume.replay import inputs_of
from results_store.manifest import read_manifest
from results_store.parts.catalogue import Catalogue
from results_store.parts.method_versions import MethodVersions
from results_store.parts.part import NOT_FINITE
from results_store.parts.ranges import Span
from results_store.storage import open_storage
from workers import guard
from workers.node_check import current_versions
from workers.reuse import RowReader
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
    catalogue = Catalogue().refresh(storage, manifest.identity, "all")
    selections = catalogue.select(
        {cell.id: cell.target for cell in manifest.cells}, MethodVersions(manifest)
    )
    spans = [(selection.part, span) for selection in selections for span in selection.wanted]
    ends = list(itertools.accumulate(span.stop - span.start for _, span in spans))
    if not (ends or catalogue.damaged):
        raise InputError(f"{storage.location} holds no replicates yet. Run the study first.")
    tolerance = comparison.SAME_SETTING
    if not comparison.is_one_setting([*manifest.versions, current_versions()]):
        tolerance = comparison.OTHER_SETTING
        log.warning(
            "The run was computed with other library versions or on another processor, so figures "
            f"agree if they are within {tolerance:.1%}. study.json lists its versions."
        )
    rows: list[tuple[str | None, int | None, bool, str | None]] = [
        (None, None, False, f"{name} is damaged: {why}") for name, why in catalogue.damaged.items()
    ]
    reader, total = RowReader(storage), ends[-1] if ends else 0
    try:
        for place in sorted(random.Random(seed).sample(range(total), min(count, total))):
            at = bisect.bisect_right(ends, place)
            part, span = spans[at]
            replicate = span.stop - (ends[at] - place)
            stored, failures = reader.stored(part, Span(span.cell, replicate, replicate + 1))
            inputs = inputs_of(storage, manifest, span.cell, replicate)
            with limited_threads(1):
                simulate = guard.guarded(
                    manifest.kind, inputs.cell, inputs.setting, manifest.timeout
                )
                again = comparison.computed_again(simulate, manifest.seed, inputs.record, replicate)
            # These failures need not repeat. A hang or a crash depends on the machine, and parts of
            # revision 0 dropped some rows that are now kept.
            excused = {"Timeout", "Crash", *[NOT_FINITE] * (not part.revision)}
            unsure = {each["method"] for each in failures.to_pylist() if each["error"] in excused}
            found = [
                each
                for each in comparison.differences(stored, again, tolerance)
                if not unsure & {None, each.method}
            ]
            decisive = [each for each in found if not manifest.code or each.is_decisive]
            first = min(decisive or found, key=lambda each: each.column, default=None)
            words = f"{first.method or 'it'} {first.in_words()}" if first else None
            rows.append((span.cell, replicate, not decisive, words))
    finally:
        guard.dismiss()
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")

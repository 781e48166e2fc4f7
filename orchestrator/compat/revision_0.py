"""Finds the replicates that an earlier release computed by rules that have since been corrected.

They are computed again when the run goes on, so that old and new rules never mix in a cell.
"""

import logging
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from orchestrator.planning.stop_rules import first_target
from orchestrator.study.resolution import Study
from results_store.manifest import CellRecord, Manifest
from results_store.parts.catalogue import Catalogue
from results_store.parts.compaction import keep_only
from results_store.parts.part import NOT_FINITE, Part, read_failures
from results_store.parts.ranges import Ranges, Span
from results_store.storage import Storage

#: With more of them in one span, all that lies between goes too, or parts would be in shreds.
_MOST_CUTS = 100


def drop_outdated_replicates(
    storage: Storage,
    study: Study,
    manifest: Manifest,
    catalogue: Catalogue,
    save: Callable[[Manifest], None],
) -> Manifest:
    """Take them out of the parts. `save` first gets the manifest with those cells reopened."""
    old = [part for part in catalogue.parts.values() if not part.revision]
    cells = {cell.id: cell for cell in manifest.cells}
    changed = study.kind.corrected if old else None
    whole = {id for id, cell in cells.items() if changed and changed(study.cell(cell), study.code)}
    kept: dict[Part, list[Span]] = {}
    reopened, count = set(), 0
    for part in old:
        with suppress(FileNotFoundError):  # Another driver is ahead.
            failed, spans = _not_finite(storage, part), []
            for id, start, stop, *_ in part.spans:
                cut = Ranges()
                if id in whole:
                    cut.add(start, stop)
                elif id in cells:
                    cut = _around(cells[id], [at for at in failed[id] if start <= at < stop])
                rest = [Span(id, *gap) for gap in cut.gaps(start, stop)]
                spans += rest
                if lost := stop - start - sum(span.stop - span.start for span in rest):
                    kept[part], count = spans, count + lost
                    reopened.add(id)
    if not kept:
        return manifest
    logging.getLogger("mcstudy").warning(
        f"{count:,} replicates are computed again, since this release corrects what an earlier one "
        "recorded for them."
    )
    fresh = [_reopened(cell, manifest) if id in reopened else cell for id, cell in cells.items()]
    save(manifest := replace(manifest, cells=fresh))
    for part, spans in kept.items():
        with suppress(FileNotFoundError):
            keep_only(storage, manifest, catalogue, part, spans)
    return manifest


def _not_finite(storage: Storage, part: Part) -> dict[str, set[int]]:
    """By cell, the replicates that may have lost a p-value, an interval or another estimand."""
    failed = defaultdict(set)
    if part.failures:
        rows = read_failures(storage, part).select(["cell", "replicate", "error"])
        for cell, replicate, error in zip(*rows.to_pydict().values(), strict=True):
            if error == NOT_FINITE:
                failed[cell].add(replicate)
    return failed


def _around(cell: CellRecord, replicates: list[int]) -> Ranges:
    unit, cut = 1 if cell.divisible else cell.block, Ranges()
    starts = sorted({at - at % unit for at in replicates})
    if len(starts) > _MOST_CUTS:
        cut.add(starts[0], starts[-1] + unit)
    else:
        for start in starts:
            cut.add(start, start + unit)
    return cut


def _reopened(cell: CellRecord, manifest: Manifest) -> CellRecord:
    if manifest.stop:
        return replace(cell, target=first_target(manifest.replicates), verdict="unfinished")
    return replace(cell, target=manifest.replicates, verdict="complete")

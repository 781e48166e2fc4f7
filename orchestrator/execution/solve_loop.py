"""Runs a study with `[solve]`: round after round of ordinary cells, until every search ends."""

import logging
from dataclasses import replace

from estimators.errors import InputError
from orchestrator.execution.driver import Driver
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.runner import Runner
from orchestrator.planning.shards import Shard, curves_of
from orchestrator.study.resolution import Study
from results_store.manifest import CellRecord, Manifest, Verdict
from results_store.storage import Storage
from results_store.tables.solving.searches import Needs, Searches


def solve(
    runner: Runner, storage: Storage, study: Study, earlier: Manifest | None, shard: Shard | None
) -> Driver:
    """Return the driver of the last round. It has work left only if the time limit has passed."""
    question = study.question
    assert question is not None
    searches = Searches(question, curves_of(shard, question, study.curves))
    records = {
        (question.curve_of(c.parameters), c.parameters[question.vary]): c for c in study.cells
    }
    targets: dict[str, int] = {}
    while True:
        # Until the last round no cell counts as complete, so that the run does not look finished.
        verdict: Verdict = "complete" if searches.ended and not shard else "unfinished"
        cells = _cells(study, records, searches.needs, verdict)
        # The cells that grow in one round are the likeliest to grow in the next.
        growing = [cell for cell in cells if targets and cell.target > targets.get(cell.id, 0)]
        expected = {cell.id: 1.2 * cell.target for cell in growing}
        driver = runner.advance(replace(study, cells=cells), earlier, shard, expected)
        earlier, targets = driver.manifest, {cell.id: cell.target for cell in cells}
        if driver.has_work or searches.ended:
            return driver
        if not driver.retrying(lambda own: searches.advance(own.snapshot().source)):
            raise Incomplete(f"Parts have gone from {storage.location}.")
        if problem := searches.problem():
            raise InputError(f"{study.label}: [solve]: {problem}")


def _cells(
    study: Study, records: dict[tuple[str, float], CellRecord], needs: Needs, verdict: Verdict
) -> list[CellRecord]:
    """The cells of the next round, ordered by curve and then by value.

    New cells are also added to `records`.
    """
    log = logging.getLogger("mcstudy")
    # The kind has already logged its warnings about these parameters, so do not repeat them.
    log.addFilter(silence := lambda record: False)
    try:
        for curve, value in needs.keys() - records.keys():
            records[curve, value] = study.curves[curve](value)
    finally:
        log.removeFilter(silence)
    order = {curve: place for place, curve in enumerate(study.curves)}
    return [
        replace(records[key], target=needs.get(key, records[key].target), verdict=verdict)
        for key in sorted(records, key=lambda key: (order[key[0]], key[1]))
    ]

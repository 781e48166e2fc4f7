"""Estimates a study's time and disk from a short pilot. Nothing is written."""

import time

import numpy as np
import polars as pl

from orchestrator.durations import in_words
from orchestrator.execution.machine import available_cores, available_memory, slots_in
from orchestrator.study.resolution import Study
from results_store.manifest import CellRecord
from results_store.parameter_columns import parameter_types
from results_store.parts.part import encoded_size
from results_store.parts.ranges import Span
from results_store.snapshot import parameter_frame
from workers import guard
from workers.interruption import check_interruption
from workers.rows import Rows
from workers.task import compute
from workers.threads import limited_threads

#: A larger grid is judged from this many cells, drawn at random.
MOST_CELLS = 40
_SECONDS_IN_ALL = 2.0


def make_plan(study: Study) -> tuple[pl.DataFrame, str]:
    """A row per cell, and the totals in words. Cells that were not tried have no figures."""
    count, targets = len(study.cells), [cell.target for cell in study.cells]
    chosen = sorted(np.random.default_rng(0).permutation(count)[:MOST_CELLS])
    seconds, megabytes = np.full(count, np.nan), np.full(count, np.nan)
    failures, needs = 0, study.keys.resources
    if study.kind.compile:
        study.kind.compile([study.cell(cell) for cell in study.cells])
    try:
        for index in chosen:
            with limited_threads(needs.cpus):
                cost = _try(study, study.cells[index], _SECONDS_IN_ALL / len(chosen))
            seconds[index], megabytes[index] = cost[0], cost[1] * targets[index] / 1e6
            failures += cost[2]
    finally:
        guard.dismiss()
    table = parameter_frame(study.cells, parameter_types(study.cells)).hstack(
        [
            pl.Series("replicates", targets),
            pl.Series("core_seconds", seconds * needs.cpus, nan_to_null=True),
            pl.Series("megabytes", megabytes, nan_to_null=True),
        ]
    )
    total, cores = float(np.nanmean(seconds)) * count, available_cores()
    slots = max(slots_in(needs, cores, available_memory(), None), 1)
    summary = (
        f"{study.name}: {count:,} cell{'s' * (count > 1)}, {sum(targets):,} replicates"
        + (" in the first round of [solve]" if study.keys.solve else "")
        + (" at most; [stop] may end cells sooner" if study.keys.stop else "")
        + f"\nAbout {in_words(total * needs.cpus)} of one core,"
        + f" or {in_words(total / slots)} on {cores} cores,"
        + f" and {np.nanmean(megabytes) * count:,.1f} MB of disk"
        + (f", judging from {len(chosen)} of the cells" if len(chosen) < count else "")
        + (f"\nThe pilot met {failures:,} failures, which a run will record" if failures else "")
    )
    if (solve := study.keys.solve) is not None:
        # Later rounds lie near the answer, which may be anywhere in the range.
        each = (seconds * needs.cpus / targets)[chosen] * study.keys.replicates
        summary += (
            f"\nOne solution uses at most {study.keys.replicates:,} replicates: "
            f"{in_words(each.min())} to {in_words(each.max())} of one core, depending on "
            f"{solve.vary}. A power of 0.8 to within 1% usually needs about 15,000"
        )
    return table, summary


def _try(study: Study, record: CellRecord, seconds: float) -> tuple[float, float, int]:
    """Run a cell briefly.

    Return its estimated total seconds, its bytes per replicate, and the number of failures seen.
    """
    cell, keys, began = study.cell(record), study.keys, time.perf_counter()
    setting = study.setting(study.prepare(record))
    preparing = time.perf_counter() - began
    if study.code:
        simulate = guard.guarded(keys.kind, cell, setting, keys.timeout)
    else:
        simulate = study.kind.simulator(cell, setting)
    whole = Span(record.id, 0, record.target)
    # The first call pays for imports and caches, which a long run would not notice.
    rows = Rows()
    span = compute(record, whole, simulate, keys.seed, rows, end=0)
    check_interruption()
    if span.seconds < 5:
        rows.table()  # Its first call pays for imports, which must not be timed.
        rows = Rows()
        span = compute(record, whole, simulate, keys.seed, rows, time.time() + seconds)
        check_interruption()
    table = rows.table()
    size = encoded_size(table) - encoded_size(table.slice(0, 0)) + encoded_size(rows.failures())
    size -= encoded_size(rows.failures().slice(0, 0))
    return (
        preparing + span.seconds * whole.stop / span.stop,
        size / span.stop,
        rows.failures().num_rows,
    )

"""Estimates a study's time and disk from a short pilot. Nothing is written."""

import time
from typing import NamedTuple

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
#: A cell is timed by its first replicate alone if that takes longer than this. The limit is higher
#: for a method's very first call, which may be slow because of imports and caches.
_SLOW_SECONDS, _SLOW_FIRST_CALL_SECONDS = 5.0, 120.0


class _Cost(NamedTuple):
    seconds: float
    bytes_per_replicate: float
    failures: int
    #: What a first call took beyond a replicate's time. Each worker pays this once.
    warm_up: float


def make_plan(study: Study) -> tuple[pl.DataFrame, str]:
    """A row per cell, and the totals in words. Cells that were not tried have no figures."""
    count, targets = len(study.cells), [cell.target for cell in study.cells]
    chosen = sorted(np.random.default_rng(0).permutation(count)[:MOST_CELLS])
    seconds, megabytes = np.full(count, np.nan), np.full(count, np.nan)
    failures, warm_up, needs, called = 0, 0.0, study.keys.resources, set[str]()
    if study.kind.compile:
        study.kind.compile([study.cell(cell) for cell in study.cells])
    try:
        for index in chosen:
            cell = study.cells[index]
            is_first = study.code is not None and not called.issuperset(cell.methods)
            called.update(cell.methods)
            with limited_threads(needs.cpus):
                cost = _try(study, cell, _SECONDS_IN_ALL / len(chosen), is_first)
            seconds[index] = cost.seconds
            megabytes[index] = cost.bytes_per_replicate * targets[index] / 1e6
            failures, warm_up = failures + cost.failures, warm_up + cost.warm_up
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
        + f"\nAbout {in_words((warm_up + total) * needs.cpus)} of one core,"
        + f" or {in_words(warm_up + total / slots)} on {cores} cores,"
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


def _try(study: Study, record: CellRecord, seconds: float, is_first_call: bool) -> _Cost:
    """Run a cell briefly, and estimate what all of its replicates cost."""
    cell, keys, began = study.cell(record), study.keys, time.perf_counter()
    setting = study.setting(study.prepare(record))
    preparing = time.perf_counter() - began
    if study.code:
        simulate = guard.guarded(keys.kind, cell, setting, keys.timeout)
    else:
        simulate = study.kind.simulator(cell, setting)
    whole = Span(record.id, 0, record.target)
    rows = Rows()
    span = first = compute(record, whole, simulate, keys.seed, rows, end=0)
    check_interruption()
    if first.seconds < (_SLOW_FIRST_CALL_SECONDS if is_first_call else _SLOW_SECONDS):
        rows.table()  # Its first call pays for imports, which must not be timed.
        rows = Rows()
        span = compute(record, whole, simulate, keys.seed, rows, time.time() + seconds)
        check_interruption()
    table = rows.table()
    size = encoded_size(table) - encoded_size(table.slice(0, 0)) + encoded_size(rows.failures())
    size -= encoded_size(rows.failures().slice(0, 0))
    each = span.seconds / span.stop
    warm_up = max(first.seconds - each * first.stop, 0.0) if is_first_call else 0.0
    failures = rows.failures().num_rows
    return _Cost(preparing + each * whole.stop, size / span.stop, failures, warm_up)

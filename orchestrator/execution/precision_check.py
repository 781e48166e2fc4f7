"""Finds the cells that have reached the precision that `[stop]` asks for."""

import time
from collections import defaultdict
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass, field

from orchestrator.execution.incomplete import Incomplete
from orchestrator.planning import stop_rules
from orchestrator.study.resolution import Study
from results_store.manifest import CellRecord
from results_store.snapshot import Snapshot


@dataclass
class Judgement:
    precise: set[str] = field(default_factory=set)
    #: See `stop_rules.shortfalls`.
    shortfalls: dict[str, float] = field(default_factory=dict)


class PrecisionCheck:
    """With `aside`, the check runs in a thread, because it may have to wait for busy workers."""

    def __init__(
        self,
        study: Study,
        cells: list[CellRecord],
        snapshot_of: Callable[[list[CellRecord]], Snapshot],
        aside: bool,
    ) -> None:
        self.cells, self.began = cells, time.time()
        by_table = defaultdict(list)
        for cell in cells:
            by_table[study.kind.stop_table(study.cell(cell))].append(cell)
        self._snapshots = {name: snapshot_of(records) for name, records in by_table.items()}
        for snapshot in self._snapshots.values():
            if any(snapshot.attempted[cell.id] < cell.target for cell in snapshot.manifest.cells):
                raise Incomplete(f"Parts have gone from {snapshot.storage.location}.")
        self._future: futures.Future[Judgement] | None = None
        if aside:
            thread = futures.ThreadPoolExecutor(1)
            self._future = thread.submit(self._work_out)
            thread.shutdown(wait=False)

    def is_ready(self, seconds: float | None) -> bool:
        return self._future is None or bool(futures.wait([self._future], seconds).done)

    def judgement(self) -> Judgement:
        return self._work_out() if self._future is None else self._future.result()

    def _work_out(self) -> Judgement:
        found = Judgement()
        for name, snapshot in self._snapshots.items():
            judged, limits = stop_rules.judged_rows(snapshot, name), snapshot.manifest.stop
            found.precise |= stop_rules.precise_cells(judged, limits)
            found.shortfalls |= stop_rules.shortfalls(judged, limits)
        return found

"""The loop that hands out tasks until every cell has had enough."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from orchestrator.execution.admission import stored_manifest, update_manifest
from orchestrator.execution.executor import Executor, Lost
from orchestrator.execution.in_flight import InFlight
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.progress import Progress
from orchestrator.planning import stopping
from orchestrator.planning.scheduler import CellState, Scheduler, task_seconds
from orchestrator.planning.shards import Allotment
from orchestrator.study.resolving import Study
from results_store.editions import Editions, Lenders
from results_store.ledger import Ledger
from results_store.listing import SPARE
from results_store.manifest import CellRecord, Manifest
from results_store.parameter_columns import scalar_types
from results_store.ranges import Span
from results_store.snapshot import Snapshot
from results_store.storage import Storage
from results_store.tidying import set_damaged_aside, tidy
from workers.task import Context, Task, TaskResult

log = logging.getLogger("mcstudy")
#: How long tasks get to write their parts once the time limit has passed.
_GRACE_SECONDS = 5.0
_LOSSES_IN_A_ROW = 10


class Driver:
    """With an `allotment`, it is one shard: it works on that alone, and writes only parts."""

    def __init__(
        self,
        name: str,
        storage: Storage,
        study: Study,
        manifest: Manifest,
        ledger: Ledger,
        allotment: Allotment | None = None,
    ) -> None:
        self._storage, self.study, self._manifest, self._allotment = (
            storage,
            study,
            manifest,
            allotment,
        )
        self.context = Context(
            name,
            storage.location,
            manifest.identity,
            manifest.kind,
            manifest.seed,
            manifest.level,
            manifest.timeout,
            scalar_types(manifest.cells),
            manifest.code,
            study.keys.resources.cpus,
            variants=manifest.variants,
        )
        self._editions = Editions(manifest)
        self.ledger = ledger
        #: Cells that were in a task whose worker died, and cells that await a verdict.
        self._suspects: set[str] = set()
        self._to_judge: dict[str, CellState] = {}
        self._losses = 0
        self._next_judgement = self._next_save = 0.0
        self._take_stock(
            [cell for cell in manifest.cells if allotment is None or cell.id in allotment]
        )

    @property
    def manifest(self) -> Manifest:
        return replace(self._manifest, cells=[c.record for c in self.scheduler.cells.values()])

    @property
    def has_work(self) -> bool:
        return self.scheduler.done < self.scheduler.wanted

    def drive(self, executor: Executor, progress: Progress, deadline: float = math.inf) -> None:
        """Return when nothing is missing, or soon after the time of day `deadline`."""
        began, in_flight = time.time(), InFlight(self.scheduler, executor)
        # However short the limit, each run does something, so that running again gets on.
        deadline = max(deadline, began + 0.1)
        try:
            while self.has_work or self._to_judge:
                slots = executor.slots()
                if count := in_flight.release_overdue(slots):
                    tasks = "1 task is" if count == 1 else f"{count:,} tasks are"
                    log.info(f"{tasks} long overdue, so that work is handed out again.")
                if time.time() < deadline:
                    executor.foresee(min(self.scheduler.seconds_left, deadline - time.time()))
                while executor.has_room() and (now := time.time()) < deadline:
                    seconds = min(task_seconds(now - began, slots), deadline - now)
                    if not (spans := self.scheduler.take(seconds, slots)):
                        break
                    in_flight.send(self._task(spans, 2 * seconds, deadline))
                if time.time() > deadline + (_GRACE_SECONDS if in_flight else 0):
                    break
                for task, outcome in executor.wait(0.25) if in_flight else ():
                    self._receive(task, outcome, progress, slots)
                    in_flight.land(task)
                if not in_flight or time.time() > self._next_judgement:
                    self._judge()
                progress.update(self.scheduler, slots)
            executor.cancel()
            self._judge()
        finally:
            self.save()

    def finish(self) -> None:
        """Tidy the parts. Afterwards `has_work` is true only if some were lost meanwhile."""
        self.save()
        while True:
            self._take_stock(self.manifest.cells)
            if self.has_work:
                return
            with suppress(FileNotFoundError):
                tidy(self._storage, self.manifest, self.ledger)
                break
        spare = [part for name, part in self.ledger.parts.items() if name.startswith(SPARE)]
        if not spare and (folder := self._storage.local_path(SPARE)):
            for empty in (folder / "failures", folder):
                with suppress(OSError):
                    empty.rmdir()
        broken = {cell.id for cell in self.manifest.cells if cell.verdict == "abandoned"}
        now = {cell.id for cell in self.manifest.cells}
        spans = [
            span
            for part in spare
            for span in part.spans
            if span.cell not in broken
            and (span.cell not in now or self._editions.is_current(part, span.cell))
        ]
        if count := sum(span.stop - span.start for span in spans):
            log.info(f"{count:,} more replicates than the study asks for are kept in {SPARE}/.")

    def save(self) -> None:
        if self._allotment is None:
            update_manifest(self._storage, self.manifest)
        else:
            stored_manifest(self._storage, self._manifest)

    def _task(self, spans: tuple[Span, ...], seconds: float, deadline: float) -> Task:
        cells = {span.cell: self.scheduler.cells[span.cell].record for span in spans}
        suspect = not self._suspects.isdisjoint(cells)
        editions = {id: self._editions.current(id) for id in cells}
        loans = {span: self._lenders.loans(span) for span in spans}
        return Task(self.context, spans, cells, seconds, deadline, suspect, editions, loans)

    def _take_stock(self, cells: list[CellRecord]) -> None:
        # Hundreds of shards must not each read the whole run. The last command checks every byte.
        thorough = self._allotment is None or bool(self._manifest.stop or self.study.keys.solve)
        self.ledger.refresh(self._storage, self._manifest.identity, thorough)
        for name, why in self.ledger.damaged.items():
            log.warning(f"{name} is damaged: {why}. It moves to damaged/, and its work is redone.")
        set_damaged_aside(self._storage, self.ledger)
        parts, is_current = self.ledger.parts.values(), self._editions.is_current
        spans = (span for part in parts for span in part.spans if is_current(part, span.cell))
        # Only a plain run takes out of the oldest parts what has since been corrected.
        lending = [part for part in parts if part.revision or self._allotment is None]
        earlier = [p for p in lending if not all(is_current(p, span.cell) for span in p.spans)]
        self._lenders = Lenders(self._editions, earlier)
        self.scheduler = Scheduler(cells, spans, self._allotment)
        self._to_judge.clear()
        self._review(self.scheduler.cells.values())
        self._judge()

    def _receive(
        self, task: Task, outcome: TaskResult | Lost, progress: Progress, slots: int
    ) -> None:
        if isinstance(outcome, Lost):
            self._losses += 1
            if self._losses > _LOSSES_IN_A_ROW + 4 * slots:
                raise Incomplete(f"Workers keep dying: {outcome.reason}")
            if not task.suspect:
                log.info(f"A task is run again: {outcome.reason}")
            self._suspects |= task.cells.keys()
        else:
            self._losses = 0
            self.ledger.parts[outcome.part.name] = outcome.part
            for span in outcome.part.spans:
                self.scheduler.finish(span)
            progress.count(outcome)
            self._review(self.scheduler.cells[span.cell] for span in outcome.part.spans)

    def _review(self, cells: Iterable[CellState]) -> None:
        cap = self._manifest.replicates
        for cell in cells:
            if stopping.is_broken(cell, cap):
                self.scheduler.decide(cell, stopping.trial_count(cell.record, cap), "abandoned")
                self._to_judge.pop(cell.record.id, None)
            elif self._manifest.stop and cell.record.verdict == "unfinished" and cell.reached:
                self._to_judge[cell.record.id] = cell

    def _judge(self) -> None:
        """Apply `[stop]` to the cells that have reached their count, all in one scan."""
        if not self._to_judge:
            return
        began, manifest = time.time(), self._manifest
        while cells := list(self._to_judge.values()):
            precise = self._precise(cells)
            self._to_judge.clear()
            for cell in cells:
                target, met = cell.record.target, cell.record.id in precise
                self.scheduler.decide(cell, *stopping.next_step(target, manifest.replicates, met))
            self._review(cells)
        # The driver shares the processor with workers, so it spends a tenth of its time on this.
        self._next_judgement = time.time() + 9 * (time.time() - began)
        if time.time() > self._next_save:
            self.save()
            self._next_save = time.time() + 1 + len(manifest.cells) / 2000

    def _precise(self, cells: list[CellState]) -> set[str]:
        by_table = defaultdict(list)
        for cell in cells:
            by_table[self.study.kind.stop_table(self.study.cell(cell.record))].append(cell.record)
        precise: set[str] = set()
        for name, records in by_table.items():
            while True:
                parts = dict(self.ledger.parts)
                snapshot = Snapshot(
                    self._storage, replace(self._manifest, cells=records), self.ledger
                )
                if any(snapshot.attempted[cell.id] < cell.target for cell in records):
                    raise Incomplete(f"Parts have gone from {self._storage.location}.")
                try:
                    judged = stopping.judged_rows(snapshot, name)
                    precise |= stopping.precise_cells(judged, self._manifest.stop)
                    break
                except FileNotFoundError:
                    # Another driver has finished and tidied the parts.
                    if self.ledger.refresh(self._storage, self._manifest.identity).parts == parts:
                        raise
        return precise

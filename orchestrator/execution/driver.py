"""The loop that hands out tasks until every cell has had enough."""

import logging
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from orchestrator.execution.admission import stored_manifest, update_manifest
from orchestrator.execution.executor import Executor, Lost
from orchestrator.execution.in_flight import InFlight
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.judging import Judgement
from orchestrator.execution.progress import Progress
from orchestrator.planning import stopping
from orchestrator.planning.scheduler import CellState, Scheduler, task_seconds
from orchestrator.planning.shards import Allotment
from orchestrator.study.resolving import Study
from results_store.editions import Editions, Lenders
from results_store.ledger import Check, Ledger
from results_store.listing import SPARE
from results_store.manifest import CellRecord, Manifest
from results_store.parameter_columns import scalar_types
from results_store.ranges import Span
from results_store.snapshot import Snapshot
from results_store.storage import Storage, StorageError
from results_store.stored_source import Pool
from results_store.subtotals import Subtotals
from results_store.tables.efficiency.sums import SUMMING
from results_store.tidying import set_damaged_aside, tidy
from workers.task import Context, Task, TaskResult

log = logging.getLogger("mcstudy")
#: How long tasks get to write their parts once the time limit has passed.
_GRACE_SECONDS = 5.0
_LOSSES_IN_A_ROW = 10
#: The sums and the index are written at most this often, and in at most a twentieth of the time.
_KEEPING_SECONDS = 10.0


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
        subtotals: Subtotals | None = None,
        pool: Pool | None = None,
    ) -> None:
        self._storage, self.study, self._manifest = storage, study, manifest
        self._allotment, self._subtotals = allotment, subtotals or Subtotals(storage)
        self._pool = pool
        asked = {"tests": manifest.asked.get("tests", {})}
        sums = {"level": manifest.level, "reference": manifest.reference, "asked": asked}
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
            sums=sums if SUMMING.name in manifest.tables else None,
        )
        self._editions = Editions(manifest)
        self.ledger = ledger
        #: Cells that were in a task whose worker died, and cells that await a verdict.
        self._suspects: set[str] = set()
        self._to_judge: dict[str, CellState] = {}
        self._judgement: Judgement | None = None
        self._losses = self._spare = 0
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
        self._pool, next_keeping = executor.pool, began + _KEEPING_SECONDS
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
                patience = 0.02 if self._judgement else 0.25
                for task, outcome in executor.wait(patience) if in_flight else ():
                    self._receive(task, outcome, progress, slots)
                    in_flight.land(task)
                is_idle = not in_flight or (
                    self._pool is not None and not self.scheduler.has_untaken
                )
                if is_idle or self._judgement or time.time() > self._next_judgement:
                    self._judge(0 if in_flight or self.has_work else 0.25)
                if (now := time.time()) > next_keeping:
                    self._keep()
                    next_keeping = time.time() + max(_KEEPING_SECONDS, 20 * (time.time() - now))
                progress.update(self.scheduler, slots)
            executor.cancel()
            self._judge()
        finally:
            self.save()
            if self.has_work or self._allotment is not None:
                self._keep(is_last=True)

    def snapshot(self, cells: list[CellRecord] | None = None) -> Snapshot:
        """The run with these cells alone, or with all. Rows are read on the workers, if on Ray."""
        manifest = self.manifest if cells is None else replace(self._manifest, cells=cells)
        return Snapshot(self._storage, manifest, self.ledger, self._subtotals, self._pool)

    def leave_workers(self) -> None:
        self._pool = None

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
        if (count := sum(span.stop - span.start for span in spans)) > self._spare:
            log.info(f"{count:,} more replicates than the study asks for are kept in {SPARE}/.")
        self._spare = count
        self.ledger.refresh(self._storage, self._manifest.identity, "changed")
        self.ledger.save(self._storage, self._manifest.identity)

    def save(self) -> None:
        if self._allotment is None:
            update_manifest(self._storage, self.manifest)
        else:
            stored_manifest(self._storage, self._manifest)

    def _keep(self, is_last: bool = False) -> None:
        """Write the caches. If that fails, it costs a later command some time, and nothing else."""
        with suppress(StorageError):
            snapshot = self.snapshot()
            if self.context.sums is not None:
                snapshot.source.gather(SUMMING)
            self._subtotals.save(snapshot.attempted)
            if self._allotment is None:
                if is_last:
                    self.ledger.refresh(self._storage, self._manifest.identity, "footers")
                self.ledger.save(self._storage, self._manifest.identity)

    def _task(self, spans: tuple[Span, ...], seconds: float, deadline: float) -> Task:
        cells = {span.cell: self.scheduler.cells[span.cell].record for span in spans}
        suspect = not self._suspects.isdisjoint(cells)
        editions = {id: self._editions.current(id) for id in cells}
        loans = {span: self._lenders.loans(span) for span in spans}
        is_far = self._pool is not None or self._storage.local_path("") is None
        return Task(self.context, spans, cells, seconds, deadline, suspect, editions, loans, is_far)

    def _take_stock(self, cells: list[CellRecord]) -> None:
        # Hundreds of shards must not each read the whole run. The last command checks the parts.
        check: Check = "changed" if self._allotment is None else "footers"
        self.ledger.refresh(self._storage, self._manifest.identity, check)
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
            self.ledger.add(outcome.part)
            if outcome.subtotal is not None:
                self._subtotals.add(SUMMING.name, outcome.subtotal)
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

    def _judge(self, seconds: float | None = None) -> None:
        """Apply `[stop]` to the cells that have reached their count, all together.

        On Ray, wait no longer than `seconds` for the verdicts. They are taken up by a later call.
        """
        manifest = self._manifest
        while self._to_judge:
            records = [cell.record for cell in self._to_judge.values()]
            is_aside = self._pool is not None
            judgement = self._judgement or Judgement(self.study, records, self.snapshot, is_aside)
            self._judgement = None if judgement.is_ready(seconds) else judgement
            if self._judgement:
                return
            try:
                precise = judgement.precise()
            except FileNotFoundError:
                # Another driver has finished and tidied the parts.
                parts = dict(self.ledger.parts)
                if self.ledger.refresh(self._storage, manifest.identity).parts == parts:
                    raise
                continue
            judged = [self._to_judge.pop(c.id) for c in judgement.cells if c.id in self._to_judge]
            for cell in judged:
                target, met = cell.record.target, cell.record.id in precise
                self.scheduler.decide(cell, *stopping.next_step(target, manifest.replicates, met))
            self._review(judged)
            # The driver shares the processor with workers, so this gets a tenth of its time.
            self._next_judgement = time.time() + 9 * (time.time() - judgement.began)
            if time.time() > self._next_save:
                self.save()
                self._next_save = time.time() + 1 + len(manifest.cells) / 2000
            if is_aside and seconds is not None:
                break
        self._judgement = None

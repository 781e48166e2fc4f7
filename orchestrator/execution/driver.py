"""The driver: the loop that hands out tasks until every cell has enough replicates."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from orchestrator.compat.outdated_replicates import may_be_outdated
from orchestrator.execution.executor import Lost
from orchestrator.execution.in_flight import InFlight
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.precision_check import Judgement, PrecisionCheck
from orchestrator.execution.progress import Progress
from orchestrator.planning import stop_rules
from orchestrator.planning.scheduler import CellState, Scheduler, task_seconds
from orchestrator.planning.shards import ShardShare
from orchestrator.planning.work_ahead import LIKELY, POSSIBLE, WorkAhead
from orchestrator.resume.storing import stored_manifest, update_manifest
from orchestrator.study.resolution import Study
from results_store.cache.cached_source import Pool
from results_store.cache.partial_sums import PartialSums
from results_store.manifest import CellRecord, Manifest
from results_store.parameter_columns import scalar_types
from results_store.parts.catalogue import Catalogue, Check
from results_store.parts.compaction import compact, move_damaged_parts
from results_store.parts.listing import SPARE
from results_store.parts.method_versions import MethodVersions, ReusableParts
from results_store.parts.ranges import Span
from results_store.parts.retry import read_with_retry
from results_store.postponed import clear_postponed, read_postponed
from results_store.snapshot import Snapshot
from results_store.storage import Storage, StorageError
from results_store.tables.efficiency.sums import SUMMING
from workers.interruption import check_interruption
from workers.task import GRACE_SECONDS, Context, Task, TaskResult

T = TypeVar("T")
log = logging.getLogger("mcstudy")
#: How long tasks get to write their parts once the time limit has passed.
_GRACE_SECONDS = GRACE_SECONDS + 3
#: The run stops after this many lost tasks in a row, plus four for each slot.
_LOSSES_IN_A_ROW = 10
#: After this many lost tasks in all for each slot, every cell is suspect. Otherwise a method that
#: crashes in many cells would cost a worker for each of them.
_LOSSES_TO_SUSPECT_ALL = 2
#: The caches (partial sums and the index) are written at most this often. If writing is slow, the
#: interval grows, so that writing takes at most a twentieth of the time.
_KEEPING_SECONDS = 10.0


def context_of(driver: str, storage: Storage, study: Study, manifest: Manifest) -> Context:
    asked = {"tests": manifest.asked.get("tests", {})}
    sums = {"level": manifest.level, "reference": manifest.reference, "asked": asked}
    return Context(
        driver,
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
        code_token=study.code.token if study.code else "",
    )


class Driver:
    """Runs one study.

    With a `share` it runs one shard: it computes only that share of the replicates, and does not
    update `study.json`.
    """

    def __init__(
        self,
        context: Context,
        storage: Storage,
        study: Study,
        manifest: Manifest,
        catalogue: Catalogue,
        share: ShardShare | None = None,
        partial_sums: PartialSums | None = None,
        pool: Pool | None = None,
    ) -> None:
        self.context, self._storage, self.study, self._manifest = context, storage, study, manifest
        self._share, self._partial_sums = share, partial_sums or PartialSums(storage)
        self._pool = pool
        self._versions = MethodVersions(manifest)
        self.catalogue = catalogue
        #: The cells that were in a task whose worker died, and the cells that wait for `[stop]` to
        #: judge them.
        self._suspects: set[str] = set()
        self._to_check: dict[str, CellState] = {}
        self._precision_check: PrecisionCheck | None = None
        self._checks_aside = False
        self._losses = self._all_losses = self._spare = 0
        self._next_check = self._next_save = 0.0
        self._read_progress([cell for cell in manifest.cells if share is None or cell.id in share])

    @property
    def manifest(self) -> Manifest:
        return replace(self._manifest, cells=[c.record for c in self.scheduler.cells.values()])

    @property
    def has_work(self) -> bool:
        return self.scheduler.done < self.scheduler.wanted

    def drive(
        self,
        in_flight: InFlight,
        progress: Progress,
        deadline: float = math.inf,
        should_pause: Callable[[Scheduler], bool] | None = None,
    ) -> None:
        """Return when nothing is missing, or soon after the time of day `deadline`.

        Tasks that work ahead may still be under way then. Once `should_pause` has returned true,
        no more tasks start, and this method returns when the others have ended.
        """
        began, executor, is_pausing = time.time(), in_flight.executor, False
        in_flight.follow(self.scheduler)
        # Even with a very short limit, start some tasks, so that repeated runs make progress.
        deadline, next_keeping = max(deadline, began + 0.1), began + _KEEPING_SECONDS
        try:
            while self.has_work or self._to_check:
                check_interruption()
                slots, self._checks_aside = executor.slots(), executor.is_parallel
                if count := in_flight.release_overdue(slots):
                    tasks = "1 task is" if count == 1 else f"{count:,} tasks are"
                    log.info(f"{tasks} long overdue, so that work is handed out again.")
                is_pausing = is_pausing or bool(should_pause and should_pause(self.scheduler))
                if not is_pausing and time.time() < deadline:
                    executor.expect(min(self.scheduler.seconds_left, deadline - time.time()))
                    self._hand_out(in_flight, slots, began, deadline)
                if time.time() > deadline + (_GRACE_SECONDS if in_flight else 0):
                    in_flight.cancel()
                    break
                if is_pausing and not in_flight:
                    break
                for task, outcome in in_flight.wait(0.02 if self._precision_check else 0.25):
                    self._receive(task, outcome, progress, slots)
                    self._ended.update(task.cells)
                is_idle = not in_flight or (
                    self._checks_aside and not self.scheduler.has_likely_untaken
                )
                if is_idle or self._precision_check or time.time() > self._next_check:
                    self._check_precision(0 if in_flight or self.has_work else 0.25)
                if (now := time.time()) > next_keeping:
                    self._keep()
                    next_keeping = time.time() + max(_KEEPING_SECONDS, 20 * (time.time() - now))
                progress.update(self.scheduler, slots)
            self._check_precision()
        finally:
            self._checks_aside = False
            self.save()
            if self.has_work or self._share is not None:
                self._keep(is_last=True)

    def expect(self, needed: Mapping[str, float]) -> None:
        """Let idle slots work ahead in these cells, which may need about so many replicates."""
        for id, count in needed.items():
            self._ahead.forecast(self.scheduler.cells[id], count)

    def _hand_out(self, in_flight: InFlight, slots: int, began: float, deadline: float) -> None:
        executor, scheduler = in_flight.executor, self.scheduler
        while self._ended and self._manifest.stop:
            self._ahead.review(scheduler.cells[self._ended.pop()])
        room = executor.capacity()
        while len(in_flight) < room and (now := time.time()) < deadline:
            seconds = min(task_seconds(now - began, slots), deadline - now)
            if not self._to_check:
                scheduler.resume_postponed()
            spans = scheduler.take(seconds, slots)
            if not spans and executor.is_parallel and slots > 1:
                # While only checks are left, keep a slot free for the work that they will ask for.
                is_idle = len(in_flight) < slots - (not self.has_work)
                reach = POSSIBLE if is_idle else LIKELY
                spans = self._ahead.take(scheduler.shortened(seconds, slots), reach)
            if not spans:
                break
            in_flight.send(self._task(spans, 2 * seconds, deadline))

    def snapshot(self, cells: list[CellRecord] | None = None) -> Snapshot:
        """A snapshot of these cells, or of all cells. Workers read its rows if there are many."""
        manifest = self.manifest if cells is None else replace(self._manifest, cells=cells)
        return Snapshot(self._storage, manifest, self.catalogue, self._partial_sums, self._pool)

    def retrying(self, read: Callable[["Driver"], T]) -> T:
        """Call `read(self)`, and retry if another driver has compacted the parts meanwhile."""

        def refresh() -> set[str]:
            return set(self.catalogue.refresh(self._storage, self._manifest.identity).parts)

        return read_with_retry(lambda _: read(self), set(self.catalogue.parts), refresh)

    def finish(self) -> None:
        """Compact the parts. Afterwards `has_work` is true only if some were lost meanwhile."""
        self.save()
        if not self.retrying(Driver._compact):
            return
        spare = [part for name, part in self.catalogue.parts.items() if name.startswith(SPARE)]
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
            and (span.cell not in now or self._versions.is_current(part, span.cell))
        ]
        if (count := sum(span.stop - span.start for span in spans)) > self._spare:
            log.info(f"{count:,} more replicates than the study asks for are kept in {SPARE}/.")
        self._spare = count
        self.catalogue.refresh(self._storage, self._manifest.identity, "changed")
        self.catalogue.save(self._storage, self._manifest.identity)

    def save(self) -> None:
        if self._share is None:
            update_manifest(self._storage, self.manifest)
        else:
            stored_manifest(self._storage, self._manifest)

    def _compact(self) -> bool:
        """Compact the parts if no replicate is missing, and return whether that was so."""
        self._read_progress(self.manifest.cells)
        if not self.has_work:
            compact(self._storage, self.manifest, self.catalogue)
            clear_postponed(self._storage)
        return not self.has_work

    def _keep(self, is_last: bool = False) -> None:
        """Write the caches. A failure is ignored, because it only makes a later command slower."""
        with suppress(StorageError):
            snapshot = self.snapshot()
            if self.context.sums is not None:
                snapshot.source.gather(SUMMING)
            self._partial_sums.save(snapshot.attempted)
            if self._share is None:
                if is_last:
                    self.catalogue.refresh(self._storage, self._manifest.identity, "footers")
                self.catalogue.save(self._storage, self._manifest.identity)

    def _task(self, spans: tuple[Span, ...], seconds: float, deadline: float) -> Task:
        cells = {span.cell: self.scheduler.cells[span.cell].record for span in spans}
        suspect = not self._suspects.isdisjoint(cells)
        versions = {id: self._versions.current(id) for id in cells}
        reusable = {span: self._reusable_parts.rows_in(span) for span in spans}
        limits = (seconds, deadline, suspect)
        patience = self.scheduler.patience(spans)
        return Task(self.context, spans, cells, *limits, versions, reusable, patience)

    def _read_progress(self, cells: list[CellRecord]) -> None:
        # A shard reads only footers, because hundreds of shards must not each read the whole run.
        # The final command without `--shard` checks the parts.
        check: Check = "changed" if self._share is None else "footers"
        self.catalogue.refresh(self._storage, self._manifest.identity, check)
        for name, why in self.catalogue.damaged.items():
            log.warning(f"{name} is damaged: {why}. It moves to damaged/, and its work is redone.")
        move_damaged_parts(self._storage, self.catalogue)
        parts, is_current = self.catalogue.parts.values(), self._versions.is_current
        spans = (span for part in parts for span in part.spans if is_current(part, span.cell))
        # A shard does not remove outdated replicates from old parts, so it must not copy from them.
        usable = [part for part in parts if self._share is None or not may_be_outdated(part)]
        earlier = [p for p in usable if not all(is_current(p, span.cell) for span in p.spans)]
        self._reusable_parts = ReusableParts(self._versions, earlier)
        self.scheduler = Scheduler(cells, spans, self._share)
        self._ahead = WorkAhead(self.scheduler, self._manifest.replicates)
        #: The cells of the tasks that have ended since tasks were last handed out.
        self._ended = set(self.scheduler.cells)
        for stopped in read_postponed(self._storage) if self._manifest.code else ():
            self.scheduler.postpone(stopped)
        self._to_check.clear()
        self._review(self.scheduler.cells.values())
        self._check_precision()

    def _receive(
        self, task: Task, outcome: TaskResult | Lost | Exception, progress: Progress, slots: int
    ) -> None:
        if isinstance(outcome, Exception):
            raise outcome
        if isinstance(outcome, Lost):
            self._losses += 1
            self._all_losses += 1
            if self._losses > _LOSSES_IN_A_ROW + 4 * slots:
                raise Incomplete(f"Workers keep dying: {outcome.reason}")
            if not task.suspect:
                log.info(f"A task is run again: {outcome.reason}")
            self._suspects |= task.cells.keys()
            if self._all_losses > _LOSSES_TO_SUSPECT_ALL * slots:
                self._suspects |= self.scheduler.cells.keys()
            return
        self._losses = 0
        if outcome.postponed:
            self.scheduler.postpone(outcome.postponed)
        if outcome.part:
            self.catalogue.add(outcome.part)
        if outcome.partial_sum is not None:
            self._partial_sums.add(SUMMING.name, outcome.partial_sum)
        for span in outcome.spans:
            self.scheduler.finish(span, span.cell in outcome.first_calls)
        progress.count(outcome)
        self._review(self.scheduler.cells[span.cell] for span in outcome.spans)

    def _review(self, cells: Iterable[CellState]) -> None:
        cap = self._manifest.replicates
        for cell in cells:
            if stop_rules.is_broken(cell, cap):
                self.scheduler.decide(cell, stop_rules.trial_count(cell.record, cap), "abandoned")
                self._to_check.pop(cell.record.id, None)
            elif self._manifest.stop and cell.record.verdict == "unfinished" and cell.reached:
                self._to_check[cell.record.id] = cell

    def _check_precision(self, seconds: float | None = None) -> None:
        """Apply `[stop]` to all the cells that have reached their target.

        Beside workers, the check runs in another thread. If it takes longer than `seconds`, this
        call returns, and a later call applies the verdicts.
        """
        manifest, is_aside = self._manifest, self._checks_aside

        def verdicts(_: Driver) -> tuple[PrecisionCheck, Judgement | None]:
            records = [cell.record for cell in self._to_check.values()]
            check, self._precision_check = self._precision_check, None
            check = check or PrecisionCheck(self.study, records, self.snapshot, is_aside)
            return check, check.judgement() if check.is_ready(seconds) else None

        while self._to_check:
            check, judgement = self.retrying(verdicts)
            if judgement is None:
                self._precision_check = check
                return
            judged = [self._to_check.pop(c.id) for c in check.cells if c.id in self._to_check]
            for cell in judged:
                target, met = cell.record.target, cell.record.id in judgement.precise
                self.scheduler.decide(cell, *stop_rules.next_step(target, manifest.replicates, met))
                if cell.record.verdict == "unfinished":
                    times = max(judgement.shortfalls.get(cell.record.id, 2), 1)
                    self._ahead.forecast(cell, min(target * times, 2 * manifest.replicates))
            self._review(judged)
            # The driver shares the processor with the workers, so spend at most a tenth of the time
            # on these checks.
            self._next_check = time.time() + 9 * (time.time() - check.began)
            if time.time() > self._next_save:
                self.save()
                self._next_save = time.time() + 1 + len(manifest.cells) / 2000
            if is_aside and seconds is not None:
                break
        self._precision_check = None

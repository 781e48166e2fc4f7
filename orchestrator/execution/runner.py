"""Runs a study in its folder: stores the study, computes what is missing and compacts the parts."""

import logging
import math
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

from orchestrator.compat.outdated_replicates import drop_outdated_replicates
from orchestrator.durations import in_words, per_second
from orchestrator.execution.connection import Where, Workers, is_worth_ray
from orchestrator.execution.driver import Driver, context_of
from orchestrator.execution.executor import Executor
from orchestrator.execution.in_flight import InFlight
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.preparation import prepare_cells
from orchestrator.execution.progress import Progress
from orchestrator.execution.recomputation import Recomputation, drop_failures
from orchestrator.execution.time_limit import explain_time_limit
from orchestrator.execution.trial import try_user_code
from orchestrator.planning.job_array import record_array
from orchestrator.planning.scheduler import Scheduler
from orchestrator.planning.shards import Shard, ShardShare, share_of
from orchestrator.resume.kept_rows import check_what_is_kept, code_digest
from orchestrator.resume.new_manifest import build_manifest
from orchestrator.resume.storing import store_inputs, store_manifest, unprepared
from orchestrator.study.resolution import Study
from results_store import heartbeat
from results_store.cache.partial_sums import PartialSums
from results_store.cache.table_cache import drop_outdated_tables
from results_store.manifest import Manifest
from results_store.parts.catalogue import Catalogue, Check
from results_store.parts.compaction import drop_failures_without_parts
from results_store.parts.part import DamagedPart
from results_store.run import INCONSISTENT_READS, Run, on_pool
from results_store.storage import Storage
from workers.task import Context
from workers.user_code.recording import RunFiles

log = logging.getLogger("mcstudy")
#: A move to Ray rests on the forecast of the time left, which needs this much timed work.
_TIMED_SECONDS = 5.0


class Runner:
    """Use it inside `with runner.running()`.

    Workers start with the first task, and stop in `finish`.
    """

    def __init__(
        self,
        storage: Storage,
        where: Where,
        deadline: float = math.inf,
        shown: bool = False,
        check_all: bool = False,
        retry_failures: bool | str = False,
    ) -> None:
        self._storage, self._where, self._deadline, self._shown = storage, where, deadline, shown
        self._name, self._progress = secrets.token_hex(8), Progress()
        self._catalogue, self._check_all = Catalogue(), check_all
        self._partial_sums: PartialSums | None = None
        self._suspected: set[str] = set()
        self._in_flight: InFlight | None = None
        self._is_tried = False
        self._prepared: set[str | None] = set()
        self._seconds, self._reported = 0.0, 0
        self._has_stored_study = False
        self._retry_failures = retry_failures

    @contextmanager
    def running(self, study: Study) -> Iterator[None]:
        code = code_digest(study)
        self._workers = Workers(self._where, study.keys.kind, study.keys.resources)
        with self._progress.beating(self._storage, self._name, code), self._workers:
            yield

    def advance(
        self,
        study: Study,
        earlier: Manifest | None,
        shard: Shard | None = None,
        expected: Mapping[str, float] | None = None,
    ) -> Driver:
        """Store the study, and compute its missing replicates until the deadline at the latest.

        It may be called again with more cells. Pass the last driver's manifest as `earlier` then.
        `expected` gives the cells that a later call may extend, and their likely replicates.
        """
        if self._has_stored_study:
            study = replace(study, recompute=frozenset())
        manifest = build_manifest(study, earlier)
        if manifest.code:
            files = RunFiles(self._storage.location, manifest.code.watched)
            study = replace(study, run_files=files)
            if earlier and earlier.identity == manifest.identity and not self._has_stored_study:
                self._refresh(manifest, shard)
                check_what_is_kept(
                    self._storage,
                    study,
                    manifest,
                    earlier,
                    self._catalogue,
                    as_shard=shard is not None,
                    in_child=not self._where.serial,
                )
        self._has_stored_study = True
        context = context_of(self._name, self._storage, study, manifest)
        share = share_of(shard, manifest) if shard else None
        is_prepared = self._store(context, study, manifest, earlier, share)
        if shard is None or self._check_all:
            self._refresh(manifest, shard)
        if shard is None:
            recomputation = Recomputation(self._storage, manifest, self._catalogue)
            drop_outdated_replicates(recomputation, study)
            if retry := self._retry_failures:
                self._retry_failures = False
                drop_failures(recomputation, None if retry is True else retry)
            manifest = recomputation.manifest
        else:
            record_array(self._storage, study, shard)
        self._partial_sums = self._partial_sums or PartialSums(
            self._storage, self._name if shard else ""
        )
        driver = Driver(
            context,
            self._storage,
            study,
            manifest,
            self._catalogue,
            share,
            self._partial_sums,
            self._workers,
        )
        drop_outdated_tables(self._storage, all_of_them=driver.has_work)
        driver.expect(expected or {})
        if is_prepared:
            self._compute(driver, f"{study.name}, shard {shard}" if shard else study.name)
        elif not driver.has_work:
            raise Incomplete("The time limit passed before the cells were prepared.")
        return driver

    def finish(self, driver: Driver, make_tables: Callable[[Run], None]) -> Run:
        """Compact the parts, make the tables and stop the workers.

        On return the run is complete, unless its time limit has passed.
        """
        results = Run(self._storage, self._catalogue, self._progress.told, self._partial_sums)
        # The second and third rounds replace parts that were damaged or removed meanwhile.
        for is_last in (False, False, True):
            self._tell_speed()
            had_tasks = self._in_flight is not None
            self._cancel_tasks()
            if not driver.has_work:
                driver.finish()
            if not driver.has_work:
                with on_pool(results, self._workers):
                    make_tables(results)
            self.stop_workers()
            # A duplicated task may have written another part before its worker was stopped.
            if not driver.has_work and (had_tasks or self._catalogue.damaged):
                driver.finish()
            if not driver.has_work or time.time() > self._deadline:
                break
            if is_last:
                raise Incomplete(f"Parts keep going missing from {self._storage.location}.")
            self._compute(driver, driver.study.name)
        drop_outdated_tables(self._storage)
        if not driver.has_work and len(heartbeat.living(self._storage)) <= 1:
            drop_failures_without_parts(self._storage)
        return results

    def handle_damage(self, damage: DamagedPart) -> None:
        """Mark a part as suspect.

        The next `advance` moves it to `damaged/` and computes it again.
        """
        if damage.name in self._suspected:
            raise Incomplete(f"{self._storage.location}: {damage.name} {INCONSISTENT_READS}")
        self._suspected.add(damage.name)
        self._catalogue.mark_suspect(self._storage, damage.name)
        self.stop_workers()

    def stop_workers(self) -> None:
        self._tell_speed()
        self._in_flight = None
        self._workers.close()

    def _cancel_tasks(self) -> None:
        if self._in_flight is not None:
            self._in_flight.cancel()

    def _tell_speed(self) -> None:
        if (count := self._progress.computed - self._reported) and self._seconds:
            speed = per_second(count / self._seconds)
            log.info(f"Computed {count:,} replicates in {in_words(self._seconds)}, {speed}")
        self._seconds, self._reported = 0.0, self._progress.computed

    def _refresh(self, manifest: Manifest, shard: Shard | None) -> None:
        check: Check = "all" if self._check_all else "footers" if shard else "changed"
        self._catalogue.refresh(self._storage, manifest.identity, check)

    def _store(
        self,
        context: Context,
        study: Study,
        manifest: Manifest,
        earlier: Manifest | None,
        share: ShardShare | None,
    ) -> bool:
        """Store the study and prepare its cells. Return false if the time limit comes first."""
        storage, as_shard = self._storage, share is not None
        goes_on = store_inputs(storage, study, manifest, earlier)
        # A new run needs `study.json` first, to know later whose prepared values these are. A run
        # that goes on needs it last, so that a cell that cannot be prepared leaves the run whole.
        if not goes_on:
            store_manifest(storage, study, manifest, earlier, as_shard)
        cells = [cell for cell in study.cells if share is None or cell.id in share]
        is_prepared = True
        if lacking := unprepared(storage, (c for c in cells if c.prepared not in self._prepared)):
            executor, label = self._start(context, study), study.label
            is_prepared = prepare_cells(
                executor, storage, context, lacking, label, self._deadline, as_shard
            )
        self._prepared.update(cell.prepared for cell in cells if is_prepared)
        if goes_on:
            store_manifest(storage, study, manifest, earlier, as_shard)
        return is_prepared

    def _compute(self, driver: Driver, title: str) -> None:
        if not driver.has_work or (self._progress.computed and time.time() > self._deadline):
            return
        if self._in_flight is None:
            log.info(f"{title}: {_size_in_words(driver)}")
            self._in_flight = InFlight(self._tried_executor(driver))
        began = time.perf_counter()
        with self._progress.watching(self._shown):
            driver.drive(self._in_flight, self._progress, self._deadline, self._is_due_for_ray)
            if driver.has_work and time.time() < self._deadline:
                self._in_flight = InFlight(self._workers.move_to_ray())
                driver.drive(self._in_flight, self._progress, self._deadline)
        self._seconds += time.perf_counter() - began
        if driver.has_work:
            for line in explain_time_limit(driver.scheduler, self._progress.computed):
                log.warning(line)

    def _is_due_for_ray(self, scheduler: Scheduler) -> bool:
        executor = self._workers.executor
        if not executor or not self._workers.may_move or scheduler.timed_seconds < _TIMED_SECONDS:
            return False
        left = min(scheduler.seconds_left / executor.slots(), self._deadline - time.time())
        return is_worth_ray(left, 0) and is_worth_ray(left, scheduler.slowest_step())

    def _tried_executor(self, driver: Driver) -> Executor:
        """Start the workers, and try the user's code."""
        study, workers = replace(driver.study, cells=driver.manifest.cells), self._workers
        is_due = study.code is not None and not self._where.serial and not self._is_tried
        self._is_tried = True
        if is_due and workers.starts_on_ray:
            # Try the code before Ray starts, so that a mistake shows at once.
            try_user_code(study, self._storage, self._progress.tell)
        executor = self._start(driver.context, study)
        if is_due and not workers.starts_on_ray:
            try_user_code(study, self._storage, self._progress.tell, executor)
        return executor

    def _start(self, context: Context, study: Study) -> Executor:
        compiling = _compile(study)
        executor = self._workers.start(context)
        try:
            compiling.result(2)
        except TimeoutError:
            log.info("Compiling the kernels, which happens once after installing")
            compiling.result()
        return executor


def _compile(study: Study) -> Future[object]:
    """Compile the kernels in a thread while Ray starts, so that the workers do not each do it."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(study.kind.compile or len, [study.cell(cell) for cell in study.cells])
    finally:
        pool.shutdown(wait=False)


def _size_in_words(driver: Driver) -> str:
    scheduler = driver.scheduler
    cells = f"{len(scheduler.cells):,} cell{'s' * (len(scheduler.cells) > 1)}"
    more = " so far" if driver.study.keys.stop or driver.study.keys.solve else ""
    kept = f", of which {scheduler.done:,} are done" if scheduler.done else ""
    return f"{cells}, {scheduler.wanted:,} replicates{more}{kept}"

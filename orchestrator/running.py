"""`mcstudy.run`: from a study to a finished run."""

import errno
import logging
import math
import os
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from estimators.errors import InputError
from orchestrator.durations import in_words, parse_duration, per_second
from orchestrator.execution.admission import admit, describe_run, earlier_run
from orchestrator.execution.connecting import Where, connect
from orchestrator.execution.driver import Driver
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.interruption import interruptible
from orchestrator.execution.progress import Progress
from orchestrator.execution.trial import try_user_code
from orchestrator.study.functions import Functions
from orchestrator.study.resolving import Study, StudySource, resolve
from results_store.parameter_columns import describe
from results_store.run import Run
from results_store.storage import StorageError, open_storage

log = logging.getLogger("mcstudy")


def run(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    *,
    functions: Functions | None = None,
    replicates: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    serial: bool = False,
    time_limit: float | str | None = None,
    restart: bool = False,
    progress: bool = True,
) -> Run:
    """Run, resume or extend a study, given as a file or a dict, and return its results.

    The arguments are the options of `mcstudy run`. `functions`, a list or a dict by name, stands
    in for the `module` of a Python study. A Ray session that is open is used and left open.
    After `time_limit` (seconds, or text such as "2h") the run returned is not `finished`.
    """
    limit = parse_duration(time_limit) if isinstance(time_limit, str) else time_limit
    deadline = math.inf if limit is None else time.time() + limit
    where, tracker, name = Where(workers, address, serial), Progress(), secrets.token_hex(8)
    resolved = resolve(study, functions, replicates=replicates, seed=seed)
    if restart:
        # A mistyped address must not have set the old run aside.
        where.check_answers()
    with interruptible(), ExitStack() as stack:
        with _storage_errors(first_contact=True):
            storage = open_storage(Path("runs", resolved.name) if out is None else out)
            earlier = earlier_run(storage, resolved, restart)
            stack.enter_context(tracker.beating(storage, name))
        with _storage_errors(first_contact=False):
            manifest = describe_run(resolved, earlier)
            admit(storage, resolved, manifest, earlier)
            driver = Driver(name, storage, resolved, manifest)
            # A second round makes up for parts that were damaged or removed during the first.
            for _ in range(2):
                if driver.has_work:
                    _compute(driver, resolved, where, tracker, deadline, progress)
                if not driver.has_work:
                    driver.finish()
                if not driver.has_work or time.time() > deadline:
                    break
            else:
                raise Incomplete(f"Parts keep going missing from {storage.location}.")
            results = Run(storage, driver.ledger)
            if not driver.has_work:
                _report_broken_cells(driver, results)
                for table in [*manifest.tables, "cells"]:
                    results.table(table)
    return results


def _compute(
    driver: Driver, study: Study, where: Where, tracker: Progress, deadline: float, shown: bool
) -> None:
    scheduler = driver.scheduler
    kept = f", of which {scheduler.done:,} are done" if scheduler.done else ""
    cells = f"{len(study.cells):,} cell{'s' * (len(study.cells) > 1)}"
    more = " so far" if study.keys.stop else ""
    log.info(f"{study.name}: {cells}, {scheduler.wanted:,} replicates{more}{kept}")
    if study.code and not where.serial:
        try_user_code(study)
    with ExitStack() as stack:
        # Kernels are compiled once, while Ray starts, so that workers do not race to do it.
        pool = ThreadPoolExecutor(1)
        stack.callback(pool.shutdown, wait=False)
        compiling = pool.submit(study.kind.compile or len, [study.cell(c) for c in study.cells])
        executor = stack.enter_context(connect(where, driver.context))
        try:
            compiling.result(2)
        except TimeoutError:
            log.info("Compiling the kernels, which happens once after installing")
            compiling.result()
        began = time.monotonic()
        with tracker.watching(shown):
            driver.drive(executor, tracker, deadline)
        seconds = time.monotonic() - began
        log.info(
            f"Computed {tracker.computed:,} replicates in {in_words(seconds)}, "
            f"{per_second(tracker.computed / seconds)}"
        )


@contextmanager
def _storage_errors(first_contact: bool) -> Iterator[None]:
    try:
        yield
    except StorageError as error:
        full = getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        if first_contact and not full:
            raise InputError(f"{error} Give --out a place that can be written to.") from None
        raise Incomplete(str(error)) from None


def _report_broken_cells(driver: Driver, results: Run) -> None:
    cells = driver.manifest.cells
    broken = [cell for cell in cells if cell.verdict == "abandoned"]
    if not broken:
        return
    failures = results.table("failures")
    reports = []
    for cell in broken[:3]:
        first = failures.filter(cell=cell.id).row(0, named=True)
        reports.append(
            f"The cell {cell.id} ({describe(cell.parameters)}) was stopped: its first "
            f"{cell.target:,} replicates all failed.\n"
            + (first["traceback"].rstrip() or f"{first['error']}: {first['message']}")
        )
    if len(broken) == len(cells):
        raise InputError(f"{reports[0]}\nNo cell gave a result. Mend this, and run with --restart.")
    for report in reports:
        log.warning(report)

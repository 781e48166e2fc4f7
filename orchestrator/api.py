"""The public functions `mcstudy.run` and `mcstudy.replay`."""

import errno
import logging
import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import polars as pl

from estimators.errors import InputError
from orchestrator.durations import parse_duration
from orchestrator.execution.connection import Where
from orchestrator.execution.driver import Driver
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.ray.folders import clear_leftovers
from orchestrator.execution.runner import Runner
from orchestrator.execution.solve_loop import solve
from orchestrator.planning.job_array import FROM_SLURM, shard_of_array_task
from orchestrator.planning.shards import Shard, parse_shard
from orchestrator.resume.earlier_run import earlier_run
from orchestrator.resume.kept_rows import with_recompute
from orchestrator.resume.replay import RunLike, replayed_rows
from orchestrator.study.fingerprints.passed_functions import Functions
from orchestrator.study.resolution import Study, StudySource, resolve
from results_store.manifest import Manifest
from results_store.parameter_columns import describe
from results_store.parts.part import DamagedPart
from results_store.run import Run
from results_store.storage import Storage, StorageError, open_storage
from workers.interruption import interruptible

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
    shard: str | None = None,
    time_limit: float | str | None = None,
    restart: bool = False,
    progress: bool = True,
    check: bool = False,
    retry_failures: bool | str = False,
    recompute: str | Sequence[str] = (),
) -> Run:
    """Run, resume or extend a study, given as a file or a dict, and return its results.

    Parameters
    ----------
    study : path or dict
        A study file, or a dict with the same keys.
    out : path or str, optional
        The run's folder, or ``s3://BUCKET/PREFIX``. The default is ``runs/`` and the study's name.
    functions : list or dict of functions, optional
        `generate`, `truth` and the methods, in place of the `module` of a Python study.
    replicates, seed : int, optional
        In place of the study's own.
    workers : int, optional
        Start a local Ray at once, on this many cores. A Ray session that is open is always used,
        and left open.
    address : str, optional
        Join the Ray cluster at ``HOST:PORT``, or ``auto``.
    serial : bool
        Compute in this process, with no Ray.
    shard : str, optional
        Compute only one part, such as ``"2/6"``. An error is raised if the time limit comes first.
    time_limit : float or str, optional
        Stop after this many seconds, or a time such as ``"2h"``. The run is then not `finished`.
    restart : bool
        Begin afresh, and keep the old run beside the new.
    progress : bool
        Show progress on standard error.
    check : bool
        Check every byte of the stored replicates, and not only files whose size or date changed.
    retry_failures : bool or str
        Compute the replicates that failed again, for example after raising `timeout`. A name such
        as ``"Timeout"`` chooses only the failures with that `error`.
    recompute : str or list of str, optional
        Methods of your own to compute again, after a change that mcstudy cannot see.

    Returns
    -------
    Run
        The study's tables and replicates.

    Raises
    ------
    InputError
        If the study is not valid, or does not match the run in `out`.

    Examples
    --------
    >>> import mcstudy
    >>> study = {"kind": "python", "seed": 1, "replicates": 100, "grid": [{"n": [5, 20]}]}
    >>> functions = {"generate": lambda rng, n: rng.normal(size=n), "mean": lambda x: x.mean()}
    >>> run = mcstudy.run(study, "runs/means", functions=functions, serial=True)
    >>> run.table("efficiency")["n", "method", "replicates"].rows()
    [(5, 'mean', 100), (20, 'mean', 100)]
    """
    limit = parse_duration(time_limit) if isinstance(time_limit, str) else time_limit
    deadline = math.inf if limit is None else time.time() + limit
    where = Where(workers, address, serial)
    part = None if shard in (None, FROM_SLURM) else parse_shard(str(shard))
    if shard is not None and retry_failures:
        raise InputError(
            "--shard cannot be used with --retry-failures, since the shards would remove each "
            "other's results. Run it without --shard; with --time-limit 1s, shards can do the rest."
        )
    if shard is not None and restart:
        raise InputError(
            "--shard cannot be used with --restart, since each shard would set aside the work of "
            "the others. Move the old run away first, or choose another --out."
        )
    resolved = resolve(study, functions, replicates=replicates, seed=seed)
    resolved = with_recompute(resolved, recompute, as_shard=shard is not None)
    if restart:
        # A mistyped address must not have set the old run aside.
        where.check(resolved.keys.resources)
    clear_leftovers()
    with interruptible(), ExitStack() as stack:
        with _storage_errors(first_contact=True):
            storage = open_storage(Path("runs", resolved.name) if out is None else out)
            resolved, earlier = earlier_run(storage, resolved, restart)
            if shard == FROM_SLURM:
                part = shard_of_array_task(storage, resolved)
            runner = Runner(storage, where, deadline, progress, check, retry_failures)
            stack.enter_context(runner.running(resolved))
        with _storage_errors(first_contact=False):
            while True:
                try:
                    return _carry_out(runner, storage, resolved, earlier, part)
                except DamagedPart as damage:
                    runner.handle_damage(damage)
                    resolved, earlier = earlier_run(storage, resolved, restart=False)


def replay(run: RunLike, cell: str, replicate: int) -> pl.DataFrame:
    """Compute one replicate again in this process, where a debugger can follow it.

    An exception in one of your functions is not caught. This runs the code that is stored in the
    run, so use it only on runs that you trust.

    Parameters
    ----------
    run : path or Run
        The run's folder or ``s3://`` address, or an open run.
    cell : str
        A cell's id, from the table ``cells``. Its first letters are enough if no other id starts
        with them.
    replicate : int
        The replicate's number, counted from 0.

    Returns
    -------
    polars.DataFrame
        The replicate's rows, as in `Run.replicates`.

    Raises
    ------
    InputError
        If the run has no such cell or replicate.

    Examples
    --------
    >>> import mcstudy
    >>> study = {"kind": "python", "seed": 1, "replicates": 100}
    >>> functions = {"generate": lambda rng: rng.normal(size=5), "mean": lambda x: x.mean()}
    >>> run = mcstudy.run(study, "runs/five", functions=functions, serial=True)
    >>> again = mcstudy.replay(run, run.table("cells")["cell"][0], 42)
    >>> stored = run.replicates().filter(replicate=42).collect()
    >>> again["estimate"].item() == stored["estimate"].item()
    True
    """
    return replayed_rows(run, cell, replicate)


def _carry_out(
    runner: Runner, storage: Storage, study: Study, earlier: Manifest | None, shard: Shard | None
) -> Run:
    if study.keys.solve:
        driver = solve(runner, storage, study, earlier, shard)
    else:
        driver = runner.advance(study, earlier, shard)
    if shard:
        runner.stop_workers()
        if driver.has_work:
            raise Incomplete(f"The time limit passed before shard {shard} was done.")
        log.info(f"Shard {shard} has done its part.")
        return Run(storage)

    def make_tables(results: Run) -> None:
        _report_broken_cells(driver, results)
        for table in [*driver.manifest.tables, "cells"]:
            results.table(table)

    return runner.finish(driver, make_tables)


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
